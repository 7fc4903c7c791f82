"""A table of times that was refused is read plainly: each row is an instant of work.

Release 0.1.0 read every such table so, and what it read must stay readable. A column that only
may hold states or readings therefore earns a note. The refusal stands where the rows are surely
no work, since their gaps would then be a wrong result.
"""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Floats
from governor.core.errors import InputError
from governor.traces.cells import AT_REST, OFF, is_in_watts, number_in, word_in
from governor.traces.date_order import possible_times_s
from governor.traces.header import Meaning
from governor.traces.lines import TraceLines, quoted
from governor.traces.meaning import StatesError, Timed, names_and_owner, reading_note
from governor.traces.owners import find_owner, own_rows
from governor.traces.periods import Activity, TooShortError, steady_gap_s
from governor.traces.samplers import find_sampler
from governor.traces.state_column import (
    are_states,
    doubtful_column,
    filled_columns,
    possible_states,
)
from governor.traces.stops import Stops
from governor.traces.trace import Trace

_BEAT_ROWS = 100_000
_SLOWEST_SAMPLER_S = 900.0
"""A slower beat is as likely that of a job on a timer."""


class NotWorkError(InputError):
    """The rows could be read as instants of work, but surely are none."""


class Suspect(NamedTuple):
    """A column may hold states or readings."""

    name: str
    cells: Sequence[str]
    is_subject: bool
    """The rows are about it, so it is no detail of a job or a request."""


def read_events(source: TraceLines, timed: Timed) -> Trace:
    (names, owner), stops = names_and_owner(timed), Stops(source)
    rows = own_rows(source, find_owner(source, names, timed.sample), timed.rows, itemgetter(1))
    # Each order of day and month is followed until a date rules it out, however late that is.
    parsers = list(timed.parsers)
    activities = {parse_s: Activity(source) for parse_s in parsers}
    orders_differ, first_owner, own_times = False, None, list[str]()
    for cell, row in rows:
        times_s = possible_times_s(parsers, cell)
        for parse_s, time_s in times_s.items():
            activities[parse_s].add(time_s, time_s)
        orders_differ |= len(set(times_s.values())) > 1
        stops.take(time_s, row)
        # Sensors that take turns hide each other's beat, so only the first is timed.
        name = "" if owner is None else row[owner]
        first_owner = name if first_owner is None else first_owner
        if name == first_owner and len(own_times) < _BEAT_ROWS:
            own_times.append(cell)
    if orders_differ and len(parsers) > 1:
        raise InputError("its dates may start with the day or the month")
    source.note("each line was read as an instant of work")
    trace = activities[parsers[0]].trace("timestamps")
    if source.options.events:
        return trace
    gaps_s = np.diff(np.unique([parsers[0](cell) for cell in own_times]))
    is_understood = isinstance(source.refusal, TooShortError)
    if is_understood or stops.are_no_work or _are_samples(source, timed, gaps_s):
        raise NotWorkError
    if stops.have_both_kinds:
        source.note(f"its stops and starts could not be read as such: {source.refusal}")
    _note_other_reading(source, timed)
    return trace


def _suspects(source: TraceLines, timed: Timed) -> list[Suspect]:
    names, owner = names_and_owner(timed)
    columns = filled_columns(names, timed.sample, owner)
    found = possible_states(names, columns, owner)
    if not found and isinstance(source.refusal, StatesError):  # they stand within a log's messages
        return [Suspect("", source.refusal.states, is_subject=True)]
    are_all = len(found) == len(columns)
    return [Suspect(names[i], columns[i], are_all or Meaning.STATE.fits(names[i])) for i in found]


def _are_samples(source: TraceLines, timed: Timed, gaps_s: Floats) -> bool:
    names, _ = names_and_owner(timed)
    if {"entity_id", "state"} <= set(names):  # Home Assistant's export lists changes of state
        return True
    sampler = find_sampler([text for _, text in source.head])
    if sampler and (sampler.share > 0.5 or _mostly_keeps_beat(gaps_s)):
        return True
    suspects = _suspects(source, timed)
    if any(_tells_of_device(suspect, gaps_s) for suspect in suspects):
        return True
    could_be_sampled = any(map(_could_be_sampled, suspects)) or doubtful_column(names, timed.sample)
    return bool(could_be_sampled) and _is_sampler_beat(gaps_s)


def _could_be_sampled(suspect: Suspect) -> bool:
    """Words that are not known for states may tell how a job on a timer has ended."""
    cells = suspect.cells
    return len(set(cells)) > 1 and (any(map(number_in, cells)) or are_states(cells))


def _tells_of_device(suspect: Suspect, gaps_s: Floats) -> bool:
    """A device does no work by coming to rest, or by having its power measured."""
    words, has_watts = set(map(word_in, suspect.cells)), any(map(is_in_watts, suspect.cells))
    if words & AT_REST or (suspect.is_subject and (words & OFF or has_watts)):
        return True
    is_meter = Meaning.POWER.fits(suspect.name) and any(map(number_in, suspect.cells))
    return bool(has_watts or is_meter) and _mostly_keeps_beat(gaps_s)


def _mostly_keeps_beat(gaps_s: Floats) -> bool:
    if gaps_s.size < 2:
        return False
    usual_s = np.median(gaps_s)
    return bool(np.mean(abs(gaps_s - usual_s) <= 0.1 * usual_s) > 2 / 3)


def _is_sampler_beat(gaps_s: Floats) -> bool:
    """Work in bursts may keep a beat too, but that fills little of the time."""
    beat_s = steady_gap_s(gaps_s)
    if beat_s is None or beat_s > _SLOWEST_SAMPLER_S:
        return False
    return bool(beat_s * gaps_s.size > 0.2 * gaps_s.sum())


def _note_other_reading(source: TraceLines, timed: Timed) -> None:
    if suspects := _suspects(source, timed):
        name, cells, _ = max(suspects, key=lambda suspect: len(set(suspect.cells)) > 1)
        column = f"column {quoted(name)}" if name else "the value in each row"
        if any(map(number_in, cells)):
            source.note(reading_note(column))
        else:
            source.note(f"if {column} is a state, give those that are work with --busy-states")
    elif doubtful := doubtful_column(timed.names, timed.sample):
        source.note(reading_note(doubtful))
