"""The store's tables are frozen here, and all that goes into them is encoded and decoded.

No type in memory is stored as it is. A device has rows in three tables, and one JSON object, its
record, whose parts are in `shapes`. The rest of governor sees that as `Fields`, in which every
value has a name. Only this module knows which are stored by position.
"""

import json
import math
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from operator import itemgetter
from typing import Any, TypeAlias, TypeVar

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError

from governor.core.arrays import Floats
from governor.core.errors import GovernorError
from governor.core.policies.base import Memory
from governor.history.periods import PeriodLog
from governor.history.tally import Tally
from governor.history.uses import ASKED, ASKED_IN_WORDS, Cause, Use, Uses
from governor.store.shapes import CauseRow, DaysShape, FigureShape, HourRow, Stored, TallyRow

T = TypeVar("T")

Fields: TypeAlias = dict[str, Any]
"""A device's JSON object has the keys of `Stored`, with a dict for each shape and each row."""
Learned: TypeAlias = Mapping[str, Memory]
"""Each memory has an owner, like `policy:auto`, so that none is handed to another policy."""

VERSION = 1
FIRST_TABLES = f"""
BEGIN;
CREATE TABLE devices (device TEXT PRIMARY KEY, saved TEXT NOT NULL);
CREATE TABLE learned (
    device TEXT, owner TEXT, name TEXT, shape TEXT NOT NULL, doubles BLOB NOT NULL,
    PRIMARY KEY (device, owner, name)
);
CREATE TABLE periods (
    device TEXT, number INTEGER,
    start_s REAL NOT NULL, idle_s REAL NOT NULL, predicted_s REAL, steps TEXT NOT NULL,
    PRIMARY KEY (device, number)
) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""
LATER_TABLES = {
    "stamp": "CREATE TABLE IF NOT EXISTS stamp (stamp TEXT)",
    "uses": """CREATE TABLE IF NOT EXISTS uses (
        device TEXT, number INTEGER,
        at_s REAL NOT NULL, busy_s REAL NOT NULL, idle_s REAL NOT NULL, was_asleep NOT NULL,
        cause TEXT NOT NULL, PRIMARY KEY (device, number)
    ) WITHOUT ROWID""",
    "changes": "CREATE TABLE IF NOT EXISTS changes (number INTEGER PRIMARY KEY, stamp, frames)",
}
"""These are made at the first write. A release that does not know one leaves it be."""
MOST_UNLEARNED = 2_000
"""No more periods than this are learned again at a start."""
DAMAGE = (ValueError, TypeError, RecursionError)
"""Decoding raises one of these for a value that no release would have written."""


class UnknownFormatError(GovernorError):
    """The store is sound, but holds something that this release could not write back."""


_STORED, _CAUSE = TypeAdapter(Stored), TypeAdapter[CauseRow | None](CauseRow | None)
_STEPS, _SIZES = TypeAdapter(list[tuple[float, str]]), TypeAdapter(list[int])
_FIGURE = TypeAdapter(dict[str, FigureShape])
_OF_GROUP = "on another disk of its group"
_hour_row, _tally_row = itemgetter(*HourRow._fields), itemgetter(*TallyRow._fields)
_LATER_FIGURES = {f"daily_{name}": name for name in Tally._fields if name not in TallyRow._fields}


def blank(**values: object) -> Fields:
    """Return the fields of a device that has never been stored."""
    fields: Fields = _named(Stored.model_validate(values))
    return fields


def unknown_part(fields: Fields) -> Fields:
    """Return what a later release has stored, which no owner in this one will load."""
    return {key: value for key, value in fields.items() if key not in Stored.model_fields}


def empty_database() -> sqlite3.Connection:
    """Return one in memory that has every table."""
    db = sqlite3.connect(":memory:")
    db.executescript(";".join([FIRST_TABLES, *LATER_TABLES.values()]))
    return db


def parse(text: str) -> Any:
    return json.loads(text, parse_constant=lambda word: _not_nan(float(word)))


def decode(value: Any) -> Fields:
    """Return the fields of a record, or raise `UnknownFormatError`."""
    fields: Fields = _named(_validated(_STORED, _known_part(value), "the records"))
    fields |= unknown_part(value)
    for key, name in _LATER_FIGURES.items():
        for account, figure in _validated(_FIGURE, fields.pop(key, {}), key).items():
            if days := fields["days"].get(account):
                days["total"][name] = figure.total
                for day in days["by_day"].keys() & figure.by_day.keys():
                    days["by_day"][day][name] = figure.by_day[day]
    for lifetime in fields["lifetime"].values():
        # The first release did not count the baseline's entries, so no difference is claimed.
        for key in [key for key in lifetime if key.startswith("entries:")]:
            lifetime.setdefault(f"baseline_{key}", lifetime[key])
    return fields


def encode(fields: Fields) -> dict[str, Any]:
    """Return a record, ready for JSON. Raise `ValueError` if it could not be read again."""
    # Hours and days are only numbers, and so many that checking them would slow every write.
    checked = Stored.model_validate(_known_part(fields | {"rest_by_mode": {}, "days": {}}))
    stored = checked.model_dump() | unknown_part(fields)
    for account, hours in fields["rest_by_mode"].items():
        stored["rest_by_mode"][account] = {hour: _hour_row(rest) for hour, rest in hours.items()}
    for account, days in fields["days"].items():
        shape = DaysShape.model_validate(days | {"total": _tally_row(days["total"]), "by_day": {}})
        by_day = {day: _tally_row(tally) for day, tally in days["by_day"].items()}
        stored["days"][account] = shape.model_dump() | {"by_day": by_day}
        for key, name in _LATER_FIGURES.items():
            stored.setdefault(key, {})[account] = _figure(days, name)
    return stored


def encode_period(period: PeriodLog) -> tuple[object, ...]:
    return period.start_s, period.idle_s, period.predicted_s, json.dumps(period.steps)


def decode_period(start_s: float, idle_s: float, predicted_s: float, steps: str) -> PeriodLog:
    pairs = _validated(_STEPS, parse(steps), "a period")
    _check_times(start_s, idle_s, predicted_s or 0.0)
    return PeriodLog(start_s=start_s, idle_s=idle_s, predicted_s=predicted_s, steps=pairs)


def encode_use(use: Use) -> tuple[object, ...]:
    cause = use.cause and _cause_row(use.cause)
    return use.at_s, use.busy_s, use.idle_s, use.was_asleep, json.dumps(cause)


def decode_uses(rows: Sequence[Sequence[Any]]) -> Uses:
    @cache
    def cause_of(text: str) -> Cause | None:
        row = _validated(_CAUSE, json.loads(text), "a use")
        return row and _cause(row)

    uses = Uses.of_rows([(*row[:-1], cause_of(row[-1])) for row in rows])
    table = uses.rows()
    for pick in (np.min, np.max) if rows else ():
        _check_times(*(float(pick(table[name])) for name in ("at_s", "busy_s", "idle_s")))
    return uses


def encode_learned(learned: Learned) -> Iterator[tuple[str, str, str, bytes]]:
    for owner, memory in learned.items():
        for name, array in memory.items():
            yield owner, name, json.dumps(array.shape), array.astype("<f8").tobytes()


def decode_learned(rows: Iterable[Sequence[Any]]) -> Learned:
    learned: dict[str, dict[str, Floats]] = {}
    for owner, name, shape, doubles in rows:
        sizes = _validated(_SIZES, json.loads(shape), "what was learned")
        array = np.frombuffer(doubles, "<f8").reshape(sizes).astype(float)
        _not_nan(float(array.max(initial=0)))
        learned.setdefault(owner, {})[name] = array
    return learned


def _cause_row(cause: Cause) -> CauseRow:
    """The file is left out, since others may be able to read the store. So its column is free."""
    access, volume, who, is_sure, _, keeps_atime, is_of_group = cause
    return CauseRow(access, volume, who, is_sure, _OF_GROUP if is_of_group else None, keeps_atime)


def _cause(row: CauseRow) -> Cause:
    if row.access == ASKED_IN_WORDS:  # The second release has stored it so.
        return ASKED
    return Cause(**row._replace(file=None)._asdict(), is_of_group=row.file == _OF_GROUP)


def _not_nan(number: float) -> float:
    """Flash that has been erased reads as NaN."""
    if math.isnan(number):
        raise ValueError("it holds a value that is not a number")
    return number


def _check_times(at_s: float, *lengths_s: float) -> None:
    if not (abs(at_s) < 1e30 and all(-1 < length_s < 1e30 for length_s in lengths_s)):
        raise ValueError("it holds a time that cannot be")


def _known_part(value: object) -> object:
    """What is no object at all is returned as it is, for the check to refuse."""
    if not isinstance(value, dict):
        return value
    return {key: inner for key, inner in value.items() if key in Stored.model_fields}


def _validated(shape: TypeAdapter[T], value: object, what: str) -> T:
    try:
        return shape.validate_python(value)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        where = f"{what} ({place!r:.80})" if place else what
        raise UnknownFormatError(f"an unknown shape in {where}") from None


def _named(value: object) -> Any:
    """Turn every shape and every row into a dict."""
    if isinstance(value, BaseModel):
        value = dict(value)
    elif as_dict := getattr(value, "_asdict", None):
        value = as_dict()
    if isinstance(value, dict):
        return {key: _named(inner) for key, inner in value.items()}
    return list(map(_named, value)) if isinstance(value, list) else value


def _figure(days: Fields, name: str) -> Fields:
    by_day = {day: tally.get(name, 0.0) for day, tally in days["by_day"].items()}
    return {"total": days["total"].get(name, 0.0), "by_day": by_day}
