"""A table holds periods, jobs, timed rows or MSR Cambridge requests."""

import math
import re
from array import array
from collections.abc import Iterator

from governor.core.errors import InputError
from governor.traces import columns
from governor.traces.decimals import parse_length_s
from governor.traces.devices import one_device
from governor.traces.header import MSR_NAMES, SECONDS
from governor.traces.job_columns import JobColumns, job_columns
from governor.traces.jobs import read_jobs
from governor.traces.layout import Table
from governor.traces.lengths import length_parser
from governor.traces.lines import unknown_format
from governor.traces.meaning import Timed, read_timed
from governor.traces.owners import device_rows
from governor.traces.periods import Activity, check_count, listed_trace
from governor.traces.plain import read_events
from governor.traces.time_column import time_parsers
from governor.traces.timestamps import DATE, FILETIME, Scale, count_parser, epoch_scale
from governor.traces.trace import Trace


def read_table(table: Table) -> Trace:
    source = table.source
    if source.options.column is None and (msr_columns := _msr_columns(table)):
        return _read_msr(table, msr_columns)
    if jobs := job_columns(table):
        if source.options.events:
            return _read_timed(table, _event_column(table, jobs))
        if not source.refusal:
            return read_jobs(table, jobs)
        source.note(
            f"jobs could not be read as such, so their time counts as idle: {source.refusal}"
        )
    is_named = source.options.column or columns.period_column(table) is not None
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


def _event_column(table: Table, jobs: JobColumns) -> int:
    """As events, jobs are timed as any other table, or by their start if that is unclear."""
    try:
        return columns.main_column(table)
    except InputError:
        return jobs.time.column


def _read_periods(table: Table, idle: int) -> Trace:
    if table.names[idle] not in ("", "idle_s"):
        is_clock = ":" in table.typical_row[idle]
        unit = "" if is_clock else f" in {(table.headings[idle].unit or SECONDS).name}"
        table.source.note(f"column {table.label(idle)} was read as lengths{unit} (--column)")
    elif table.source.refusal and not table.names[idle]:
        table.source.note("the numbers were read as lengths; the header date makes them days")
    start = columns.seconds_column(table, "start")
    predicted = columns.seconds_column(table, "predicted")
    mark = table.decimal(idle, start, predicted)
    start_per_s, predicted_per_s = (columns.units_per_s(table, i) for i in (start, predicted))
    parse_idle_s = length_parser(table, idle, mark)
    parse_start_s = count_parser(Scale("the column's unit", start_per_s), mark, epoch=False)
    idle_s, start_s, predicted_s = array("d"), array("d"), array("d")
    for row in device_rows(table):
        idle_s.append(parse_idle_s(row[idle]))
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
    names = [table.names[i] for i in others]
    titles = [table.header[i] for i in others] if table.header and source.heeds_header else []
    timed = Timed(names, sample, rows(), time_parsers(table, time), mark, titles)
    if source.refusal:
        return read_events(source, timed)
    return read_timed(source, timed, "log of events" if table.is_ragged else "timestamps")


def _msr_columns(table: Table) -> list[int] | None:
    if set(MSR_NAMES) <= set(table.names):
        found = [table.names.index(name) for name in MSR_NAMES]
    elif len(table.names) >= len(MSR_NAMES) and table.typical_row[3].lower() in ("read", "write"):
        found = list(range(len(MSR_NAMES)))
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
