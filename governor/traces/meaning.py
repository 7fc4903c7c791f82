"""Timed rows, in a table or a log, mean states, or stops and starts, or instants of work."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

from governor.core.errors import InputError
from governor.traces.devices import DEVICE_NAMES, is_meant, note_no_devices, one_device
from governor.traces.lines import HEAD_LINES, TraceLines, quoted
from governor.traces.options import DecimalMark
from governor.traces.periods import Activity, TooShortError, steady_gap_s
from governor.traces.state_column import doubtful_column, state_column
from governor.traces.states import OR_EVENTS, Sample, read_states
from governor.traces.stops import Stops
from governor.traces.timestamps import Parse
from governor.traces.trace import Trace

Row: TypeAlias = tuple[float, Sequence[str]]

_OWNER_NAMES = (*DEVICE_NAMES, "entity_id", "entity", "name", "sensor", "topic")
_ENTITY = re.compile(r"[a-z_]+\.[a-z_]\w*")
_IF_EVENTS = "give --events if each row is an instant of work"
_MOST_UNSETTLED = 500_000
"""So many rows may wait for a date that shows whether the day or the month comes first."""


class StatesError(InputError):
    """The rows seemed to give states, but could not be read so."""

    def __init__(self, cause: str, states: Sequence[str]) -> None:
        super().__init__(cause)
        self.states = states


class Timed(NamedTuple):
    names: Sequence[str]
    """These name the cells beside the time."""
    sample: Sequence[Sequence[str]]
    rows: Iterable[tuple[str, Sequence[str]]]
    """Each row has its time as it is written."""
    parsers: Sequence[Parse]
    """There are two if either the day or the month may come first."""
    mark: DecimalMark | None = None


def names_and_owner(timed: Timed) -> tuple[Sequence[str], int | None]:
    """Return the columns' names, and the column that says whose state a row gives."""
    names = timed.names
    entities = (i for i, cell in enumerate(next(iter(timed.sample), ())) if _ENTITY.fullmatch(cell))
    owner = column_of(names, _OWNER_NAMES) if any(names) else next(entities, None)
    if owner == 0 and names == ["", ""] and timed.sample[0][0].startswith("sensor."):
        names = ["entity_id", "state"]  # rows of Home Assistant's export, picked out by grep
    return names, owner


def read_timed(source: TraceLines, timed: Timed, format: str) -> Trace:
    (names, owner), rows = names_and_owner(timed), _in_time(source, timed)
    sample, wanted = timed.sample, source.options.has_states and source.options.device
    if wanted and owner is not None and not any(is_meant(row[owner], wanted) for row in sample):
        sample, rows = _sample_further_on(source, rows, owner)
    if (state := state_column(source, names, sample, owner)) is None:
        trace = _read_work(source, rows, column_of(names, DEVICE_NAMES), format)
        if not source.options.events and (column := doubtful_column(names, timed.sample)):
            _doubt(source, column, trace)
        return trace
    if owner is None and source.options.device and len(names) == 1:
        note_no_devices(source)
    samples = (
        Sample(at_s, "" if owner is None else row[owner].strip(), row[state]) for at_s, row in rows
    )
    if not source.options.has_states:
        source.note(f"the rows were read as states; {_IF_EVENTS}")
    try:
        return read_states(source, samples, timed.mark)
    except TooShortError:
        raise
    except InputError as error:
        raise StatesError(str(error), [row[state] for row in sample]) from None


def _sample_further_on(
    source: TraceLines, rows: Iterator[Row], owner: int
) -> tuple[list[Sequence[str]], Iterator[Row]]:
    """Only the device's own rows show where its state is. All of them are still to be read."""
    own = one_device(source, rows, lambda row: row[1][owner].strip())
    ahead = [(source.line, row) for row in islice(own, HEAD_LINES)]

    def again() -> Iterator[Row]:
        for source.line, row in ahead:
            yield row
        source.line = 0
        yield from own

    return [cells for _, (_, cells) in ahead], again()


def _read_work(source: TraceLines, rows: Iterator[Row], device: int | None, format: str) -> Trace:
    """A system log may have its first stop anywhere, so it is read both ways at once."""
    stops, activity = Stops(source), Activity(source)
    if device is not None:
        rows = one_device(source, rows, lambda row: row[1][device].strip())
    for time_s, cells in rows:
        stops.take(time_s, cells)
        activity.add(time_s, time_s)
    if stops.are_the_point and not source.options.events:
        source.note(f"only its stops and starts were read; {_IF_EVENTS}")
        return stops.trace()
    if device is None:
        note_no_devices(source)
    source.note("each line was read as an instant of work")
    return activity.trace(format)


def reading_note(column: str) -> str:
    return f"if {column} is a reading, give its threshold with --busy-above"


def _doubt(source: TraceLines, column: str, trace: Trace) -> None:
    """Only the times can tell: a sampler keeps a beat, and work does not."""
    mend = reading_note(column)
    if gap_s := steady_gap_s(trace.idle_s):
        raise InputError(f"has a row every {gap_s:g} s; {mend}, {OR_EVENTS}")
    source.note(mend)


def _in_time(source: TraceLines, timed: Timed) -> Iterator[Row]:
    parsers, waiting = list(timed.parsers), list[tuple[int, str, Sequence[str]]]()
    for cell, row in timed.rows:
        if len(parsers) == 1:
            yield parsers[0](cell), row
            continue
        times_s = set(possible_times_s(parsers, cell).values())
        if len(times_s) == 1 and not waiting:
            yield times_s.pop(), row
            continue
        waiting.append((source.line, cell, row))
        if len(parsers) == 1:
            for source.line, earlier, its_row in waiting:
                yield parsers[0](earlier), its_row
            waiting.clear()
        elif len(waiting) > _MOST_UNSETTLED:
            break
    if waiting:
        line, cell, _ = waiting[0]
        mend = "give --date-order dmy or --date-order mdy"
        raise source.error_at(line, f"{quoted(cell)} may start with the day or the month; {mend}")


def possible_times_s(parsers: list[Parse], cell: str) -> dict[Parse, float]:
    """Parsers that cannot read the cell are removed, but for the last."""
    times_s = {}
    for parse_s in tuple(parsers):
        try:
            times_s[parse_s] = parse_s(cell)
        except InputError:
            if len(parsers) == 1:
                raise
            parsers.remove(parse_s)
    return times_s


def column_of(names: Sequence[str], wanted: Sequence[str]) -> int | None:
    return next((names.index(name) for name in wanted if name in names), None)
