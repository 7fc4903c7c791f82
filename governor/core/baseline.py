"""A baseline is what the user had before, and no guard binds it."""

import math
from collections.abc import Sequence
from enum import StrEnum
from itertools import accumulate, zip_longest
from typing import NamedTuple

from governor.core.curve import AnyCurve
from governor.core.profile import Profile
from governor.core.units import DAY_S

HEAD_START_S = DAY_S
"""A device that is found asleep counts as idle for this long already."""


class AfterWake(StrEnum):
    """A timeout does one of these when something has woken the device without I/O."""

    STAY_AWAKE = "stay-awake"
    """It cannot see that, and has made its one stop. So does hd-idle."""
    RESTART = "restart"
    """It runs again from the wake. So does a drive's own timer."""
    REPEAT = "repeat"
    """It sends its stop again each time that it has run out. So does `hd-idle -I`."""


class Spent(NamedTuple):
    joules: float
    entries: Sequence[float]
    """Each step was taken so many times."""
    asleep_s: float = 0.0


def with_own_timers(timeouts_s: Sequence[float], profile: Profile) -> list[float]:
    """Return when each step is taken if the drive's own timers run beside these timeouts."""
    pairs = zip(timeouts_s, profile.states[1:], strict=True)
    first_s = [at_s if s.own_timer_s is None else min(at_s, s.own_timer_s) for at_s, s in pairs]
    return no_later_than_deeper(first_s)


def no_later_than_deeper(plan_s: Sequence[float]) -> list[float]:
    """A step to a deeper state takes the shallower ones along."""
    return list(accumulate(reversed(plan_s), min))[::-1]


def spent_by_plan(profile: Profile, plan_s: Sequence[float], idle_s: float) -> Spent:
    """Work out `Costs.plan_joules` for one period, in plain floats, which are much faster."""
    joules, entries = profile.states[-1].watts * idle_s, []
    for step, (step_watts, step_joules) in enumerate(profile.costs.steps):
        entries.append(is_taken := plan_s[step] <= idle_s)
        joules += step_watts * (plan_s[step] if is_taken else idle_s)
        joules += step_joules * is_taken
    return Spent(joules, entries, max(idle_s - plan_s[-1], 0.0))


class Counterfactual:
    """This is one period under a baseline: fixed timeouts, or the expectation of a curve."""

    def __init__(
        self,
        profile: Profile,
        baseline: Sequence[float] | AnyCurve,
        after_wake: AfterWake = AfterWake.STAY_AWAKE,
    ) -> None:
        self._profile, self._baseline, self._after_wake = profile, baseline, after_wake
        self._origin_s = 0.0
        self._before: Spent | None = None
        self._curve: AnyCurve | None = None
        self._deepest_sure = len(profile.states) - 1
        if isinstance(baseline, Sequence):
            self._follow(baseline)
        else:
            self._curve = baseline

    @property
    def is_untouched(self) -> bool:
        """Nothing has happened to it, so it can serve for another period."""
        return self._before is None

    def spent(self, idle_s: float) -> Spent:
        return self._with_before(self._leg(idle_s - self._origin_s))

    def enters_in_s(self, state: int, idle_s: float) -> float:
        """Return the time until its timeout for this state, which is 0 or less once it is there."""
        return self._plan_s[state - 1] - (idle_s - self._origin_s)

    def is_asleep(self, idle_s: float) -> float:
        """Return the chance that it is in the deepest state, which for a timeout is 0 or 1."""
        if self._curve:
            return float(self._curve.entries(idle_s - self._origin_s)[-1])
        return float(self.enters_in_s(len(self._plan_s), idle_s) <= 0)

    def give_head_start(self, idle_s: float) -> None:
        """It has long been idle, but what that cost is not counted."""
        so_far = self.spent(idle_s)
        self._origin_s -= HEAD_START_S
        self._go_on_from(so_far, idle_s)

    def stop(self, idle_s: float) -> None:
        """Something else has stopped the device, and would have done so under any baseline."""
        timeouts_s = self._running_timeouts_s()
        before, since_s = self.spent(idle_s), idle_s - self._origin_s
        steps_left = [1 - taken for taken in self._leg(since_s).entries]
        joules = float(self._profile.costs.step_joules @ steps_left)
        self._curve = None
        self._follow([min(at_s, since_s) for at_s in timeouts_s])
        self._go_on_from(_sum(before, Spent(joules, steps_left)), idle_s)

    def wake(self, idle_s: float, unseen_s: float, *, keeps_waking: bool) -> None:
        """Something woke the device without I/O, at most `unseen_s` ago.

        If that `keeps_waking` it, no stop is of any use.
        """
        if self.is_asleep(idle_s) >= 0.5 > self.is_asleep(max(idle_s - unseen_s, self._origin_s)):
            return  # It may have stopped the device only after the wake, so it is left asleep.
        since_s, first_s = idle_s - self._origin_s, _timeouts_of(self._baseline)
        if keeps_waking:
            left_s = [math.inf] * len(first_s)
        elif self._after_wake is AfterWake.RESTART:
            left_s = list(first_s)
        elif self._after_wake is AfterWake.REPEAT:
            left_s = [at_s and at_s - idle_s % at_s for at_s in first_s]
        else:  # Only a stop that is still to come is made.
            running_s = self._running_timeouts_s()
            left_s = [at_s - since_s if at_s > since_s else math.inf for at_s in running_s]
        self._before, self._origin_s, self._curve = self.spent(idle_s), idle_s, None
        self._follow(left_s)

    def doubt_steps(self, idle_s: float, deepest_sure: int) -> None:
        """Those beyond this state are made, but from now on save nothing that could be claimed."""
        so_far = self.spent(idle_s)
        self._follow(self._running_timeouts_s())
        self._curve, self._deepest_sure = None, deepest_sure
        self._go_on_from(so_far, idle_s)

    def _leg(self, since_s: float) -> Spent:
        """Return what it has spent since the period began, or since it was last woken."""
        if self._curve:
            joules, entries = self._curve.cost(since_s), self._curve.entries(since_s).tolist()
            more = Spent(float(joules), entries, max(since_s - self._curve.plan(0.5)[-1], 0.0))
        else:
            more = spent_by_plan(self._profile, self._plan_s, since_s)
        if self._deepest_sure < len(more.entries):
            more = Spent(more.joules + self._unproven_joules(since_s), more.entries)
        return more

    def _running_timeouts_s(self) -> Sequence[float]:
        return _timeouts_of(self._curve or self._timeouts_s)

    def _unproven_joules(self, since_s: float) -> float:
        """Return what the doubted steps would save, with the shallower ones they take along."""
        sure = self._deepest_sure
        doubted_s = min(self._timeouts_s[sure:])
        earlier_s = [at_s if at_s < doubted_s else math.inf for at_s in self._timeouts_s]
        proven_s = with_own_timers(earlier_s, self._profile)[:sure]
        steps = zip_longest(proven_s, self._plan_s, fillvalue=math.inf)
        late_s = [min(by_s, since_s) - min(at_s, since_s) for by_s, at_s in steps]
        return float(self._profile.costs.step_watts @ late_s)

    def _go_on_from(self, so_far: Spent, idle_s: float) -> None:
        self._before = self._with_before(_sum(so_far, self.spent(idle_s), -1))

    def _with_before(self, more: Spent) -> Spent:
        return more if self._before is None else _sum(self._before, more)

    def _follow(self, timeouts_s: Sequence[float]) -> None:
        self._timeouts_s, self._plan_s = timeouts_s, with_own_timers(timeouts_s, self._profile)


def _timeouts_of(baseline: Sequence[float] | AnyCurve) -> Sequence[float]:
    """A curve's median plan stands for it."""
    return baseline if isinstance(baseline, Sequence) else baseline.plan(0.5).tolist()


def _sum(one: Spent, other: Spent, sign: int = 1) -> Spent:
    entries = [a + sign * b for a, b in zip(one.entries, other.entries, strict=True)]
    return Spent(one.joules + sign * other.joules, entries, one.asleep_s + sign * other.asleep_s)
