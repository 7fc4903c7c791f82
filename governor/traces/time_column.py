"""A table's times are dates, times of day, a spreadsheet's day numbers, or counts in some unit."""

from governor.core.units import DAY_S
from governor.traces import columns
from governor.traces.decimals import parse_number
from governor.traces.header import SECONDS
from governor.traces.layout import Table
from governor.traces.lengths import note_unknown_unit
from governor.traces.logs import dayless_parsers
from governor.traces.timestamps import (
    CLOCK,
    DATE,
    SPREADSHEET,
    Parse,
    Scale,
    count_parser,
    date_parsers,
    epoch_scale,
    parse_date_s,
)

_DAY_NUMBER_SLACK_S = 0.05
"""Six decimals of a day miss a whole second by up to this."""


def time_parsers(table: Table, column: int, end: int | None = None) -> list[Parse]:
    """Return the ways to read the column's times, which are also those for a column of ends."""
    cell, source = table.typical_row[column], table.source
    if DATE.fullmatch(cell):
        return date_parsers(source, cell)
    if CLOCK.fullmatch(cell):
        return dayless_parsers(source, cell)
    if columns.holds_day_numbers(table, column):
        return [_day_number_parser(table, column, end)]
    scale = plausible = epoch_scale(cell)
    unit = table.headings[column].unit
    if unit or not scale:
        scale = Scale(*(unit or SECONDS))
        note_unknown_unit(table, column)
    if not unit:
        source.note(f"times were read as {scale.name}; a column name such as time_ms sets the unit")
    epoch = plausible is not None and plausible.per_s == scale.per_s
    return [count_parser(scale, table.decimal(column, end), epoch=epoch)]


def _day_number_parser(table: Table, column: int, end: int | None) -> Parse:
    table.source.note(f"times were read as {SPREADSHEET.name}")
    mark = table.decimal(column, end, columns.clock_column(table, column))
    parse_day_s = count_parser(SPREADSHEET, mark, epoch=True)

    def parse_s(cell: str) -> float:
        day, _, clock = cell.strip().partition(" ")
        if ":" in clock:
            return parse_day_s(day) + parse_date_s(f"1970-01-01 {clock}")
        time_s = parse_day_s(day) + parse_number(clock or "0", mark) * DAY_S
        return (
            round(time_s) if abs(time_s - round(time_s)) < _DAY_NUMBER_SLACK_S else round(time_s, 3)
        )

    return parse_s
