"""The promise makes `auto:T` never worse than `timeout:T`, whatever the policy plans.

It keeps two credits against that timeout: spin-ups, and energy. Each period adds what the timeout
would have spent and takes away what was spent. A step is allowed only if no length of the period
could overdraw either, and the timeout's own steps always are. So neither credit falls below 0: the
excess since the start is at most the first credit, and over any run of periods at most the largest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from governor.core.baseline import Counterfactual, spent_by_plan, with_own_timers
from governor.core.policies.base import Leeway
from governor.core.profile import Profile

FIRST_CREDIT, MOST_CREDIT = 5.0, 10.0
RESERVE_WAKES = 3
"""A plan leaves this much energy untouched. With none, no early stop could ever earn more."""
PROMISE, SLOW_COMMAND = "promise", "slow_command"


class Credits(NamedTuple):
    spin_ups: float = FIRST_CREDIT
    waits: float = FIRST_CREDIT
    """Energy is counted in units of what waiting for one timeout costs."""


class Shortfall(NamedTuple):
    credit: str
    wait_s: float
    """After so long the timeout takes the step too, which makes it free."""


class Blame:
    """This keeps count of how long each other guard has delayed one period's plan."""

    def __init__(self) -> None:
        self._delayed_s: dict[str, float] = {}
        self._reason: str | None = None
        self._since_s = 0.0

    def pass_to(self, reason: str | None, now_s: float) -> None:
        if self._reason and now_s > self._since_s:
            self._delayed_s[self._reason] = (
                self._delayed_s.get(self._reason, 0) + now_s - self._since_s
            )
        self._reason, self._since_s = reason, now_s

    def split(self, joules: float, now_s: float) -> dict[str, float]:
        self.pass_to(self._reason, max(now_s, self._since_s))
        delayed_s = self._delayed_s or {SLOW_COMMAND: 1.0}
        return {reason: joules * s / sum(delayed_s.values()) for reason, s in delayed_s.items()}


class Promise:
    """Times are counted from the period's start."""

    def __init__(self, profile: Profile, timeout_s: float) -> None:
        self.timeout_s, self.credits = timeout_s, Credits()
        self._profile, self._states = profile, profile.states
        self._deepest = len(profile.states) - 1
        self.free_s = with_own_timers([timeout_s] * self._deepest, profile)
        """The timeout takes each step at these times, with the drive's own timers beside it."""
        self._step_watts: list[float] = profile.costs.step_watts.tolist()
        self.wait_joules = (profile.states[0].watts - profile.states[-1].watts) * timeout_s
        self.begin([math.inf] * self._deepest)

    @property
    def credit_joules(self) -> float:
        return self.credits.waits * self.wait_joules

    def leeway(self, is_rationed: bool) -> Leeway:
        """Return what the next period's plan may do about the deepest state."""
        (spin_ups, waits), wake_joules = self.credits, self._states[-1].wake_joules
        early_stops = min(spin_ups, self.credit_joules / wake_joules)
        spare_waits = max(waits - RESERVE_WAKES * wake_joules / self.wait_joules, 0)
        if early_stops < 1:  # only a wait can earn one, and half leaves enough for another try
            spare_waits = max(spare_waits, waits / 2)
        latest_s = math.inf if is_rationed else self.free_s[-1] + self.timeout_s * spare_waits
        return Leeway(spin_ups, early_stops, latest_s)

    def begin(self, plan_s: Sequence[float], is_rationed: bool = False) -> list[float]:
        """Return the plan, brought forward where the energy credit could not pay for its wait.

        Where the timeout outruns the wear budget, any wait beyond it is that guard's doing.
        """
        late_s = 0 if is_rationed else self.timeout_s * self.credits.waits
        plan_s = [min(at_s, s + late_s) for at_s, s in zip(plan_s, self.free_s, strict=True)]
        self._allowed_s, joules = [], self.credit_joules
        for step, (at_s, free_s) in enumerate(zip(plan_s, self.free_s, strict=True)):
            # An early step loses most in a period that then ends at once.
            has_spin_up = step + 1 < self._deepest or self.credits.spin_ups >= 1
            can_afford = has_spin_up and joules >= self._states[step + 1].wake_joules
            self._allowed_s.append(at_s if can_afford else max(at_s, free_s))
            joules -= self._step_watts[step] * max(at_s - free_s, 0)
        self._timeout = Counterfactual(self._profile, [self.timeout_s] * len(plan_s))
        self._billed_s = self._joules = 0.0
        self._stops = 0
        return plan_s

    def shortfall(self, shallow: int, deep: int, idle_s: float) -> Shortfall | None:
        """Return the credit that a step lacks. A wake in mid-period can leave less than planned."""
        self.bill(shallow, idle_s)
        theirs, free_in_s = self._timeout.spent(idle_s), self._timeout.enters_in_s(deep, idle_s)
        spin_ups = self.credits.spin_ups + theirs.entries[-1] - self._stops
        joules = self.credit_joules + theirs.joules - self._joules
        price_joules = self._states[deep].wake_joules - self._states[shallow].wake_joules
        is_refused = idle_s < self.free_s[deep - 1] == self._allowed_s[deep - 1]
        if deep == self._deepest and spin_ups < 1:
            lacking = "spin-up"
        elif free_in_s > 0 and (is_refused or joules < price_joules):
            lacking = "energy"
        else:
            return None
        return Shortfall(lacking, free_in_s if free_in_s > 0 else math.inf)

    def bill(self, state: int, idle_s: float) -> None:
        if idle_s > self._billed_s:
            self._joules += self._states[state].watts * (idle_s - self._billed_s)
            self._billed_s = idle_s

    def deepen(self, shallow: int, deep: int) -> None:
        self._joules += self._states[deep].wake_joules - self._states[shallow].wake_joules
        self._stops += shallow < deep == self._deepest

    def woken(self, *, keeps_waking: bool) -> None:
        self._timeout.wake(self._billed_s, keeps_waking=keeps_waking)

    def slept_unasked(self) -> None:
        """No step of the plan took it to its deepest state, so the timeout has it there too."""
        self._timeout.give_head_start(self._billed_s)

    def finish(self) -> None:
        self.credits = self.outcome_now()[0]

    def outcome_now(self) -> tuple[Credits, float]:
        """Return the credits if the period ended now, and what other guards' delays have cost."""
        return self._outcome(self._billed_s, self._joules, self._stops)

    def credits_at_worst(self, state: int) -> Credits:
        """Return the least that the period can leave, which is what a daemon has to store."""
        idle_s, joules, outcomes = self._billed_s, self._joules, [self.outcome_now()[0]]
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


def _capped(credit: float) -> float:
    return min(max(credit, 0.0), MOST_CREDIT)
