"""A column of lengths has its unit in the header, or writes them as a clock does."""

import re
from collections.abc import Callable

from governor.traces.decimals import parse_length_s
from governor.traces.header import DAYS, HOURS, MINUTES, SECONDS
from governor.traces.layout import Table
from governor.traces.lines import quoted
from governor.traces.options import DecimalMark

CLOCK_LENGTH = re.compile(
    r"(?:(\d{1,4})(?:-| ?d(?:ays?)?,? ))?(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?"
)
"""Slurm, Python and pandas put the days first: 1-02:30:00, or 1 day, 2:30:00."""


def length_parser(table: Table, column: int, mark: DecimalMark | None) -> Callable[[str], float]:
    """Return what reads the column's cells as seconds. It notes a unit that is not known."""
    heading = table.headings[column]
    per_s = (heading.unit or SECONDS).per_s
    note_unknown_unit(table, column)

    def parse_s(cell: str) -> float:
        if ":" not in cell or not (clock := CLOCK_LENGTH.fullmatch(cell.strip())):
            return parse_length_s(cell, mark, per_s)
        days, first, second, third = (float(part.replace(",", ".")) for part in clock.groups("0"))
        if clock[4] is None and heading.unit in (MINUTES, SECONDS):
            first, second, third = 0, first, second
        elif clock[4] is None and heading.unit != HOURS:
            table.source.note(
                f"column {table.label(column)} was read as hours:minutes; "
                "put (mm:ss) after its name for minutes:seconds"
            )
        return round(days / DAYS.per_s) + 3600 * first + 60 * second + third

    return parse_s


def note_unknown_unit(table: Table, column: int) -> None:
    heading = table.headings[column]
    if heading.aside:
        table.source.note(
            f"{quoted(heading.aside)} is no known unit, so column {table.label(column)} was read "
            f"as {(heading.unit or SECONDS).name}; if that is wrong, put (ms), (min), (h) or "
            "(days) in its place"
        )
