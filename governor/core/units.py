"""Units, and quantities as people read them."""

import math
import re

from governor.core.errors import InputError

HOUR_S = 3_600.0
DAY_S = 86_400.0
YEAR_S = 365.25 * DAY_S
KWH_JOULES = 3.6e6

_UNITS_S = {
    **dict.fromkeys(("ms", "msec"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR_S),
    **dict.fromkeys(("d", "day", "days"), DAY_S),
}
_PART = re.compile(r"\s*+(\d++(?:\.\d++)?|\.\d++)\s*+([a-z]++)")


def parse_duration(text: str) -> float:
    """Seconds, from `600`, `90s`, `10m`, `1.5 h` or `1h30m`."""
    try:
        return float(text)
    except ValueError:
        rest, seconds = text.strip().lower(), 0.0
    at = 0
    while (part := _PART.match(rest, at)) and part[2] in _UNITS_S:
        at, seconds = part.end(), seconds + float(part[1]) * _UNITS_S[part[2]]
    if not 0 < at == len(rest):
        raise InputError(f"{text!r:.60} is not a duration; write it like 90s, 10m or 2h")
    return seconds


def show_duration(seconds: float) -> str:
    for unit_s, unit in ((DAY_S, "d"), (HOUR_S, "h"), (60.0, "min")):
        if seconds >= 2 * unit_s:
            return f"{round(seconds / unit_s, 1):.12g} {unit}"
    return f"{seconds:.3g} s"


def show_roughly(seconds: float) -> str:
    """Give a whole number, as people say how long ago something was."""
    for unit_s, unit in ((DAY_S, "days"), (HOUR_S, "h"), (60.0, "min")):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:,.0f} {unit}"
    return f"{seconds:.0f} s"


def show_count(count: float) -> str:
    """A mean under ten keeps one decimal."""
    return f"{round(count, 1 if count < 9.95 else None) + 0:,.12g}"


def show_counted(count: float, plural: str) -> str:
    return f"{(shown := show_count(count))} {plural.removesuffix('s' * (shown == '1'))}"


def show_energy(joules: float, scale_joules: float | None = None) -> str:
    """In the unit that suits `scale_joules`, so that a column can share one."""
    scale_joules = abs(joules if scale_joules is None else scale_joules)
    if scale_joules >= 10 * KWH_JOULES:
        return f"{joules / KWH_JOULES:,.2f} kWh"
    if scale_joules >= 10 * HOUR_S:
        return f"{joules / HOUR_S:,.1f} Wh"
    return f"{joules:,.1f} J" if scale_joules >= 10 else f"{joules:.3g} J"


def show_kwh(joules: float, price_per_kwh: float | None = None, currency: str = "") -> str:
    """Give two digits, in Wh if that is easier to read, and the price if there is one."""
    if 0 < abs(joules) < 0.1 * HOUR_S:
        return "under 0.1 Wh"
    is_small = 0 < abs(joules) < 0.1 * KWH_JOULES
    value, unit = (joules / HOUR_S, "Wh") if is_small else (joules / KWH_JOULES, "kWh")
    money = show_money(joules, price_per_kwh, currency)
    return f"{_two_digits(value)} {unit}" + (f" ({money})" if money else "")


def show_money(joules: float, price_per_kwh: float | None, currency: str) -> str:
    """Return nothing if there is no price, or if it comes to nothing."""
    amount = round(joules / KWH_JOULES * (price_per_kwh or 0), 2)
    return f"{amount:,.2f} {currency}".rstrip() if amount else ""


def show_interval(seconds: float) -> str:
    """Give it as a timer would be set: 15 min, and not 15.2."""
    for unit_s, unit in ((HOUR_S, "h"), (60.0, "min")):
        if seconds >= 1.98 * unit_s or abs(seconds / unit_s - 1) < 0.01:
            return f"{_two_digits(seconds / unit_s)} {unit}"
    return f"{_two_digits(seconds)} s"


def show_power(watts: float, price_per_kwh: float | None = None, currency: str = "") -> str:
    """With what it comes to in a year."""
    a_year = show_kwh(watts * YEAR_S, price_per_kwh, currency)
    return f"{watts:,.{1 if watts >= 0.95 else 2}f} W, {a_year} a year"


def _two_digits(value: float) -> str:
    """A number that has more before its point keeps them all."""
    decimals = max(1 - math.floor(math.log10(abs(value))), 0) if value else 0
    return f"{round(value, decimals) + 0.0:,.12g}"
