"""`auto`: the paper's experts and learned ones, mixed into one prudent curve."""

import numpy as np

from governor.core.arrays import Floats
from governor.core.costs import Costs
from governor.core.curve import Curve, ceiling, jump_knots, merge_knots
from governor.core.policies import forecast
from governor.core.policies.base import Memory, Outlook, Policy
from governor.core.policies.mixer import Mixer
from governor.core.policies.odds import Odds
from governor.core.policies.prices import wear_factors
from governor.core.policies.rules import (
    BOUNDED_AT,
    BOUNDED_ERROR_FACTOR,
    RhoMu,
    bounded,
    rho_mu_cdf,
)
from governor.core.policies.tradeoff import PAPER_RHOS, mu

WARM_UP_PERIODS = 4
"""With fewer periods than this to go by, `classic` decides alone."""

RULES = (*(RhoMu(rho).name for rho in PAPER_RHOS), "envelope")
EXPERTS = (*RULES, *(f"learned:{name}" for name in forecast.NAMES))

# The regret against an expert falls with its prior weight. `classic` is the best one against an
# adversary, and the pool on most real workloads.
_PRIOR = np.array([{"classic": 300.0, "learned:pooled": 100.0}.get(name, 1.0) for name in EXPERTS])
_WARM_UP = np.array([float(name == "classic") for name in EXPERTS])
_RHOS = np.array(PAPER_RHOS)[:, None, None]
_MUS = np.array([mu(rho) for rho in PAPER_RHOS])[:, None, None]


class Auto(Policy):
    """The rules answer with curves and the learned experts with plans, all on the same knots."""

    uses_budget = True
    error_factor = BOUNDED_ERROR_FACTOR

    def __init__(self, costs: Costs) -> None:
        self._costs = costs
        cut_offs_s = BOUNDED_AT * costs.break_even_s
        longest_s = 2 * max(cut_offs_s[-1], BOUNDED_AT * costs.refill_s.max(), costs.floors_s[-1])
        self._forecaster = forecast.Forecaster(costs, forecast.edges_up_to(longest_s, costs))
        jumps_s = [self._forecaster.edges_s, costs.break_even_s, cut_offs_s, costs.floors_s]
        self._times_s = merge_knots(*map(jump_knots, jumps_s))
        self._mixer = Mixer(_PRIOR)

    def curve(self, outlook: Outlook) -> Curve:
        costs = self._priced(outlook.budget_used)
        self._rules = self._rule_curves(costs, outlook.predicted_s)
        self._plans_s = self._forecaster.best_plans_s(outlook, costs)
        return self._mix(self._weights(), self._rules, self._plans_s)

    def learn(self, outlook: Outlook, length_s: float) -> None:
        rule_joules = self._rules.cost(length_s)
        self._update(outlook, length_s, self._rules.costs, rule_joules, self._plans_s)

    def curves(self, predicted_s: Floats, local_s: Floats, lengths_s: Floats) -> Curve:
        rules = self._rule_curves(self._costs, predicted_s)
        weights, plans_s = [], []
        periods = zip(predicted_s.tolist(), local_s.tolist(), lengths_s.tolist(), strict=True)
        for (guess_s, start_s, length_s), rule_joules in zip(
            periods, rules.cost(lengths_s[:, None]), strict=True
        ):
            outlook = Outlook(guess_s, start_s)
            weights.append(self._weights())
            plans_s.append(self._forecaster.best_plans_s(outlook, self._costs))
            self._update(outlook, length_s, self._costs, rule_joules, plans_s[-1])
        return self._mix(np.array(weights), rules, np.array(plans_s))

    def weights(self) -> dict[str, float]:
        return dict(zip(EXPERTS, self._weights().tolist(), strict=True))

    def odds(self) -> Odds | None:
        return self._forecaster.odds()

    def memory(self) -> Memory:
        return {**self._mixer.memory(), **self._forecaster.memory()}

    def recall(self, memory: Memory) -> None:
        self._mixer.recall(memory)
        self._forecaster.recall(memory)

    def _priced(self, budget_used: Floats | None) -> Costs:
        if budget_used is None:
            return self._costs
        factors = wear_factors(self._costs, budget_used)
        return self._costs.with_step_joules(self._costs.step_joules * factors)

    def _rule_curves(self, costs: Costs, predicted_s: Floats | float) -> Curve:
        unit_s = costs.break_even_s[:, None]
        tau, t = np.asarray(predicted_s)[..., None, None, None] / unit_s, self._times_s / unit_s
        joules = np.empty((*np.shape(predicted_s), len(RULES), len(self._times_s)))
        joules[..., :-1, :] = costs.step_joules @ bounded(rho_mu_cdf(_RHOS, _MUS, tau, t), t)
        joules[..., -1, :] = costs.step_joules @ (t >= 1)
        if costs.floors_s[-1]:
            np.minimum(joules, ceiling(costs, self._times_s), out=joules)
        return Curve(costs, self._times_s, joules)

    def _mix(self, weights: Floats, rules: Curve, plans_s: Floats) -> Curve:
        of_rules = (weights[..., None, : len(RULES)] @ rules.joules)[..., 0, :]
        # A plan is a jump at one knot for each step, so add up the jumps of all plans.
        jumps = np.zeros_like(of_rules)
        knots = self._times_s.searchsorted(plans_s)
        periods = np.indices(knots.shape, sparse=True)[:-2]
        sizes = weights[..., len(RULES) :, None] * rules.costs.step_joules
        np.add.at(jumps, (*periods, knots), sizes)
        return Curve(rules.costs, self._times_s, of_rules + jumps.cumsum(axis=-1))

    def _update(
        self, outlook: Outlook, length_s: float, costs: Costs, rule_joules: Floats, plans_s: Floats
    ) -> None:
        joules = np.concatenate([rule_joules, costs.plan_joules(plans_s, length_s)])
        avoidable_joules = float(np.minimum(costs.break_even_s, length_s) @ costs.step_watts)
        unit_joules = float(self._costs.wake_joules[-1])
        self._mixer.learn(joules / unit_joules, avoidable_joules / unit_joules)
        self._forecaster.learn(outlook, length_s)

    def _weights(self) -> Floats:
        return _WARM_UP if len(self._forecaster.past) < WARM_UP_PERIODS else self._mixer.weights
