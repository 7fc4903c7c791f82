"""Among states over time, a period runs from the first idle sample after a busy one to the next."""

from array import array
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from governor.core.errors import InputError
from governor.traces.cells import BUSY, IDLE, KINDS, UNKNOWN, number_in, unit_factor, word_in
from governor.traces.decimals import parse_number
from governor.traces.devices import one_device
from governor.traces.lines import TraceLines, quoted
from governor.traces.options import DecimalMark
from governor.traces.periods import check_count, elapsed_s, listed_trace
from governor.traces.trace import Trace

_ROWS_A_PERIOD = 4
OR_EVENTS = "or --events if each row is an instant of work"


class Sample(NamedTuple):
    time_s: float
    device: str
    state: str


def read_states(
    source: TraceLines, samples: Iterable[Sample], mark: DecimalMark | None = None
) -> Trace:
    times_s, kinds = array("d"), array("b")
    for sample in one_device(source, samples, attrgetter("device")):
        times_s.append(sample.time_s)
        kinds.append(_kind_of(source, sample.state, mark))
        check_count(len(times_s) // _ROWS_A_PERIOD)
    order = np.argsort(times_s, kind="stable")
    changes = order[np.diff(np.asarray(kinds)[order], prepend=-1) != 0]
    time_s, kind = np.asarray(times_s)[changes], np.asarray(kinds)[changes]
    is_whole = (kind[:-2] == BUSY) & (kind[1:-1] == IDLE) & (kind[2:] == BUSY)
    starts = np.flatnonzero(is_whole) + 1
    if cut := np.count_nonzero(kind == IDLE) - starts.size:
        source.note(f"skipped periods whose start or end is not in the file: {cut:,}")
    idle_s = elapsed_s(time_s[starts], time_s[starts + 1])
    return listed_trace(source, "states over time", idle_s, time_s[starts])


def _kind_of(source: TraceLines, state: str, mark: DecimalMark | None) -> int:
    word, options = word_in(state), source.options
    if options.busy_states and KINDS.get(word) != UNKNOWN:
        return BUSY if word in map(word_in, options.busy_states.split(",")) else IDLE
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
