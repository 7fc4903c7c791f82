"""A controller makes one device's decisions. The daemon and a replay both drive it.

When a period begins, the controller asks its policy for a curve and draws a plan from it: the time
at which to enter each deeper state. Its caller waits for `next_step`, and then asks `step`, which
runs the pure guards. A guard that objects, here or in the daemon, delays that state and all deeper
ones. The caller then says what has become of the device, with `entered`, `found` and their like.
These are the only way to change the belief. Each first bills the time so far to the ledger and to
the promise, so savings always go by what was believed at the time. When activity ends the period,
the policy learns its true length.

The controller has no clock and does no I/O. Times are seconds on any clock that never steps, and
states are indices into the profile.
"""

import math
from copy import deepcopy
from random import Random
from typing import Self

from governor.core.baseline import Counterfactual
from governor.core.belief import Belief, Evidence
from governor.core.costs import Costs
from governor.core.guards import PURE_GUARDS, UNCONFIRMED, DueStep, pause_after_waking
from governor.core.ledger import Ledger, Totals, add_by_name
from governor.core.period import Delay, Objection, Period
from governor.core.policies.base import Outlook, Policy
from governor.core.policies.fixed import RulePolicy, Timeouts
from governor.core.policies.rules import Classic
from governor.core.policies.tradeoff import bound_joules
from governor.core.profile import Profile
from governor.core.promise import Outcome, Promise, Terms
from governor.core.reasons import Reason
from governor.core.wear import WearBudget

ROUNDING_JOULES = 1e-6
ALONE = Terms()


class Controller:
    def __init__(
        self,
        profile: Profile,
        policy: Policy,
        *,
        seed: int | None,
        costs: Costs | None = None,
        baseline: Policy | None = None,
        terms: Terms = ALONE,
    ) -> None:
        self._seed, self._terms, self._belief = seed, terms, Belief()
        self.fit(profile, policy, costs, baseline)

    def fit(
        self, profile: Profile, policy: Policy, costs: Costs | None, baseline: Policy | None
    ) -> None:
        """Begin anew with this profile, between two periods. The device counts as awake."""
        self.profile, self.policy, self.baseline = profile, policy, baseline
        self.deepest_state = len(profile.states) - 1
        self.wear, self.ledger = WearBudget(profile), Ledger(profile)
        timeout_s = policy.promised_timeout_s
        self.promise = Promise(profile, timeout_s, self._terms) if timeout_s else None
        self.period: Period | None = None
        self._belief = self._belief._replace(shallowest=0, deepest=0)
        self._rng = Random(self._seed)
        self._fallback = RulePolicy(costs or profile.costs, Classic())
        is_priced = profile.has_budget or costs not in (None, profile.costs)
        self._has_bound = policy.error_factor is not None and not is_priced

    def copy(self) -> Self:
        """Return one that can take this period's steps and leave this one as it is."""
        profile, policies = self.profile, (self.policy, self.baseline, self._fallback, self._rng)
        shared = (profile, profile.states, profile.costs, *policies)
        return deepcopy(self, {id(each): each for each in shared})

    @property
    def belief(self) -> Belief:
        return self._belief

    @property
    def running_period(self) -> Period:
        if self.period is None:
            raise RuntimeError("no period is running")
        return self.period

    @property
    def state(self) -> int:
        """The device is surely in this state or a deeper one."""
        return self._belief.shallowest

    @property
    def presumed_state(self) -> int:
        """This also counts a step that was accepted but not confirmed."""
        return max(self._belief.shallowest, self.period.trusted if self.period else 0)

    @property
    def is_surely_asleep(self) -> bool:
        return self.state == self.deepest_state and self._belief.evidence is Evidence.ANSWER

    # A period

    def begin(self, now_s: float, local_s: float, predicted_s: float | None) -> Period:
        promise, policy = self.promise, self._usable(self.policy, predicted_s)
        is_rationed = self.wear.is_scarce(now_s)
        leeway = promise.leeway(is_rationed) if promise else None
        outlook = Outlook(predicted_s or 0.0, local_s, self.wear.used(now_s), leeway)
        plan_s = policy.curve(outlook).plan(1 - self._rng.random()).tolist()
        self.period = period = Period(now_s, predicted_s, outlook, plan_s, plan_s)
        if promise:
            period.plan_s = promise.begin(plan_s, is_rationed)
            period.rationed_s = plan_s[-1] if is_rationed else 0.0
        self.ledger.begin(self._counterfactual(period))
        self.ledger.totals.keeps_bound &= policy is self.policy and self._has_bound
        if self.state:
            self._give_head_start()
        return period

    def replan(self, plan_s: list[float], now_s: float) -> None:
        """Go by another plan for the rest of the period, as far as the promise allows."""
        period = self.running_period
        self._bill(now_s)
        self._finish_promise(now_s)
        period.plan_s, period.is_hurried, self.ledger.totals.keeps_bound = plan_s, False, False
        if promise := self.promise:
            is_rationed = self.wear.is_scarce(now_s)
            period.rationed_s = plan_s[-1] if is_rationed else 0.0
            period.plan_s = promise.plan(plan_s, self.presumed_state, is_rationed)
            self.lift(Reason.PROMISE)

    def settle(self, now_s: float) -> None:
        """Bring the ledger up to this moment."""
        if self.period:
            self._bill(now_s)
            self.ledger.bill_baseline()

    def end(self, length_s: float, *, is_asked: bool = False) -> None:
        """End the period with activity, or with a wake that was asked for and is set apart."""
        period = self.running_period
        is_asleep = self._bill_to_the_end(length_s)
        if is_asked:
            self.ledger.set_wake_apart(is_asleep=is_asleep)
            if self.promise:
                self.promise.level(is_asleep=is_asleep)
        self._finish_promise(period.start_s + length_s)
        if self.promise and self.promise.has_bet and not self.state:
            self._add_excess(self.ledger.totals, self.promise.win_bet(), period.start_s + length_s)
        self.period = None
        self.ledger.finish(length_s, period.predicted_s)
        self._move(0, period.start_s + length_s, Evidence.ACTIVITY)
        for policy in (self.policy, self.baseline):
            if policy and self._usable(policy, period.predicted_s) is policy:
                policy.learn(period.outlook, length_s)

    def abandon(self, now_s: float) -> None:
        """Drop a period whose end will never be known. Nothing is learned, and the state stands."""
        if self.period:
            is_asleep = self._bill_to_the_end(now_s - self.period.start_s)
            # The next period has the timeout stop again, and one stop must not earn two credits.
            if self.promise and not is_asleep:
                self.promise.level(is_asleep=False)
            self._finish_promise(now_s)
            self.period = None

    # Its steps

    def next_step(self) -> tuple[int, float] | None:
        """Return the next state to ask `step` about, and when. The deepest one wins a tie."""
        if (period := self.period) is None:
            return None
        best, best_s, allowed_s = None, math.inf, -math.inf
        for state in range(self.state + 1, self.deepest_state + 1):
            # A deeper state includes the shallower ones' wear, so their delays bind it too.
            if delay := period.delays.get(state):
                allowed_s = max(allowed_s, delay.until_s)
            due_s = max(period.start_s + period.plan_s[state - 1], allowed_s)
            if due_s <= best_s and due_s < math.inf:
                best, best_s = state, due_s
        return None if best is None else (best, best_s)

    def step(self, now_s: float) -> int | None:
        """Return the deepest state that the plan wants and the pure guards allow now."""
        period, current, target = self.running_period, self.state, None
        self.wear.come_back_to(current, now_s)  # An entry that was in doubt is now taken as over.
        for state in range(current + 1, self.deepest_state + 1):
            is_early = now_s < period.start_s + period.plan_s[state - 1]
            if is_early or (state in period.delays and now_s < period.delays[state].until_s):
                break
            step = DueStep(current, state, now_s, period, self.profile, self.wear, self.promise)
            for guard in PURE_GUARDS:
                if objection := guard(step):
                    self.delay(state, objection, now_s)
                    return target
            period.delays.pop(state, None)
            target = state
        return target

    def delay(self, state: int, objection: Objection, now_s: float) -> None:
        """Put off this state, and all deeper ones."""
        period, reason = self.running_period, objection.reason
        # Time must pass, or a wait below the clock's resolution would be asked about for ever.
        until_s = max(now_s + objection.retry_s, math.nextafter(now_s, math.inf))
        period.delays[state] = Delay(objection, until_s)
        if objection.binds_baseline:
            self.keep_baselines_awake(now_s)
        if reason != Reason.PROMISE:
            period.blame.pass_to(reason, now_s)
        self.ledger.totals.keeps_bound &= reason == Reason.FLOOR
        if reason not in period.counted_reasons:
            period.counted_reasons.add(reason)
            self.ledger.totals.delays[reason] += 1

    def lift(self, reason: str) -> None:
        """Make the steps that were delayed for this reason due again. The runner is not told."""
        if period := self.period:
            delays = period.delays.items()
            period.delays = {state: d for state, d in delays if d.objection.reason != reason}

    def hurry(self) -> None:
        """Plan every step for now, and ask every guard again but the promise."""
        period = self.running_period
        period.plan_s = [0.0] * len(period.plan_s)
        period.delays.clear()
        period.is_hurried, self.ledger.totals.keeps_bound = True, False

    # What has become of the device

    def prepare(self, state: int, *, is_sent: bool) -> Belief:
        """Assume what holds even if the daemon dies in a step, and return the belief before."""
        before = self._belief
        self.wear.enter(state)
        if is_sent:
            evidence = before.evidence if before.shallowest else Evidence.DOUBT
            self._belief = before._replace(evidence=evidence, needs_wake=True)
        return before

    def withdraw(self, before: Belief) -> None:
        """Undo `prepare`, since the device has surely not moved."""
        self.wear.stay_above(before.shallowest)
        self._belief = before

    def entered(self, state: int, now_s: float, evidence: Evidence = Evidence.PLAN) -> None:
        """Note that a step, or activity, has taken the device to this state."""
        self._bill(now_s)
        if (period := self.period) and state > self.state:
            self._deepen_promise(state)
            if state >= period.trusted:
                period.trusted = 0
            if not period.delays:
                period.blame.pass_to(None, now_s)
        self._move(state, now_s, evidence)

    def doubt(self, state: int) -> None:
        """Note that a command may have reached this state. The period pays for it in any case."""
        self._belief = self._belief._replace(deepest=max(self._belief.deepest, state))

    def unconfirmed(self, state: int, now_s: float) -> None:
        """Note that the device has accepted the step, and that nothing more is known.

        The baseline would know no more. So each pays for its stop and is credited with no saving,
        and the step is not taken again.
        """
        self.settle(now_s)
        period = self.running_period
        self._deepen_promise(state)
        period.trusted = state
        self.doubt(state)
        self.ledger.doubt_steps(self.state)
        self.delay(self.state + 1, UNCONFIRMED, now_s)

    def found(self, state: int, now_s: float, evidence: Evidence, unseen_s: float = 0.0) -> None:
        """Note that the device turns out to be in this state, whatever was believed."""
        self.settle(now_s)
        belief = self._belief
        if belief.shallowest < state <= belief.deepest:  # A command has worked after all.
            self.entered(state, now_s, evidence)
        elif state > belief.shallowest and not belief.is_first_hand:  # It may have long been there.
            self._belief = Belief(state, state, evidence, belief.needs_wake)
            self.wear.enter(state)
            self._give_head_start()
        elif state > belief.shallowest:  # Its own timer has run out, or somebody has stopped it.
            self._stopped_unasked(state, now_s, evidence)
        else:
            if state < belief.shallowest and evidence is Evidence.ANSWER:
                self._wake_baselines(unseen_s, keeps_waking=False)
            if state < belief.shallowest and self.period:
                self.delay(state + 1, pause_after_waking(self.profile, belief.shallowest), now_s)
            self._move(state, now_s, evidence)

    def keep_baselines_awake(self, now_s: float) -> None:
        """Note that no timeout would have the device asleep for the rest of this period."""
        self.settle(now_s)
        self._wake_baselines(0.0, keeps_waking=True)

    def woken_on_a_bet(self, now_s: float) -> None:
        """Note that it is being woken for another device's use, which leaves its period running."""
        self._bill(now_s)
        self._pay_for_doubt()
        self._move(0, now_s, Evidence.DOUBT)
        self.running_period.delays.clear()
        if self.promise:
            self.promise.bet()

    def resumed(self, now_s: float) -> None:
        """Note that a suspend has stopped the disk and started it again, as under any baseline."""
        self.settle(now_s)
        if self.period is None:
            awake = Counterfactual(self.profile, [math.inf] * self.deepest_state)
            self.ledger.begin(awake if self.baseline else None)
        self._stopped_unasked(self.deepest_state, now_s, Evidence.DOUBT)
        self.ledger.bill_baseline()
        self.ledger.totals.keeps_bound = False
        self.abandon(now_s)
        self.wear.come_back_to(0, now_s)
        self._belief = Belief(needs_wake=self._belief.needs_wake)

    def obeyed_wake(self) -> None:
        """Note that the device has been told to wake, and has obeyed."""
        self._belief = Belief(evidence=Evidence.ACTIVITY)

    def switched_off(self) -> None:
        """Note that a person has switched the device off, so that nobody is to wake it."""
        self._belief = Belief(self.deepest_state, self.deepest_state, Evidence.ANSWER)

    def remember(self, state: int) -> None:
        """Note where an earlier run has left the device."""
        self._belief = Belief(state, state, Evidence.MEMORY, self._belief.needs_wake)

    def assume_need_of_wake(self) -> None:
        """Note that an earlier run may have told the device to sleep."""
        self._belief = self._belief._replace(needs_wake=True)

    def attached(self, *, is_untouched: bool) -> None:
        """Count a device that has appeared as awake, unless it is observed and lay untouched."""
        belief = self._belief
        if is_untouched:
            self._belief = Belief(belief.shallowest, belief.deepest, Evidence.PLAN)
        else:
            evidence = Evidence.MEMORY if belief.is_surely_awake else Evidence.NONE
            self._belief = Belief(0, 0, evidence, belief.needs_wake)

    # What it has cost

    def bound_joules(self, totals: Totals) -> float | None:
        """Return what the governed energy stays within, but for regret, if any bound holds."""
        factor = self.policy.error_factor
        if not (factor and self._has_bound and totals.keeps_bound):
            return None
        optimal_joules = totals.joules["optimal"]
        return bound_joules(optimal_joules, factor * totals.error_joules) + totals.floor_joules

    def running_excess(self, now_s: float) -> Totals:
        """Return what has been spent beyond the promise in this period, as last settled."""
        excess = Totals()
        if self.period and self.promise:
            self._add_excess(excess, self.promise.outcome_now(), now_s)
        return excess

    def _counterfactual(self, period: Period) -> Counterfactual | None:
        if self.baseline is None:
            return None
        if isinstance(self.baseline, Timeouts):
            return Counterfactual(self.profile, self.baseline.plan_s, self._terms.after_wake)
        # A baseline stands for what the user had before, which knew nothing of wear.
        unguarded = Outlook(period.outlook.predicted_s, period.outlook.local_s)
        curve = self._usable(self.baseline, period.predicted_s).curve(unguarded)
        return Counterfactual(self.profile, curve, self._terms.after_wake)

    def _wake_baselines(self, unseen_s: float, *, keeps_waking: bool) -> None:
        self.ledger.woken(unseen_s, keeps_waking=keeps_waking)
        if self.promise:
            self.promise.woken(unseen_s, keeps_waking=keeps_waking)

    def _give_head_start(self) -> None:
        self.ledger.give_head_start()
        if self.promise and self.state == self.deepest_state:
            self.promise.give_head_start()

    def _stopped_unasked(self, state: int, now_s: float, evidence: Evidence) -> None:
        """Charge a step that no plan has chosen, and charge a stop to the baselines as well."""
        self.wear.come_back_to(self._belief.deepest, now_s)
        if state == self.deepest_state:
            self.ledger.stop_baseline()
            if self.period and self.promise:
                self.promise.stop_timeout()
        self.entered(state, now_s, evidence)

    def _deepen_promise(self, state: int) -> None:
        if self.promise:
            shallow, is_asked = min(self.presumed_state, state), self.running_period.is_hurried
            self.promise.deepen(shallow, state, is_asked=is_asked)

    def _move(self, state: int, now_s: float, evidence: Evidence) -> None:
        shallowest, deepest, _, needs_wake = self._belief
        if state > shallowest:
            self.ledger.deepen(shallowest, state)
            self.wear.enter(state)
        # A step that is in doubt stays so until the period has paid for it.
        deepest = max(deepest, state) if deepest > shallowest else state
        self._belief = Belief(state, deepest, evidence, needs_wake)
        if evidence is not Evidence.DOUBT:
            self.wear.come_back_to(deepest, now_s)

    def _bill(self, now_s: float) -> None:
        if self.period:
            self._bill_up_to(now_s - self.period.start_s)

    def _bill_up_to(self, idle_s: float) -> None:
        self.ledger.bill(self.state, idle_s)
        if self.promise:
            self.promise.bill(self.presumed_state, idle_s)

    def _bill_to_the_end(self, idle_s: float) -> bool:
        """Return whether the period has paid for the deepest state, and is still in it."""
        self._bill_up_to(idle_s)
        self.ledger.bill_baseline()
        is_asleep = self._belief.deepest == self.deepest_state
        self._pay_for_doubt()
        return is_asleep

    def _pay_for_doubt(self) -> None:
        shallowest, deepest, _, _ = self._belief
        if deepest > shallowest:
            self.ledger.deepen(shallowest, deepest)
            self._deepen_promise(deepest)
            self._belief = self._belief._replace(deepest=shallowest)
        self.running_period.trusted = 0

    def _finish_promise(self, now_s: float) -> None:
        if self.promise:
            self._add_excess(self.ledger.totals, self.promise.finish(), now_s)

    def _add_excess(self, totals: Totals, outcome: Outcome, now_s: float) -> None:
        period = self.running_period
        if outcome.excess_joules > ROUNDING_JOULES:
            otherwise = (
                Reason.GROUP if self.promise and self.promise.has_bet else Reason.SLOW_COMMAND
            )
            otherwise = Reason.SLEEP if period.is_hurried else otherwise
            shares = period.blame.split(outcome.excess_joules, now_s, otherwise)
            add_by_name(totals.excess_joules, shares)
        if outcome.excess_spin_ups:
            add_by_name(totals.excess_spin_ups, {Reason.SLEEP: outcome.excess_spin_ups})

    def _usable(self, policy: Policy, predicted_s: float | None) -> Policy:
        """Return the policy, or `classic` if it needs a prediction and there is none."""
        return self._fallback if predicted_s is None and policy.uses_prediction else policy
