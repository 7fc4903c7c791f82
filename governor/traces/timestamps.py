"""Dates, and counts since an epoch, are read as Unix time."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias, get_args

from governor.core.errors import InputError
from governor.core.units import DAY_S
from governor.traces.decimals import as_number, parse_number
from governor.traces.lines import TraceLines, quoted
from governor.traces.options import DateOrder, DecimalMark

Parse: TypeAlias = Callable[[str], float]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DAY = rf"(\d{{1,4}}|{MONTH})[-/. ](\d\d?|{MONTH})(?:[-/. ]|, )(\d{{4}}|\d\d?)"
_CLOCK = r"([01]?\d|2[0-3]):([0-5]\d)(?::((?:[0-5]\d|60)(?:[.,]\d+)?))?(?: ?([ap]m\b))?"
_WINTER_HOURS = {"WET": 0, "CET": 1, "EET": 2, "EST": -5, "CST": -6, "MST": -7, "PST": -8}
_SUMMER_HOURS = {"WEST": 1, "CEST": 2, "EEST": 3, "EDT": -4, "CDT": -5, "MDT": -6, "PDT": -7}
_ZONE_HOURS = {**_WINTER_HOURS, **_SUMMER_HOURS, "UTC": 0, "BST": 1, "AEST": 10, "AEDT": 11}
"""These usual zones change their clocks. Any other name costs only the hour of the day."""
ZONE_NAME = rf"(?-i:{'|'.join(_ZONE_HOURS)})\b"
_ZONE = rf"(?: ?(?:z|utc|gmt)\b)?(?: ?([-+])(\d\d):?(\d\d)?(?![.\d]))?(?: ({ZONE_NAME}))?"
_TIME_OF_DAY = rf"(?:[t_]|(?<=\d{{4}}):| - |,? +){_CLOCK}{_ZONE}"
DATE = re.compile(rf"{_DAY}(?:{_TIME_OF_DAY})?", re.IGNORECASE)
MOMENT = _DAY + _TIME_OF_DAY
CLOCK = re.compile(_CLOCK + _ZONE, re.IGNORECASE)
_YEAR_LAST = re.compile(r"\d\d?[-/. ]\d\d?[-/. ]")
_COLON_AFTER_DAY = re.compile(r"(?<![\w/.-])(\w{1,9}[-/.]\w{1,9}[-/.]\d\d?):(?=\d\d?:\d\d)")
_GAP_BEFORE_ZONE = re.compile(r"(:\d\d(?:[.,]\d+)?)(?:  |( ?[ap]m))(?=z|utc|gmt|[-+]\d)", re.I)

_EARLIEST_S, _LATEST_S = 5e8, 4.2e9  # 1985 to 2103: narrow enough that no two scales overlap


class Scale(NamedTuple):
    name: str
    per_s: float
    unix_epoch: int = 0

    def to_unix_s(self, count: float) -> float:
        return (count - self.unix_epoch) / self.per_s


FILETIME = Scale("Windows FILETIME", 1e7, 116_444_736_000_000_000)
SPREADSHEET = Scale("spreadsheet day numbers", 1 / DAY_S, 25_569)
_SCALES = (
    Scale("Unix seconds", 1),
    Scale("Unix milliseconds", 1e3),
    Scale("Unix microseconds", 1e6),
    Scale("Unix nanoseconds", 1e9),
    FILETIME,
)


def epoch_scale(cell: str) -> Scale | None:
    """Return the scale on which the cell is a plausible moment."""
    count = as_number(cell) or 0
    return next((s for s in _SCALES if _EARLIEST_S <= s.to_unix_s(count) <= _LATEST_S), None)


def count_parser(scale: Scale, mark: DecimalMark | None, *, epoch: bool) -> Parse:
    """Read counts on one scale. In Unix time, a stray 0 would pass for decades of idleness."""
    earliest_s = _EARLIEST_S / 2 if epoch else -_LATEST_S

    def parse_s(cell: str) -> float:
        # A float would round away the last digits of a FILETIME.
        exact = 15 < len(cell) < 21 and cell.isdecimal()
        time_s = scale.to_unix_s(int(cell) if exact else parse_number(cell, mark, scale.per_s))
        if not earliest_s <= time_s <= _LATEST_S:
            raise InputError(
                f"{quoted(cell)} is not a plausible time in {scale.name}; correct it, "
                "end the column's name in its unit (time_ms), or pick another with --column"
            )
        return time_s

    return parse_s


def respelled(text: str) -> str:
    """Space the dates that `DATE` is too strict for, such as 2024-03-15:12:00 and 12:00PMZ."""
    return _GAP_BEFORE_ZONE.sub(r"\1\2 ", _COLON_AFTER_DAY.sub(r"\1 ", text))


def needs_date_order(cell: str) -> bool:
    return bool(_YEAR_LAST.match(cell))


def parse_date_s(cell: str, order: DateOrder | None = None) -> float:
    """A date with no zone is taken as UTC, so that the result is the same on every machine."""
    text = cell.strip()
    try:
        if text[4:5] == "-":
            with suppress(ValueError):
                moment = datetime.fromisoformat(text)
                return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if match := DATE.fullmatch(text):
            fields = match.groups("")
            return _midnight_s(*fields[:3], order) + _since_midnight_s(*fields[3:])
    except ValueError:
        if order and needs_date_order(text):
            raise InputError(
                f"{quoted(cell)} is not a date in {order} order; correct it or check --date-order"
            ) from None
    raise InputError(
        f"{quoted(cell)} is not a date; write it like 2024-01-31 18:00:00 or delete the row"
    )


def date_parsers(source: TraceLines, first: str) -> list[Parse]:
    """Return a parser for each order of day and month that is possible."""
    order = source.options.date_order
    orders = get_args(DateOrder) if needs_date_order(first) and not order else (order,)
    return [partial(parse_date_s, order=each) for each in orders]


def month_number(month: str) -> int:
    return _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)


@lru_cache(maxsize=64)
def _midnight_s(first: str, second: str, third: str, order: DateOrder | None) -> float:
    if first.isdecimal() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdecimal()):
        month, day, year = first, second, third
    elif second.isalpha() or order == "dmy":
        day, month, year = first, second, third
    else:
        raise ValueError("the order of day and month is unknown")
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # as POSIX has it
    return (
        date(century + int(year), month_number(month), int(day)) - date(1970, 1, 1)
    ).days * DAY_S


def _since_midnight_s(*fields: str) -> float:
    hour, minute, second, half_day, sign, zone_hours, zone_minutes, zone_name = fields
    hours = int(hour or 0)
    if half_day:
        hours = hours % 12 + (12 if half_day.lower() == "pm" else 0)
    zone_s = 3600 * int(zone_hours or _ZONE_HOURS.get(zone_name, 0)) + 60 * int(zone_minutes or 0)
    local_s = 3600 * hours + 60 * int(minute or 0) + float(second.replace(",", ".") or 0)
    return local_s + (zone_s if sign == "-" else -zone_s)
