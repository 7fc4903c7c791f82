"""A column of lengths has its unit in the header, or writes them like 1:30:00 or 1h 30m."""

import re
from collections.abc import Callable

from governor.core.units import DAY_S
from governor.traces.decimals import as_number, parse_length_s
from governor.traces.header import HOURS, MINUTES, SECONDS
from governor.traces.layout import Table
from governor.traces.lines import quoted
from governor.traces.options import DecimalMark

_CLOCK_LENGTH = re.compile(
    r"(?:(\d{1,4})(?:[-.]| ?d(?:ays?)?,? ))?(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?"
)
"""Slurm, .NET, Python and pandas put the days first: 1-02:30:00, or 1 day, 2:30:00."""
_SPELLED_LENGTH = re.compile(
    r"(?=\d)(?:(\d{1,3}) ?d(?:ays?)? ?)?(?:(\d{1,4}) ?h(?:(?:ou)?rs?)? ?)?"
    r"(?:(\d{1,5}) ?m(?:in(?:ute)?s?)? ?)?(?:(\d{1,7}(?:\.\d+)?) ?s(?:ec(?:ond)?s?)?)?"
)
"""Go writes 1h30m5s, and Borg 1 hours 30 minutes 5.00 seconds."""


def is_length(cell: str) -> bool:
    is_spelled = _CLOCK_LENGTH.fullmatch(cell) or _SPELLED_LENGTH.fullmatch(cell)
    return bool(is_spelled) or as_number(cell) is not None


def length_parser(table: Table, column: int, mark: DecimalMark | None) -> Callable[[str], float]:
    """Return what reads the column's cells as seconds. It notes a unit that is not known."""
    heading = table.headings[column]
    per_s = (heading.unit or SECONDS).per_s
    note_unknown_unit(table, column)

    def parse_s(cell: str) -> float:
        may_be_spelled = cell[-1:].isalpha() and as_number(cell) is None
        if may_be_spelled and (spelled := _SPELLED_LENGTH.fullmatch(cell)):
            return _total_s(*map(float, spelled.groups("0")))
        if ":" not in cell or not (clock := _CLOCK_LENGTH.fullmatch(cell.strip())):
            return parse_length_s(cell, mark, per_s)
        days, first, second, third = (float(part.replace(",", ".")) for part in clock.groups("0"))
        if clock[4] is None and heading.unit in (MINUTES, SECONDS):
            first, second, third = 0, first, second
        elif clock[4] is None and heading.unit != HOURS:
            table.source.note(
                f"column {table.label(column)} was read as hours:minutes; "
                "put (mm:ss) after its name for minutes:seconds"
            )
        return _total_s(days, first, second, third)

    return parse_s


def _total_s(days: float, hours: float, minutes: float, seconds: float) -> float:
    return DAY_S * days + 3600 * hours + 60 * minutes + seconds


def note_unknown_unit(table: Table, column: int) -> None:
    heading = table.headings[column]
    if heading.aside:
        table.source.note(
            f"{quoted(heading.aside)} is no known unit, so column {table.label(column)} was read "
            f"as {(heading.unit or SECONDS).name}; if that is wrong, put (ms), (min), (h) or "
            "(days) in its place"
        )
