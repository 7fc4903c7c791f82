"""Made-up I/O is turned into the uses that the daemon would have recorded of it."""

import math
from typing import NamedTuple

import numpy as np

from governor.devices.disk.causes.tracer import FLUSHED_WITHIN_S
from governor.history.uses import CHANGE, FLUSH, Cause, Use, Uses
from governor.why.use_table import UseTable

POLL_S = 1.001
FLUSHER_S, LOG_S, EXPIRE_S = 5.12, 30.72, 30.0
"""The kernel's timers of 5 and 30 s come at these paces, as measured on 6.1."""


class Touches(NamedTuple):
    times_s: np.ndarray
    who: str
    changes_s: np.ndarray | None = None
    """With these, the times are those of the kernel's writes for them. Otherwise they are reads."""


def flushes_s(changes_s, filesystem):
    """Return when the disk is written to, for small appends at these times."""

    def next_turn_s(times_s, pace_s):
        return np.ceil(times_s / pace_s) * pace_s

    data_s = _after_a_delay_s(changes_s, EXPIRE_S, FLUSHER_S)
    if filesystem == "ext4":
        commits_s = _after_a_delay_s(np.sort([*changes_s, *data_s]), 5.0, 0.256)
        more_s = [commits_s, _after_a_delay_s(commits_s, EXPIRE_S, FLUSHER_S)]
    elif filesystem == "XFS":  # It forces its log, pushes it, and covers it twice.
        forced_s = next_turn_s(np.append(changes_s, data_s), LOG_S)
        more_s = [forced_s + turn * LOG_S for turn in range(4)]
    else:
        more_s = [_after_a_delay_s(np.sort([*changes_s, *data_s]), EXPIRE_S, LOG_S)]
    return np.unique(np.concatenate([data_s, *more_s]))


def _after_a_delay_s(changes_s, delay_s, pace_s):
    """What is changed again while it waits is written only once."""
    written_s = [-math.inf]
    for at_s in changes_s.tolist():
        if at_s > written_s[-1]:
            written_s.append(math.ceil((at_s + delay_s) / pace_s) * pace_s)
    return np.array(written_s[1:])


def seen(touches, until_s, *, is_named):
    """A poll sees only the first to come, and nobody while the disk stays busy."""
    events = sorted(
        (event for each in touches for event in _events(each, is_named) if 0 < event[0] < until_s),
        key=lambda event: event[0],
    )
    rows, used_s, idle_since_s = [], 0.0, 0.0
    for at_s, cause in events:
        polled_s, busy_s = math.ceil(at_s / POLL_S) * POLL_S, idle_since_s - used_s
        if cause.access == CHANGE:
            rows.append((at_s, busy_s, max(at_s - idle_since_s, 0), False, cause))
            continue
        if polled_s - idle_since_s > 1.5 * POLL_S:
            rows.append((polled_s, busy_s, polled_s - idle_since_s, False, cause))
            used_s = polled_s
        idle_since_s = polled_s
    running = Use(until_s, idle_since_s - used_s, max(until_s - idle_since_s, 0), False, None)
    return UseTable.of(Uses.of_rows(rows), running, math.inf)


def _events(touches, is_named):
    times_s, who, changes_s = touches
    if changes_s is None or not is_named:
        cause = Cause(
            "read" if changes_s is None else "write", None, who * is_named or None, is_named
        )
        return [(at_s, cause) for at_s in times_s.tolist()]
    since_s = times_s - changes_s[changes_s.searchsorted(times_s) - 1]
    causes = (Cause(FLUSH, None, who if each < FLUSHED_WITHIN_S else None) for each in since_s)
    changes = ((at_s, Cause(CHANGE, None, who, is_sure=True)) for at_s in changes_s.tolist())
    return [*zip(times_s.tolist(), causes, strict=True), *changes]
