"""A wear budget limits how often a device may enter a state."""

import math
from collections.abc import Mapping

import numpy as np

from governor.core.arrays import Floats
from governor.core.profile import Profile
from governor.core.units import DAY_S

SCARCE_FOR_S = 7 * DAY_S
"""A week holds every kind of day."""


class WearBudget:
    """Each limited step has a token bucket that is a day's entries deep and refills in a day.

    So any span of d days has at most limit × (d + 1) entries.
    """

    def __init__(self, profile: Profile, now_s: float) -> None:
        self._names = profile.names[1:]
        self._limits = {
            step: state.max_entries_per_day
            for step, state in enumerate(profile.states[1:])
            if state.max_entries_per_day is not None
        }
        # One number a bucket: the time at which it was, or would have been, empty.
        self._empty_at_s = dict.fromkeys(self._limits, now_s - DAY_S)
        self._ran_out_s = -math.inf

    def wait_s(self, step: int, now_s: float) -> float | None:
        """Return how long it will take until the step has an entry, if it has none now."""
        limit = self._limits.get(step)
        # The margin absorbs the rounding of a day's worth of additions to the clock.
        if limit is None or (left := self._left(step, now_s)) >= 1 - 1e-6:
            return None
        if step == len(self._names) - 1:
            self._ran_out_s = now_s
        return (1 - left) * DAY_S / limit if limit else math.inf

    def is_scarce(self, now_s: float) -> bool:
        """Return whether the deepest state's budget has lately delayed a step, and is still low."""
        if now_s - self._ran_out_s > SCARCE_FOR_S:
            return False
        deepest = len(self._names) - 1
        return self._left(deepest, now_s) < self._limits[deepest] / 2

    def spend(self, step: int, now_s: float, entries: float = 1) -> None:
        """A negative number gives back. The bucket may be overdrawn by a day's worth."""
        if step in self._limits:
            self._set(step, self._left(step, now_s) - entries, now_s)

    def left(self, now_s: float) -> dict[str, float]:
        return {self._names[step]: self._left(step, now_s) for step in self._limits}

    def used(self, now_s: float) -> Floats | None:
        """Return the share of each step's budget that is spent, or None if no step is limited."""
        if not self._limits:
            return None
        shares = np.zeros(len(self._names))
        for step, limit in self._limits.items():
            shares[step] = 1 - max(self._left(step, now_s), 0) / limit if limit else 0
        return shares

    def restore(self, left: Mapping[str, float] | None, elapsed_s: float, now_s: float) -> None:
        """Keep no more than `left` allowed so long ago. If that is not known, nothing is left."""
        for step, limit in self._limits.items():
            if left is None:
                self._set(step, min(0, self._left(step, now_s)), now_s)
            elif left:
                # A renamed state wears the same drive, so it takes the emptiest bucket.
                then = left.get(self._names[step], min(left.values()))
                by_now = then + limit * elapsed_s / DAY_S
                self._set(step, min(by_now, self._left(step, now_s)), now_s)

    def _left(self, step: int, now_s: float) -> float:
        return self._limits[step] * min((now_s - self._empty_at_s[step]) / DAY_S, 1.0)

    def _set(self, step: int, left: float, now_s: float) -> None:
        if limit := self._limits[step]:
            self._empty_at_s[step] = now_s - DAY_S * min(max(left / limit, -1.0), 1.0)
