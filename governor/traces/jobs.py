"""A job is busy from its start to its end, so the periods lie between jobs."""

import math
from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from governor.core.errors import InputError
from governor.core.units import DAY_S
from governor.traces.date_order import in_date_order
from governor.traces.decimals import as_number
from governor.traces.header import Meaning
from governor.traces.job_columns import JobColumns, is_surely_job
from governor.traces.layout import Table
from governor.traces.lengths import length_parser
from governor.traces.owners import device_rows
from governor.traces.periods import Activity, check_count, elapsed_s, listed_trace
from governor.traces.time_column import time_parsers
from governor.traces.timestamps import CLOCK, DATE, Parse, parse_date_s
from governor.traces.trace import Trace

_Span: TypeAlias = tuple[float, float]
"""These are a start and an end. The end is infinite if the row gives none."""


class _Cells(NamedTuple):
    time: str
    other: str
    """This is the end or the duration."""

    def __str__(self) -> str:
        return self.time


def read_jobs(table: Table, jobs: JobColumns) -> Trace:
    """Rows whose header calls them idle, as in idle_start,idle_end, are themselves the periods."""
    other = jobs.end.last if jobs.end else jobs.duration
    assert other is not None
    link = "to" if jobs.end else "back by" if jobs.runs_back else "for"
    span = f"from column {table.label(jobs.time.last)} {link} {table.label(other)}"
    are_periods = any(Meaning.IDLENESS.fits(table.names[i]) for i in jobs.used)
    table.source.note(
        f"each row was read as {'a period, idle' if are_periods else 'a job, busy'} {span}; "
        "give --events if each row is an instant of work"
        + ("" if jobs.end or are_periods else f", or --column {other + 1} if those are idle times")
    )
    spans = in_date_order(table.source, _parsers(table, jobs, other), _rows(table, jobs, other))
    if are_periods:
        return _periods(table, (span for span, _ in spans))
    return _gaps(table, (span for span, _ in spans), is_surely_job(table, jobs))


def _rows(table: Table, jobs: JobColumns, other: int) -> Iterator[tuple[_Cells, None]]:
    for row in device_rows(table):
        if time := jobs.time.cell(row):
            yield _Cells(time, jobs.end.cell(row) if jobs.end else row[other].strip()), None
        else:
            table.source.skip("lines that bear no time")


def _parsers(table: Table, jobs: JobColumns, other: int) -> list[Callable[[_Cells], _Span]]:
    time, end = jobs.time, jobs.end
    if end is None:
        parse_length_s = _duration_parser(table, other)
        parsers = time_parsers(table, time.column)
        return [_with_duration(each, parse_length_s, jobs.runs_back) for each in parsers]
    starts = ends = time_parsers(table, time.column, end.column)
    if CLOCK.fullmatch(first := table.typical_row[time.column]):
        return [_with_end(starts[0], lambda cell: parse_date_s(f"1970-01-01 {cell}"), True)]
    if table.headings[end.column].unit and not DATE.fullmatch(first):
        ends = time_parsers(table, end.column)
    shares_day = end.column == time.column
    return [_with_end(start, stop, shares_day) for start, stop in zip(starts, ends, strict=False)]


def _duration_parser(table: Table, column: int) -> Parse:
    heading = table.headings[column]
    is_bare = any(as_number(cell) and not cell[-1].isalpha() for cell in table.cells(column))
    if is_bare and not (heading.unit or heading.aside):
        table.source.note(
            f"column {table.label(column)} names no unit, so it was read as seconds; "
            "if that is wrong, put (ms), (min) or (h) after its name"
        )
    return length_parser(table, column, table.decimal(column))


def _with_end(
    parse_start_s: Parse, parse_end_s: Parse, shares_day: bool
) -> Callable[[_Cells], _Span]:
    def parse(cells: _Cells) -> _Span:
        start_s, end_s = parse_start_s(cells.time), _or_infinite_s(parse_end_s, cells.other)
        if shares_day and end_s < start_s:  # the job ran past midnight
            end_s += DAY_S * math.ceil((start_s - end_s) / DAY_S)
        return start_s, end_s

    return parse


def _with_duration(
    parse_time_s: Parse, parse_length_s: Parse, runs_back: bool
) -> Callable[[_Cells], _Span]:
    def parse(cells: _Cells) -> _Span:
        time_s, length_s = parse_time_s(cells.time), _or_infinite_s(parse_length_s, cells.other)
        if runs_back and length_s < math.inf:
            return time_s - length_s, time_s
        return time_s, time_s + length_s

    return parse


def _or_infinite_s(parse_s: Parse, cell: str) -> float:
    """A job that still runs has an empty cell, a dash or a word. None of them stops the file."""
    try:
        return parse_s(cell)
    except InputError:
        return math.inf


def _fault(start_s: float, end_s: float) -> str | None:
    if end_s == math.inf:
        return "with no end"
    return "that end before they start" if end_s < start_s else None


def _gaps(table: Table, spans: Iterator[_Span], is_sure: bool) -> Trace:
    """A job with no end may still run, or have died, so the period after it has no known start."""
    source, activity, open_s = table.source, Activity(table.source), array("d")
    for start_s, end_s in spans:
        fault = _fault(start_s, end_s)
        activity.add(start_s, start_s if fault else end_s)
        if fault and is_sure:
            source.skip(f"the time after jobs {fault}")
            open_s.append(start_s)
        elif fault:
            source.skip("durations that cannot be read")
    trace = activity.trace("jobs")
    assert trace.start_s is not None
    kept = ~np.isin(np.arange(len(trace)), np.searchsorted(trace.start_s, open_s))
    if not kept.any():
        raise InputError("holds no periods: every gap follows a job with no usable end")
    return replace(trace, idle_s=trace.idle_s[kept], start_s=trace.start_s[kept])


def _periods(table: Table, spans: Iterator[_Span]) -> Trace:
    starts_s, ends_s = array("d"), array("d")
    for start_s, end_s in spans:
        if fault := _fault(start_s, end_s):
            table.source.skip(f"periods {fault}")
        else:
            starts_s.append(start_s)
            ends_s.append(end_s)
            check_count(len(starts_s))
    idle_s = elapsed_s(np.asarray(starts_s), np.asarray(ends_s))
    return listed_trace(table.source, "periods", idle_s, starts_s)
