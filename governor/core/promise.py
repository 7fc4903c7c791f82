"""The promise makes `auto:T` never worse than `timeout:T`, whatever the policy plans.

It keeps two credits against that timeout: spin-ups, and energy. Each period adds what the timeout
would have spent and takes away what was spent. A step is allowed only if no length of the period
could overdraw either, and the timeout's own steps always are. So neither credit falls below 0: the
excess since the start is at most the first credit, and over any run of periods at most the largest.

The timeout knows no groups. So waiting for the other disks of a group is a wait like any other, and
waking with them is a bet: the next stop costs a spin-up, unless the disk is used before it.

For example, a member of a group begins with five spin-ups and five waits. Its own plans may use one
spin-up, and the waits beyond what four lost bets would cost. The rest is kept for bets.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from governor.core.baseline import AfterWake, Counterfactual, spent_by_plan, with_own_timers
from governor.core.policies.base import Leeway
from governor.core.profile import Profile

FIRST_CREDIT, MOST_CREDIT = 5.0, 10.0
RESERVE_WAKES = 3
"""A plan leaves this much energy untouched. With none, no early stop could ever earn more."""
RESERVE_BETS = 4
"""A member of a group keeps enough for so many bets, since it can hardly earn spin-ups back."""
MOST_BET_WAITS = 3.0
"""Under a short timeout a lost bet costs more than all the credit, and an array would never wake
as one. So no more than this is asked for or kept back, and what a loss costs beyond is owned up."""
LONGEST_LEAD_S = 60.0
"""A read across an array reaches its last member within so long."""
TRIFLE_JOULES = 360.0
"""Every command takes a moment, and so small an excess is not news."""


class Credits(NamedTuple):
    spin_ups: float = FIRST_CREDIT
    waits: float = FIRST_CREDIT
    """Energy is counted in units of what waiting for one timeout costs."""


class Terms(NamedTuple):
    """These facts of a device bear on the comparison with a timeout."""

    after_wake: AfterWake = AfterWake.STAY_AWAKE
    is_in_group: bool = False


class Outcome(NamedTuple):
    credits: Credits
    excess_joules: float
    """Other guards, a request to sleep or a lost bet have cost this much beyond the promise."""
    excess_spin_ups: float
    """Only a request to sleep can cost one."""


class Shortfall(NamedTuple):
    credit: str
    wait_s: float
    """After so long the timeout takes the step too, which makes it free."""


class Promise:
    """Times are counted from the period's start.

    The credits are as they stood when the plan was last made. All that is spent from then on is
    counted beside them, until `finish` takes it in.
    """

    def __init__(self, profile: Profile, timeout_s: float, terms: Terms) -> None:
        self.timeout_s, self.credits = timeout_s, Credits()
        self._profile, self._states, self._after_wake = profile, profile.states, terms.after_wake
        self._deepest = len(profile.states) - 1
        self.free_s = with_own_timers([timeout_s] * self._deepest, profile)
        """The timeout takes each step at these times, with the drive's own timers beside it."""
        self._step_watts, self._step_joules = zip(*profile.costs.steps, strict=True)
        after_bet_s = profile.costs.floors_s.clip(min(timeout_s, LONGEST_LEAD_S))
        self._after_bet_s: list[float] = after_bet_s.tolist()
        """After a bet each step waits so long at least, so that the read can still come."""
        self.wait_joules = (profile.states[0].watts - profile.states[-1].watts) * timeout_s
        waiting_joules = float(profile.costs.step_watts @ after_bet_s)
        self._wake_waits = self._states[-1].wake_joules / self.wait_joules
        loss_waits = self._wake_waits + waiting_joules / self.wait_joules
        # A lost bet must leave enough for an early stop, or no energy could be earned again.
        self._bet_waits = min(loss_waits + self._wake_waits, MOST_BET_WAITS)
        bets = RESERVE_BETS if terms.is_in_group else 0
        self._reserve = Credits(bets, min(bets * loss_waits, MOST_BET_WAITS))
        self._timeout = self._new_timeout()
        self.begin([math.inf] * self._deepest)

    @property
    def credit_joules(self) -> float:
        return self.credits.waits * self.wait_joules

    def can_stop_early(self, credits: Credits) -> bool:
        return self._early_stops(credits) >= 1

    def can_bet(self, credits: Credits, state: int) -> bool:
        """Return whether these credits allow a wake from this state that may be in vain."""
        has_spin_up = state < self._deepest or credits.spin_ups >= 1
        return has_spin_up and credits.waits >= self._bet_waits - 1e-9

    # Planning

    def leeway(self, is_rationed: bool) -> Leeway:
        """Return what the next period's plan may do about the deepest state."""
        spin_ups, waits = map(_beyond, self.credits, self._reserve)
        early_stops = self._early_stops(self.credits)
        spare_waits = _beyond(waits, RESERVE_WAKES * self._wake_waits)
        if early_stops < 1:  # Only a wait can earn one, and half leaves enough for another try.
            spare_waits = max(spare_waits, waits / 2)
        latest_s = math.inf if is_rationed else self.free_s[-1] + self.timeout_s * spare_waits
        return Leeway(spin_ups, early_stops, latest_s)

    def begin(self, plan_s: Sequence[float], is_rationed: bool = False) -> list[float]:
        """Start a period, and return its plan as `plan` does."""
        if not self._timeout.is_untouched:
            self._timeout = self._new_timeout()
        self._billed_s = self._joules = self._their_joules = self._their_stops = 0.0
        self._stops = self._asked_stops = 0
        self._bet_s = -math.inf
        return self.plan(plan_s, 0, is_rationed)

    def plan(self, plan_s: Sequence[float], state: int, is_rationed: bool) -> list[float]:
        """Return the plan from this state on, brought forward where its wait cannot be paid for.

        Where the timeout outruns the wear budget, any wait beyond it is that guard's doing.
        """
        now_s, steps = self._billed_s, range(state, self._deepest)
        self._planned_s, self._planned_in = now_s, state
        # The timeout's steps so far have been credited, so taking them too must be paid for.
        owed_joules = sum(self._step_joules[j] for j in steps if now_s and self.free_s[j] <= now_s)
        joules = self.credit_joules - owed_joules
        spare_waits = _beyond(joules / self.wait_joules, self._reserve.waits)
        late_s = 0 if is_rationed else self.timeout_s * spare_waits
        plan_s, self._allowed_s = list(plan_s), [0.0] * self._deepest
        for step in steps:
            free_s = max(self.free_s[step], now_s)
            latest_s = max(free_s + late_s, self._bet_s + self._after_bet_s[step])
            plan_s[step] = at_s = min(plan_s[step], latest_s)
            # An early step loses most in a period that then ends at once.
            has_spin_up = step + 1 < self._deepest or self.can_stop_early(self.credits)
            can_afford = has_spin_up and joules >= self._states[step + 1].wake_joules
            self._allowed_s[step] = max(at_s, now_s if can_afford else free_s)
            joules -= self._step_watts[step] * max(at_s - free_s, 0)
        return plan_s

    def shortfall(self, shallow: int, deep: int, idle_s: float) -> Shortfall | None:
        """Return the credit that a step lacks. A wake in mid-period can leave less than planned."""
        self.bill(shallow, idle_s)
        their_joules, their_stops = self._theirs(idle_s)
        free_in_s = self._timeout.enters_in_s(deep, idle_s)
        spin_ups = self.credits.spin_ups + their_stops - self._stops
        joules = self.credit_joules + their_joules - self._joules
        price_joules = self._states[deep].wake_joules - self._states[shallow].wake_joules
        is_refused = idle_s < self.free_s[deep - 1] == self._allowed_s[deep - 1]
        if free_in_s > 0:  # Only a stop that the timeout has made too may draw on the reserve.
            spin_ups = self._spare_spin_ups(Credits(spin_ups, self.credits.waits))
        if deep == self._deepest and spin_ups < 1:
            lacking = "spin-ups"
        elif free_in_s > 0 and (is_refused or joules < price_joules):
            lacking = "energy"
        else:
            return None
        return Shortfall(lacking, free_in_s if free_in_s > 0 else math.inf)

    # What happens

    def bill(self, state: int, idle_s: float) -> None:
        if idle_s > self._billed_s:
            self._joules += self._states[state].watts * (idle_s - self._billed_s)
            self._billed_s = idle_s

    def deepen(self, shallow: int, deep: int, *, is_asked: bool) -> None:
        self._joules += self._states[deep].wake_joules - self._states[shallow].wake_joules
        if shallow < deep == self._deepest:
            self._stops += 1
            self._asked_stops += is_asked

    def bet(self) -> None:
        """Note that the device has been woken for its group."""
        self._bet_s = self._billed_s

    def woken(self, unseen_s: float, *, keeps_waking: bool) -> None:
        self._timeout.wake(self._billed_s, unseen_s, keeps_waking=keeps_waking)

    def stop_timeout(self) -> None:
        self._timeout.stop(self._billed_s)

    def give_head_start(self) -> None:
        self._timeout.give_head_start(self._billed_s)

    @property
    def has_bet(self) -> bool:
        return self._bet_s > -math.inf

    @property
    def is_timeout_asleep(self) -> bool:
        return bool(self._timeout.is_asleep(self._billed_s))

    @property
    def has_timeout_given_up(self) -> bool:
        """It was woken without I/O, and will make no further stop in this period."""
        return self._timeout.enters_in_s(self._deepest, self._billed_s) == math.inf

    def level(self, *, is_asleep: bool) -> None:
        """Let neither side gain a spin-up by being the only one that is asleep just now."""
        self._stops += self.is_timeout_asleep - is_asleep
        self._asked_stops = max(self._asked_stops - is_asleep, 0)

    # What comes of it

    def finish(self) -> Outcome:
        """Take all that has been spent so far into the credits."""
        outcome = self.outcome_now()
        self.credits = outcome.credits
        self._their_joules, entries, _ = self._timeout.spent(self._billed_s)
        self._their_stops, self._joules = entries[-1], 0.0
        self._stops = self._asked_stops = 0
        return outcome

    def win_bet(self) -> Outcome:
        """After `finish`, keep the seconds by which a wake was early from ruling out the next bet.

        They are owned up as an excess instead, since a stripe may never earn them back.
        """
        lead_s = min(self._billed_s - self._bet_s, LONGEST_LEAD_S)
        waits = min(lead_s / self.timeout_s, _beyond(self._bet_waits, self.credits.waits))
        self.credits = self.credits._replace(waits=self.credits.waits + waits)
        return Outcome(self.credits, waits * self.wait_joules, 0)

    def outcome_now(self) -> Outcome:
        """Return the outcome if the period ended now."""
        return self._outcome(self._billed_s, self._joules, self._stops)

    def credits_at_worst(self, state: int) -> Credits:
        """Return the least that the period can leave, which is what a daemon has to store."""
        idle_s, joules, outcomes = self._billed_s, self._joules, [self.outcome_now().credits]
        for deep in range(state + 1, self._deepest + 1):
            at_s, shallow = max(self._allowed_s[deep - 1], idle_s), self._states[deep - 1]
            joules += shallow.watts * (at_s - idle_s) + self._step_joules[deep - 1]
            idle_s, stops = at_s, self._stops + (deep == self._deepest)
            outcomes.append(self._outcome(idle_s, joules, stops).credits)
        return Credits(*map(min, zip(*outcomes, strict=True)))

    def _early_stops(self, credits: Credits) -> float:
        """Return how many early stops in vain these credits could pay for, beside the reserve."""
        return min(self._spare_spin_ups(credits), credits.waits / self._wake_waits)

    def _spare_spin_ups(self, credits: Credits) -> float:
        spin_ups = credits.spin_ups - self._reserve.spin_ups
        if credits.waits < self._reserve.waits:  # Only an early stop can earn a bet's energy back.
            return max(spin_ups, min(credits.spin_ups, 1))
        return spin_ups

    def _new_timeout(self) -> Counterfactual:
        return Counterfactual(self._profile, [self.timeout_s] * self._deepest, self._after_wake)

    def _outcome(self, idle_s: float, joules: float, stops: int) -> Outcome:
        (their_joules, their_stops), excess_joules = self._theirs(idle_s), 0.0
        if joules > their_joules:
            # Only gains pay for what the plan would not have cost: empty credits stay empty.
            excess_joules = max(joules - max(self._planned_joules(idle_s), their_joules), 0.0)
        excess_spin_ups = min(self._asked_stops, max(stops - their_stops, 0))
        spin_ups = self.credits.spin_ups + their_stops - stops + excess_spin_ups
        waits = self.credits.waits + (their_joules - joules + excess_joules) / self.wait_joules
        paid_joules = min(excess_joules, max(waits - FIRST_CREDIT, 0.0) * self.wait_joules)
        waits -= paid_joules / self.wait_joules
        overdrawn_joules = max(-waits, 0.0) * self.wait_joules
        credits = Credits(_capped(spin_ups), _capped(waits))
        return Outcome(credits, excess_joules - paid_joules + overdrawn_joules, excess_spin_ups)

    def _theirs(self, idle_s: float) -> tuple[float, float]:
        """Return the timeout's joules and stops since the plan was made."""
        joules, entries, _ = self._timeout.spent(idle_s)
        return joules - self._their_joules, entries[-1] - self._their_stops

    def _planned_joules(self, idle_s: float) -> float:
        plan_s = [max(at_s - self._planned_s, 0.0) for at_s in self._allowed_s]
        joules = spent_by_plan(self._profile, plan_s, idle_s - self._planned_s).joules
        return joules - self._states[self._planned_in].wake_joules


def _beyond(credit: float, reserve: float) -> float:
    return max(credit - reserve, 0.0)


def _capped(credit: float) -> float:
    return min(max(credit, 0.0), MOST_CREDIT)
