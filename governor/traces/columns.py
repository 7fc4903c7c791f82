"""Which of a table's columns holds the lengths, the timestamps or the device."""

import re
from collections.abc import Iterable

from governor.core.errors import InputError, suggest
from governor.traces.decimals import UNITS_PER_S, as_number
from governor.traces.layout import Table, snake_case
from governor.traces.timestamps import CLOCK, DATE, epoch_scale

_TIME_NAME = re.compile(
    r"(\w+_)?(timestamp|time_stamp|datetime|date|ts|epoch|at)(_utc)?|t|when"
    r"|((date|unix|event|request)_)?time(_utc)?|(start|arrival)(_time)?"
)
_DEVICE_NAMES = ("device", "device_id", "disk", "disk_id", "cpu_id")


def split_unit(name: str) -> tuple[str, str | None]:
    stem, _, unit = name.rpartition("_")
    return (stem, unit) if unit in UNITS_PER_S else (name, None)


def units_per_s(table: Table, column: int | None) -> float:
    return 1.0 if column is None else UNITS_PER_S[split_unit(table.names[column])[1] or "s"]


def seconds_column(table: Table, stem: str) -> int | None:
    """The column named `stem` with a unit of time, such as idle_s or idle_ms."""
    names = {f"{stem}_{unit}" for unit in UNITS_PER_S}
    return _only(table, (i for i, name in enumerate(table.names) if name in names))


def device_column(table: Table) -> int | None:
    return next((table.names.index(name) for name in _DEVICE_NAMES if name in table.names), None)


def main_column(table: Table) -> int:
    """The column of lengths or of timestamps."""
    if (wanted := table.source.options.column) is not None:
        return _chosen_column(table, wanted)
    if (column := seconds_column(table, "idle")) is not None:
        return column
    if {"start_s", "predicted_s"} & set(table.names):
        raise _unclear(table, "no column is named idle_s")
    filled = [i for i, cell in enumerate(table.typical_row) if cell or table.names[i]]
    if len(filled) == 1:
        return filled[0]
    ranks = {i: _time_rank(table, i) for i in filled}
    best = max(ranks.values(), default=0)
    # With no header, 1700000000,30 may be an event and its size, or a start and a length.
    only_numbers = all(as_number(table.typical_row[i]) is not None for i in filled)
    column = _only(table, (i for i in filled if ranks[i] == best)) if best else None
    if column is None or (only_numbers and not table.header):
        raise _unclear(table, "it is unclear which column holds the lengths or the timestamps")
    return column


def holds_times(table: Table, column: int) -> bool:
    return split_unit(table.names[column])[0] != "idle" and _time_rank(table, column) > 0


def clock_column(table: Table, column: int) -> int | None:
    """The column with the time of day, if `column` holds only the day."""
    day = table.typical_row[column]
    if not DATE.fullmatch(day) or ":" in day:
        return None
    return next((i for i, cell in enumerate(table.typical_row) if CLOCK.fullmatch(cell)), None)


def _time_rank(table: Table, column: int) -> int:
    """How surely a column holds the events' times; 0 if nothing suggests it."""
    cell = table.typical_row[column]
    named = bool(_TIME_NAME.fullmatch(split_unit(table.names[column])[0]))
    if DATE.fullmatch(cell):
        has_clock = ":" in cell or clock_column(table, column) is not None
        return 4 + named if has_clock else 1
    if epoch_scale(cell):
        return 5 if named else 2  # a byte offset can look like one too
    return 3 if named else 0


def _chosen_column(table: Table, wanted: str) -> int:
    name = snake_case(wanted)
    column = _only(table, (i for i, other in enumerate(table.names) if name and other == name))
    numbers = [str(i + 1) for i in range(len(table.names))]
    if column is None and wanted not in numbers:
        choices = [name for name in table.names if name] or numbers
        raise InputError(f"has no --column {wanted!r}; {suggest(wanted, choices)}")
    return numbers.index(wanted) if column is None else column


def _only(table: Table, candidates: Iterable[int]) -> int | None:
    columns = list(candidates)
    if len(columns) > 1:
        raise _unclear(table, "several columns could be meant", columns)
    return columns[0] if columns else None


def _unclear(table: Table, cause: str, columns: list[int] | None = None) -> InputError:
    shown = (columns or range(len(table.names)))[:12]
    choices = ", ".join(
        f"{i + 1} ({table.label(i)})" if table.names[i] else f"{i + 1}" for i in shown
    )
    return table.source.error_at(table.sample[0][0], f"{cause}; give --column one of {choices}")
