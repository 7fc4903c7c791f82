"""A table holds periods, timed rows or MSR Cambridge requests."""

import math
import re
from array import array
from collections.abc import Iterator

from governor.core.units import DAY_S
from governor.traces import columns
from governor.traces.decimals import parse_length_s, parse_number
from governor.traces.devices import note_no_devices, one_device
from governor.traces.layout import Table
from governor.traces.lines import unknown_format
from governor.traces.meaning import Timed, read_timed
from governor.traces.periods import Activity, check_count, listed_trace
from governor.traces.plain import read_events
from governor.traces.timestamps import (
    DATE,
    FILETIME,
    SPREADSHEET,
    Parse,
    Scale,
    count_parser,
    date_parsers,
    epoch_scale,
    parse_date_s,
)
from governor.traces.trace import Trace

_MSR_NAMES = ("timestamp", "hostname", "disk_number", "type", "offset", "size", "response_time")
_DAY_NUMBER_SLACK_S = 0.05
"""Six decimals of a day miss a whole second by up to this."""


def read_table(table: Table) -> Trace:
    source = table.source
    if source.options.column is None and (msr_columns := _msr_columns(table)):
        return _read_msr(table, msr_columns)
    is_named = source.options.column or columns.seconds_column(table, "idle") is not None
    if not (is_named or any(map(table.holds_values, range(len(table.names))))):
        raise unknown_format(source)
    column = columns.main_column(table)
    if not (is_named or table.holds_values(column)):
        raise unknown_format(source)
    if columns.holds_times(table, column):
        return _read_timed(table, column)
    if table.is_ragged and not is_named:
        raise unknown_format(source)
    return _read_periods(table, column)


def _device_rows(table: Table) -> Iterator[list[str]]:
    column = columns.device_column(table)
    if column is None:
        note_no_devices(table.source)
        return table.rows()
    return one_device(table.source, table.rows(), lambda row: row[column].strip())


def _read_periods(table: Table, idle: int) -> Trace:
    if table.names[idle] not in ("", "idle_s"):
        unit = columns.split_unit(table.names[idle])[1] or "seconds"
        table.source.note(f"column {table.label(idle)} was read as lengths in {unit} (--column)")
    elif table.source.refusal and not table.names[idle]:
        table.source.note("the numbers were read as lengths; the header date makes them days")
    start = columns.seconds_column(table, "start")
    predicted = columns.seconds_column(table, "predicted")
    mark = table.decimal(idle, start, predicted)
    idle_per_s, start_per_s, predicted_per_s = (
        columns.units_per_s(table, column) for column in (idle, start, predicted)
    )
    parse_start_s = count_parser(Scale("the column's unit", start_per_s), mark, epoch=False)
    idle_s, start_s, predicted_s = array("d"), array("d"), array("d")
    for row in _device_rows(table):
        idle_s.append(parse_length_s(row[idle], mark, idle_per_s))
        if start is not None:
            start_s.append(parse_start_s(row[start]))
        if predicted is not None:
            cell = row[predicted].strip()
            predicted_s.append(parse_length_s(cell, mark, predicted_per_s) if cell else math.nan)
        check_count(len(idle_s))
    return listed_trace(table.source, "periods", idle_s, start_s or None, predicted_s or None)


def _read_timed(table: Table, time: int) -> Trace:
    source, clock = table.source, columns.clock_column(table, time)
    source.note(f"the times are those of column {table.label(time)}")
    times = {time, clock, *(i for i, cell in enumerate(table.typical_row) if DATE.fullmatch(cell))}
    others = [i for i in range(len(table.names)) if i not in times]

    def rows() -> Iterator[tuple[str, list[str]]]:
        for row in table.rows():
            if table.is_ragged and not row[time]:
                source.skip("lines that bear no time")
                continue
            cell = row[time] if clock is None else f"{row[time].strip()} {row[clock].strip()}"
            yield cell, [row[i] for i in others]

    sample = [[row[i] for i in others] for _, row in table.sample]
    # A cell that is not sure of its comma may be no reading at all, so this must not raise.
    has_commas = any(re.fullmatch(r"\d+,\d+ ?W?", cell) for row in sample for cell in row)
    mark = source.options.decimal or ("comma" if has_commas and table.delimiter != "," else None)
    timed = Timed(
        [table.names[i] for i in others], sample, rows(), _time_parsers(table, time), mark
    )
    if source.refusal:
        return read_events(source, timed)
    return read_timed(source, timed, "log of events" if table.is_ragged else "timestamps")


def _day_number_parser(table: Table, column: int) -> Parse:
    table.source.note(f"times were read as {SPREADSHEET.name}")
    mark = table.decimal(column, columns.clock_column(table, column))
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


def _time_parsers(table: Table, column: int) -> list[Parse]:
    cell, source = table.typical_row[column], table.source
    if DATE.fullmatch(cell):
        return date_parsers(source, cell)
    if columns.holds_day_numbers(table, column):
        return [_day_number_parser(table, column)]
    scale = plausible = epoch_scale(cell)
    unit = columns.split_unit(table.names[column])[1]
    if unit or not scale:
        scale = Scale(unit or "seconds", columns.units_per_s(table, column))
    if not unit:
        source.note(f"times were read as {scale.name}; a column name such as time_ms sets the unit")
    epoch = plausible is not None and plausible.per_s == scale.per_s
    return [count_parser(scale, table.decimal(column), epoch=epoch)]


def _msr_columns(table: Table) -> list[int] | None:
    if set(_MSR_NAMES) <= set(table.names):
        found = [table.names.index(name) for name in _MSR_NAMES]
    elif len(table.names) >= len(_MSR_NAMES) and table.typical_row[3].lower() in ("read", "write"):
        found = list(range(len(_MSR_NAMES)))
    else:
        return None
    return found if epoch_scale(table.typical_row[found[0]]) == FILETIME else None


def _read_msr(table: Table, msr_columns: list[int]) -> Trace:
    time, host, disk, *_, response = msr_columns
    mark = table.decimal(time, response)
    parse_s = count_parser(FILETIME, mark, epoch=True)
    activity = Activity(table.source)

    def name_of(row: list[str]) -> str:  # as the collection names its files
        return f"{row[host].strip()}_{row[disk].strip()}"

    for row in one_device(table.source, table.rows(), name_of):
        start_s = parse_s(row[time])
        activity.add(start_s, start_s + parse_length_s(row[response], mark, FILETIME.per_s))
    return activity.trace("MSR Cambridge")
