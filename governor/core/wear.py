"""A wear budget limits how often a device may enter a state in any 24 hours.

An entry counts from when it is made until a day after the device has come back from it. So no 24
hours hold more than the limit, whether one counts a disk's stops or its spin-ups.
"""

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Floats
from governor.core.profile import Profile
from governor.core.units import DAY_S

SCARCE_FOR_S = 7 * DAY_S
"""A week holds every kind of day."""
MOST_SUPPOSED = 1_000
"""A limit that has been raised to millions must not have as many entries made up for it."""


class Worn(NamedTuple):
    """This is what a budget has spent, in a form that another one can take over."""

    ages_s: Mapping[str, Sequence[float]]
    """The device came back from each state so long ago."""
    entered: Collection[str] = ()
    """It has not yet come back from these states."""
    unknown_age_s: float = math.inf
    """Any number of entries may have been made until so long ago."""


class WearBudget:
    def __init__(self, profile: Profile) -> None:
        self._names = profile.names[1:]
        self._limits = {
            step: int(state.max_entries_per_day)
            for step, state in enumerate(profile.states[1:])
            if state.max_entries_per_day is not None
        }
        self._came_back_s = {step: deque[float]() for step in self._limits}
        self._entered: set[int] = set()
        self._unknown_s = self._ran_out_s = -math.inf

    # What a step may do

    def wait_s(self, step: int, now_s: float) -> float | None:
        """Return how long it will take until the step has an entry, and note if it has run out."""
        if (limit := self._limits.get(step)) is None:
            return None
        if self._left(step, now_s) >= 1:
            return None
        if not limit:
            return math.inf
        if self.is_unknown(now_s):
            return self._unknown_s + DAY_S - now_s
        if step == len(self._names) - 1:
            self._ran_out_s = now_s
        return self._came_back_s[step][-limit] + DAY_S - now_s

    def is_unknown(self, now_s: float) -> bool:
        """Return whether some of the last day's entries may have gone unrecorded."""
        return now_s < self._unknown_s + DAY_S

    def is_scarce(self, now_s: float) -> bool:
        """Return whether the deepest state's budget has lately delayed a step, and is still low."""
        if now_s - self._ran_out_s > SCARCE_FOR_S:
            return False
        deepest = len(self._names) - 1
        return self._left(deepest, now_s) < self._limits[deepest] / 2

    def is_overdrawn(self, now_s: float) -> bool:
        """Return whether others' stops, or resumes, have gone beyond a limit."""
        return any(self._left(step, now_s) < 0 for step in self._limits)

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

    # What the device does

    def enter(self, state: int) -> None:
        """Charge each step down to this state, unless it has been charged already."""
        self._entered.update(self._limits.keys() & range(state))

    def stay_above(self, state: int) -> None:
        """Take back the steps beyond this state, which the device has surely not taken."""
        self._entered = {step for step in self._entered if step < state}

    def come_back_to(self, state: int, now_s: float) -> None:
        while self._entered and (step := max(self._entered)) >= state:
            self._entered.remove(step)
            times_s = self._came_back_s[step]
            times_s.append(max(now_s, times_s[-1]) if times_s else now_s)

    def pass_time(self, seconds: float) -> None:
        """Count time in which the device's clock has stood still."""
        for step, times_s in self._came_back_s.items():
            self._came_back_s[step] = deque(at_s - seconds for at_s in times_s)
        self._unknown_s -= seconds
        self._ran_out_s -= seconds

    # From one run to the next

    def worn(self, now_s: float) -> Worn:
        return Worn(
            {self._names[step]: self._ages_s(step, now_s) for step in self._limits},
            [self._names[step] for step in sorted(self._entered)],
            now_s - self._unknown_s if self.is_unknown(now_s) else math.inf,
        )

    def restore(self, worn: Worn, now_s: float) -> None:
        """From now on, allow no more at any time than that budget would, or than this one would."""
        self._unknown_s = max(self._unknown_s, now_s - worn.unknown_age_s)
        for step in self._limits if worn.ages_s else ():
            name = self._names[step]
            if name not in worn.ages_s:  # A renamed state wears the same drive.
                name = max(worn.ages_s, key=lambda each: len(worn.ages_s[each]))
            ours_s, theirs_s = sorted(self._ages_s(step, now_s)), sorted(worn.ages_s[name])
            ages_s = list(map(min, zip_longest(ours_s, theirs_s, fillvalue=math.inf)))
            self._came_back_s[step] = deque(now_s - age_s for age_s in reversed(ages_s))
            if name in worn.entered:
                self._entered.add(step)

    def worn_if_left(self, left: Mapping[str, float], age_s: float) -> Worn:
        """Return the worst that it can mean that so many entries were left so long ago."""
        ages_s = {}
        for step, limit in self._limits.items() if left else ():
            then = left.get(self._names[step], min(left.values()))
            spent = math.ceil(min(limit - then - 1e-6, limit, MOST_SUPPOSED))
            ages_s[self._names[step]] = [age_s] * spent
        return Worn(ages_s)

    def _ages_s(self, step: int, now_s: float) -> list[float]:
        return [max(now_s - at_s, 0.0) for at_s in self._last_day_s(step, now_s)]

    def _last_day_s(self, step: int, now_s: float) -> deque[float]:
        times_s = self._came_back_s[step]
        while times_s and times_s[0] + DAY_S <= now_s:
            times_s.popleft()
        return times_s

    def _left(self, step: int, now_s: float) -> int:
        spent = len(self._last_day_s(step, now_s)) + (step in self._entered)
        left = self._limits[step] - spent
        return min(left, 0) if self.is_unknown(now_s) else left
