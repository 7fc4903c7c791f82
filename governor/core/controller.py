"""One device's decisions: plan, guard, account, learn. The daemon and replays both drive it."""

import math
from dataclasses import dataclass, field
from random import Random

from governor.core.belief import Belief, Evidence
from governor.core.costs import Costs
from governor.core.guards import Hold, WearBudget
from governor.core.ledger import Ledger, Totals
from governor.core.policies.base import Outlook, Policy
from governor.core.policies.fixed import RulePolicy
from governor.core.policies.rules import Classic
from governor.core.profile import Profile


@dataclass(slots=True)
class Period:
    """The running period. `plan_s[j]` is for state j + 1, counted from `start_s`."""

    start_s: float
    predicted_s: float | None
    outlook: Outlook
    plan_s: list[float]
    holds: dict[int, tuple[Hold, float]] = field(default_factory=dict)
    """For each state that is held back: why, and until when."""
    counted: set[str] = field(default_factory=set)
    """The reasons for which the ledger has counted this period as held."""


class Controller:
    """Times are seconds on any clock that never steps. States are indices into the profile."""

    def __init__(
        self,
        profile: Profile,
        policy: Policy,
        *,
        now_s: float,
        seed: int | None,
        costs: Costs | None = None,
        baseline: Policy | None = None,
        totals: Totals | None = None,
    ) -> None:
        self.profile, self.policy, self.baseline = profile, policy, baseline
        self.wear = WearBudget(profile, now_s)
        self.ledger = Ledger(profile, totals or Totals())
        self.belief = Belief()
        self.period: Period | None = None
        self._rng = Random(seed)
        self._fallback = RulePolicy(costs or profile.costs, Classic())
        self._floors_s: list[float] = profile.costs.floors_s.tolist()

    @property
    def state(self) -> int:
        return self.belief.state

    def begin(self, now_s: float, local_s: float, predicted_s: float | None) -> Period:
        """Start a period. With no prediction, `classic` stands in for a policy that needs one."""
        outlook = Outlook(predicted_s or 0.0, local_s, self.wear.used(now_s))
        curve = self._able(self.policy, predicted_s).curve(outlook)
        plan_s = curve.plan(1 - self._rng.random()).tolist()
        self.period = Period(now_s, predicted_s, outlook, plan_s)
        # A baseline stands for what the user had before, which knew nothing of wear.
        baseline = self.baseline and self._able(self.baseline, predicted_s)
        unguarded = Outlook(outlook.predicted_s, local_s)
        self.ledger.begin(baseline.curve(unguarded) if baseline else None, is_asleep=self.state > 0)
        return self.period

    def next_step(self) -> tuple[int, float] | None:
        """The next state to ask `step` about, and when. The deepest one wins a tie."""
        if (period := self.period) is None:
            return None
        best, best_s, allowed_s = None, math.inf, -math.inf
        for state in range(self.state + 1, len(self.profile.states)):
            # A deeper state includes the shallower ones' wear, so their holds bind it too.
            if held := period.holds.get(state):
                allowed_s = max(allowed_s, held[1])
            due_s = max(period.start_s + period.plan_s[state - 1], allowed_s)
            if due_s <= best_s and due_s < math.inf:
                best, best_s = state, due_s
        return None if best is None else (best, best_s)

    def step(self, now_s: float) -> int | None:
        """The deepest state that the plan, the floors and the wear budget now allow."""
        period, target = self._running(), None
        for state in range(self.state + 1, len(self.profile.states)):
            held = period.holds.get(state)
            if now_s < period.start_s + period.plan_s[state - 1] or (held and now_s < held[1]):
                break
            if hold := self._floor(state, now_s) or self.wear.hold(state - 1, now_s):
                self.hold(state, hold, now_s)
                break
            period.holds.pop(state, None)
            target = state
        return target

    def hold(self, state: int, hold: Hold, now_s: float) -> None:
        """Put off this state, and all deeper ones."""
        period = self._running()
        # Time must pass, or a wait below the clock's resolution would be asked about for ever.
        period.holds[state] = (hold, max(now_s + hold.retry_s, math.nextafter(now_s, math.inf)))
        if hold.reason not in period.counted:
            period.counted.add(hold.reason)
            self.ledger.totals.holds[hold.reason] += 1

    def lift(self, reason: str) -> None:
        """Ask again at once about the steps that were held for this reason."""
        if period := self.period:
            period.holds = {s: held for s, held in period.holds.items() if held[0].reason != reason}

    def hurry(self) -> None:
        """Plan every step for now, and ask every guard again."""
        period = self._running()
        period.plan_s = [0.0] * len(period.plan_s)
        period.holds.clear()

    def spend(self, state: int, now_s: float, entries: float = 1) -> None:
        """Charge the wear of going to a state. It is charged before the device is told."""
        for step in range(self.state, state):
            self.wear.spend(step, now_s, entries)

    def entered(self, state: int, now_s: float, evidence: Evidence = Evidence.PLAN) -> None:
        """The device has gone to this state."""
        before = self.belief
        if self.period:
            self.ledger.bill(before.state, now_s - self.period.start_s)
        if state > before.state:
            self.ledger.deepen(before.state, state)
        self.belief = Belief(state, evidence, before.needs_wake)

    def found(self, state: int, now_s: float, evidence: Evidence) -> None:
        """The device turns out to be in this state, where no step has put it."""
        if self.belief.is_first_hand or state <= self.state:
            self.spend(state, now_s)
            self.entered(state, now_s, evidence)
        else:  # it has been there for who knows how long
            self.settle(now_s)
            self.ledger.give_head_start()
            self.belief = Belief(state, evidence, self.belief.needs_wake)

    def settle(self, now_s: float) -> None:
        """Bring the ledger up to this moment."""
        if self.period:
            self.ledger.bill(self.state, now_s - self.period.start_s)
            self.ledger.bill_baseline()

    def end(self, length_s: float) -> None:
        """Activity has ended the period, and woken the device."""
        period = self._running()
        self.ledger.bill(self.state, length_s)
        self.ledger.bill_baseline()
        self.ledger.finish(length_s, period.predicted_s)
        self.period = None
        self.entered(0, period.start_s + length_s, Evidence.ACTIVITY)
        for policy in (self.policy, self.baseline):
            if policy and self._able(policy, period.predicted_s) is policy:
                policy.learn(period.outlook, length_s)

    def abandon(self, now_s: float) -> None:
        """The period's end will never be known. Nothing is learned, and the state stands."""
        self.settle(now_s)
        self.period = None

    def _floor(self, state: int, now_s: float) -> Hold | None:
        floor_s = self._floors_s[state - 1]
        if (left_s := self._running().start_s + floor_s - now_s) <= 0:
            return None
        return Hold("not_before", f"{self.profile.names[state]} waits for {floor_s:g} s", left_s)

    def _able(self, policy: Policy, predicted_s: float | None) -> Policy:
        return self._fallback if predicted_s is None and policy.uses_prediction else policy

    def _running(self) -> Period:
        if self.period is None:
            raise RuntimeError("no period is running")
        return self.period
