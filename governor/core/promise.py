"""The guard that makes `auto:T` never worse than `timeout:T`, whatever the policy plans.

It keeps two credits against that timeout: spin-ups, and energy. Each period adds what the timeout
would have spent and takes away what was spent. A step is allowed only if no length of the period
could overdraw either, and stopping at T always is. So neither credit falls below 0: the excess
since the start is at most the first credit, and over any run of periods at most the largest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from governor.core.baseline import Counterfactual, spent_by_plan
from governor.core.guards import Hold
from governor.core.policies.base import Leeway
from governor.core.profile import Profile
from governor.core.units import show_duration

FIRST_CREDIT, MOST_CREDIT = 5.0, 10.0
RESERVE_WAKES = 3
"""The energy that a plan leaves untouched. With none, no early stop could ever earn more."""
PROMISE, SLOW_COMMAND = "promise", "slow_command"


class Credits(NamedTuple):
    spin_ups: float = FIRST_CREDIT
    waits: float = FIRST_CREDIT
    """Energy, in units of what waiting for one timeout costs."""


class Promise:
    """Times are counted from the period's start."""

    def __init__(self, profile: Profile, timeout_s: float) -> None:
        self.timeout_s, self.credits = timeout_s, Credits()
        self._profile, self._states = profile, profile.states
        self._deepest = len(profile.states) - 1
        self.wait_joules = (profile.states[0].watts - profile.states[-1].watts) * timeout_s
        self.begin([math.inf] * self._deepest)

    @property
    def credit_joules(self) -> float:
        return self.credits.waits * self.wait_joules

    def leeway(self, is_rationed: bool) -> Leeway:
        """What the next period's plan may do about the deepest state."""
        reserve_waits = RESERVE_WAKES * self._states[-1].wake_joules / self.wait_joules
        spare_waits = math.inf if is_rationed else max(self.credits.waits - reserve_waits, 0)
        may_be_early = self._can_afford(self._deepest)
        return Leeway(self.credits.spin_ups, may_be_early, self.timeout_s * (1 + spare_waits))

    def begin(self, plan_s: Sequence[float], is_rationed: bool = False) -> list[float]:
        """The plan, brought forward where the energy credit could not pay for its wait.

        Where the timeout outruns the wear budget, any wait beyond it is that guard's doing.
        """
        timeout_s = self.timeout_s
        latest_s = timeout_s if is_rationed else timeout_s * (1 + self.credits.waits)
        plan_s = [min(at_s, latest_s) for at_s in plan_s]
        self._allowed_s = [
            at_s if self._can_afford(state) else max(at_s, timeout_s)
            for state, at_s in enumerate(plan_s, 1)
        ]
        self._timeout = Counterfactual(self._profile, [timeout_s] * len(plan_s), own_timers=False)
        self._billed_s = self._joules = 0.0
        self._stops = 0
        return plan_s

    def hold(self, shallow: int, deep: int, idle_s: float) -> Hold | None:
        self.bill(shallow, idle_s)
        theirs, stops_in_s = self._timeout.spent(idle_s), self._timeout.stops_in_s(idle_s)
        spin_ups = self.credits.spin_ups + theirs.entries[-1] - self._stops
        joules = self.credit_joules + theirs.joules - self._joules
        price_joules = self._states[deep].wake_joules - self._states[shallow].wake_joules
        if deep == self._deepest and spin_ups < 1:
            lacking = "spin-up"
        elif stops_in_s > 0 and not (self._can_afford(deep) and joules >= price_joules):
            lacking = "energy"
        else:
            return None
        detail = f"it has no {lacking} to spare over a timeout of {show_duration(self.timeout_s)}"
        return Hold(PROMISE, detail, stops_in_s if stops_in_s > 0 else math.inf)

    def bill(self, state: int, idle_s: float) -> None:
        if idle_s > self._billed_s:
            self._joules += self._states[state].watts * (idle_s - self._billed_s)
            self._billed_s = idle_s

    def deepen(self, shallow: int, deep: int) -> None:
        self._joules += self._states[deep].wake_joules - self._states[shallow].wake_joules
        self._stops += deep == self._deepest

    def woken(self, *, keeps_waking: bool) -> None:
        self._timeout.wake(self._billed_s, keeps_waking=keeps_waking)

    def slept_unasked(self) -> None:
        """No step of the plan took it to its deepest state, so the timeout has it there too."""
        self._timeout.give_head_start(self._billed_s)

    def finish(self) -> float:
        """Settle the credits. Returns the joules that others cost by holding the plan back."""
        self.credits, excess_joules = self._outcome(self._billed_s, self._joules, self._stops)
        return excess_joules

    def credits_now(self) -> Credits:
        """As they would be if the period ended now."""
        return self._outcome(self._billed_s, self._joules, self._stops)[0]

    def credits_at_worst(self, state: int) -> Credits:
        """However long the period goes on. What a daemon that may be killed has to store."""
        idle_s, joules, outcomes = self._billed_s, self._joules, [self.credits_now()]
        for deep in range(state + 1, self._deepest + 1):
            at_s, shallow = max(self._allowed_s[deep - 1], idle_s), self._states[deep - 1]
            joules += shallow.watts * (at_s - idle_s)
            joules += self._states[deep].wake_joules - shallow.wake_joules
            idle_s = at_s
            outcomes.append(self._outcome(idle_s, joules, self._stops + (deep == self._deepest))[0])
        return Credits(*map(min, zip(*outcomes, strict=True)))

    def _outcome(self, idle_s: float, joules: float, stops: int) -> tuple[Credits, float]:
        theirs, excess_joules = self._timeout.spent(idle_s), 0.0
        if joules > theirs.joules:
            # Only gains pay for what the plan would not have cost: empty credits stay empty.
            planned = spent_by_plan(self._profile, self._allowed_s, idle_s)
            excess_joules = max(joules - max(planned.joules, theirs.joules), 0.0)
        spin_ups = self.credits.spin_ups + theirs.entries[-1] - stops
        waits = self.credits.waits + (theirs.joules - joules + excess_joules) / self.wait_joules
        paid_joules = min(excess_joules, max(waits - FIRST_CREDIT, 0.0) * self.wait_joules)
        waits -= paid_joules / self.wait_joules
        return Credits(_capped(spin_ups), _capped(waits)), excess_joules - paid_joules

    def _can_afford(self, state: int) -> bool:
        """Whether the credits cover entering it early in a period that then ends at once."""
        has_spin_up = state < self._deepest or self.credits.spin_ups >= 1
        return has_spin_up and self.credit_joules >= self._states[state].wake_joules


def _capped(credit: float) -> float:
    return min(max(credit, 0.0), MOST_CREDIT)
