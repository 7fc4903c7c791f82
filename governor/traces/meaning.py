"""Timed rows, in a table or a log, mean states, or stops and starts, or instants of work."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from governor.core.errors import InputError
from governor.traces.date_order import in_date_order
from governor.traces.devices import is_meant, note_no_devices, one_device
from governor.traces.header import Meaning, one_is_asleep
from governor.traces.lines import HEAD_LINES, TraceLines
from governor.traces.options import DecimalMark
from governor.traces.owners import Owner, find_owner, own_rows
from governor.traces.periods import Activity, TooShortError, steady_gap_s
from governor.traces.state_column import doubtful_column, state_column
from governor.traces.states import OR_EVENTS, Gauge, Sample, read_states
from governor.traces.stops import Stops
from governor.traces.timestamps import Parse
from governor.traces.trace import Trace

Row: TypeAlias = tuple[float, Sequence[str]]

_ENTITY = re.compile(r"[a-z_]+\.[a-z_]\w*")
_IF_EVENTS = "give --events if each row is an instant of work"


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
    titles: Sequence[str] = ()
    """These are the names as the header spells them, if it is heeded."""


def names_and_owner(timed: Timed) -> tuple[Sequence[str], int | None]:
    """Return the columns' names, and the column that says whose state a row gives."""
    names = timed.names
    entities = (i for i, cell in enumerate(next(iter(timed.sample), ())) if _ENTITY.fullmatch(cell))
    owner = Meaning.STATE_OWNER.column(names) if any(names) else next(entities, None)
    if owner == 0 and names == ["", ""] and timed.sample[0][0].startswith("sensor."):
        names = ["entity_id", "state"]  # rows of Home Assistant's export, picked out by grep
    return names, owner


def read_timed(source: TraceLines, timed: Timed, format: str) -> Trace:
    names, named_owner = names_and_owner(timed)
    rows = in_date_order(source, timed.parsers, timed.rows)
    device = find_owner(source, timed.names, timed.sample)
    drives = _state_owner(source, timed.sample, named_owner, device)
    owner, titles, sample = named_owner, timed.titles, timed.sample
    if drives and _are_read_as_one(source, sample, drives):
        titles = ()  # the gauges of several drives make no gauge, so the names pick no column
    elif drives:
        owner, sample = drives.column, _own_sample(source, sample, drives.column) or sample
    wanted = source.options.has_states and source.options.device
    if wanted and owner is not None and not _own_sample(source, sample, owner):
        sample, rows = _sample_further_on(source, rows, owner)
    if (state := state_column(source, names, titles, sample, owner)) is None:
        trace = _read_work(source, rows, device, format)
        if not source.options.events and (column := doubtful_column(names, timed.sample)):
            _doubt(source, column, trace)
        return trace
    if drives and drives.column != state:
        rows, owner = own_rows(source, drives, rows, itemgetter(1)), None
    elif owner is None and source.options.device and len(names) == 1:
        note_no_devices(source)
    samples = (
        Sample(at_s, "" if owner is None else row[owner].strip(), row[state]) for at_s, row in rows
    )
    if not source.options.has_states:
        source.note(f"the rows were read as states; {_IF_EVENTS}")
    gauge = Gauge(names[state], one_is_asleep(timed.titles[state]) if timed.titles else None)
    try:
        return read_states(source, samples, gauge, timed.mark)
    except TooShortError:
        raise
    except InputError as error:
        raise StatesError(str(error), [row[state] for row in sample]) from None


def _state_owner(
    source: TraceLines, sample: Sequence[Sequence[str]], named: int | None, device: Owner | None
) -> Owner | None:
    """Return the column of drives, unless states have an owner of their own, such as `name`."""
    if device is None or device.column == named:
        return None
    if named is None:
        return device
    is_picked = _own_sample(source, sample, device.column) and not _own_sample(
        source, sample, named
    )
    return device if is_picked and source.heeds_header else None


def _own_sample(
    source: TraceLines, sample: Sequence[Sequence[str]], owner: int
) -> list[Sequence[str]]:
    wanted = source.options.device
    return [row for row in sample if wanted and is_meant(row[owner], wanted)]


def _are_read_as_one(source: TraceLines, sample: Sequence[Sequence[str]], drives: Owner) -> bool:
    is_several = len({row[drives.column] for row in sample} - {""}) > 1
    return not source.heeds_header or (is_several and source.options.device is None)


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


def _read_work(source: TraceLines, rows: Iterator[Row], device: Owner | None, format: str) -> Trace:
    """A system log may have its first stop anywhere, so it is read both ways at once."""
    stops, activity = Stops(source), Activity(source)
    if device is not None:
        rows = own_rows(source, device, rows, itemgetter(1))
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
