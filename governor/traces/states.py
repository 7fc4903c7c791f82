"""Among states over time, a period runs from the first idle sample after a busy one to the next."""

from array import array
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from governor.core.arrays import Floats
from governor.core.errors import InputError
from governor.traces.cells import (
    BUSY,
    GAUGE_WORDS,
    IDLE,
    KINDS,
    OPPOSITES,
    UNKNOWN,
    number_in,
    switch_in,
    unit_factor,
    word_in,
)
from governor.traces.decimals import parse_number
from governor.traces.devices import one_device
from governor.traces.lines import TraceLines, quoted
from governor.traces.options import DecimalMark
from governor.traces.periods import check_count, elapsed_s, listed_trace
from governor.traces.trace import Trace

_ROWS_A_PERIOD = 4
OR_EVENTS = "or --events if each row is an instant of work"


class Gauge(NamedTuple):
    """The header of the column of states may say what 1, true and on mean there."""

    name: str
    one_is_asleep: bool | None


class Sample(NamedTuple):
    time_s: float
    device: str
    state: str


def read_states(
    source: TraceLines, samples: Iterable[Sample], gauge: Gauge, mark: DecimalMark | None = None
) -> Trace:
    is_turned = bool(gauge.one_is_asleep) and not source.options.has_states
    times_s, kinds, gauge_words = array("d"), array("b"), set[str]()
    for sample in one_device(source, samples, attrgetter("device")):
        word = switch_in(sample.state)
        if is_switch := word in GAUGE_WORDS:
            gauge_words.add(word)
        if is_switch and gauge.one_is_asleep is not None and not source.options.has_states:
            kinds.append(BUSY if (word in OPPOSITES) != is_turned else IDLE)
        else:
            kinds.append(_kind_of(source, sample.state, mark))
        times_s.append(sample.time_s)
        check_count(len(times_s) // _ROWS_A_PERIOD)
    _note_gauge(source, gauge, gauge_words)
    order = np.argsort(times_s, kind="stable")
    changes = order[np.diff(np.asarray(kinds)[order], prepend=-1) != 0]
    time_s, kind = np.asarray(times_s)[changes], np.asarray(kinds)[changes]
    is_whole = (kind[:-2] == BUSY) & (kind[1:-1] == IDLE) & (kind[2:] == BUSY)
    starts = np.flatnonzero(is_whole) + 1
    if is_turned and not starts.size:
        # Read the other way round, such a file has a whole period, so releases accepted it.
        return _cut_periods(source, np.append(time_s, max(times_s)), kind == IDLE)
    if cut := np.count_nonzero(kind == IDLE) - starts.size:
        source.note(f"skipped periods whose start or end is not in the file: {cut:,}")
    idle_s = elapsed_s(time_s[starts], time_s[starts + 1])
    return listed_trace(source, "states over time", idle_s, time_s[starts])


def _cut_periods(source: TraceLines, changes_s: Floats, is_idle: NDArray[np.bool_]) -> Trace:
    """Return the idle stretches as far as the file shows them, if it shows any work."""
    idle_s = elapsed_s(changes_s[:-1], changes_s[1:])
    kept = is_idle & (idle_s > 0) & ~is_idle.all()
    source.note("no period has both its start and its end in the file, so the true ones are longer")
    return listed_trace(source, "states over time", idle_s[kept], changes_s[:-1][kept])


def _note_gauge(source: TraceLines, gauge: Gauge, words: set[str]) -> None:
    """Say which way round a gauge was read, unless the header or the user says that 1 is busy."""
    pair = next(((one, zero) for one, zero in OPPOSITES.items() if {one, zero} <= words), None)
    if pair is None or gauge.one_is_asleep is False or source.options.busy_states:
        return
    (one, zero), place = pair, f" in column {quoted(gauge.name)}" if gauge.name else ""
    if gauge.one_is_asleep and source.options.busy_above is None:
        source.note(f"{one} was read as idle{place}; --busy-states {one} turns that round")
    elif gauge.one_is_asleep or source.options.busy_above is None:
        source.note(f"{one} was read as busy{place}; --busy-states {zero} turns that round")


def _kind_of(source: TraceLines, state: str, mark: DecimalMark | None) -> int:
    word, options = word_in(state), source.options
    if options.busy_states and KINDS.get(word) != UNKNOWN:
        return BUSY if switch_in(word) in map(switch_in, options.busy_states.split(",")) else IDLE
    if word in KINDS:
        return KINDS[word]
    if (number := number_in(word)) is None:
        raise InputError(
            f"it is not known whether the state {quoted(state)} is work; "
            f"give those that are with --busy-states, like playing,printing, {OR_EVENTS}"
        )
    if options.busy_above is not None:
        return BUSY if parse_number(number, mark) * unit_factor(word) > options.busy_above else IDLE
    if word not in ("0", "1"):
        raise InputError(
            f"holds readings over time, like {quoted(state)}; "
            f"give the threshold above which the device is busy with --busy-above, {OR_EVENTS}"
        )
    return BUSY if number == "1" else IDLE
