"""Rows are stored in the order in which they happened, but dated by a clock that can be wrong."""

from bisect import bisect_right
from collections.abc import Iterable

import numpy as np

from governor.core.arrays import Floats
from governor.history.timeline import HARMLESS_JUMP_S

CLOCK_IS_SET_S = 1.6e9
"""A machine with no clock of its own starts long before 2020."""


def in_order(times_s: Floats, least_gaps_s: Floats) -> Floats:
    """Return times that run forward, with at least the given gap from each to the next.

    The last time is believed, and as many others as agree with it and with each other. Each
    stretch of the rest is moved up to the time that follows it.
    """
    gaps_s = np.diff(times_s)
    is_unset = (times_s < CLOCK_IS_SET_S) & (times_s[-1:] >= CLOCK_IS_SET_S)
    if not (is_unset.any() or (gaps_s < least_gaps_s - HARMLESS_JUMP_S).any()):
        return times_s
    believed = _longest_rise(times_s.tolist(), np.flatnonzero(~is_unset).tolist())
    mended_s = times_s.copy()
    for row in reversed(range(len(gaps_s))):
        gap_s = least_gaps_s[row]
        if row in believed:
            gap_s = max(gap_s, mended_s[row + 1] - times_s[row])
        elif row + 1 not in believed and is_unset[row] == is_unset[row + 1]:
            gap_s = max(gap_s, gaps_s[row])
        mended_s[row] = mended_s[row + 1] - gap_s
    return mended_s


def time_off_s(ended_s: float, watched_s: Iterable[float], began_s: float) -> float:
    """Return the time between two runs, or 0 if the first has ended with a clock that was behind.

    That shows in a time between the two at which the device is known to have been watched.
    """
    was_behind = any(ended_s + HARMLESS_JUMP_S < at_s <= began_s for at_s in watched_s)
    return 0.0 if was_behind or ended_s < CLOCK_IS_SET_S <= began_s else began_s - ended_s


def _longest_rise(times_s: list[float], rows: list[int]) -> set[int]:
    """Return the most of these rows whose times never fall, with the last one among them."""
    ends: list[int] = []
    before: dict[int, int | None] = {}
    for row in rows:
        length = bisect_right(ends, times_s[row], key=times_s.__getitem__)
        before[row] = ends[length - 1] if length else None
        ends[length : length + 1] = [row]
    rise, last = set(), rows[-1] if rows else None
    while last is not None:
        rise.add(last)
        last = before[last]
    return rise
