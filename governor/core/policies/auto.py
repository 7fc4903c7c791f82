"""`auto`: the paper's experts and learned ones, mixed into one prudent curve."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from governor.core.arrays import Floats
from governor.core.costs import Costs
from governor.core.curve import Curve, ceiling, committed_joules, jump_knots, merge_knots
from governor.core.policies import forecast
from governor.core.policies.base import Batch, Memory, Outlook, Policy
from governor.core.policies.forecast import Prospects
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


class Experts(NamedTuple):
    """The rules answer with curves, and the learned experts with plans. Leading axes are free."""

    rules: Curve
    plans_s: Floats

    def joules(self, length_s: Floats | float) -> Floats:
        """Return what each of `EXPERTS` costs."""
        of_plans = self.rules.costs.plan_joules(self.plans_s, length_s)
        return np.concatenate([self.rules.cost(length_s), of_plans], axis=-1)

    def of(self, period: int) -> "Experts":
        rules = Curve(self.rules.costs, self.rules.times_s, self.rules.joules[period])
        return Experts(rules, self.plans_s[period])

    def mixed(self, weights: Floats) -> Curve:
        costs, times_s = self.rules.costs, self.rules.times_s
        of_rules = (weights[..., None, : len(RULES)] @ self.rules.joules)[..., 0, :]
        # A plan is a jump at one knot for each step, so add up the jumps of all plans.
        jumps = np.zeros(of_rules.shape)
        knots = times_s.searchsorted(self.plans_s)
        periods = np.indices(knots.shape, sparse=True)[:-2] if knots.ndim > 2 else ()
        np.add.at(jumps, (*periods, knots), weights[..., len(RULES) :, None] * costs.step_joules)
        return Curve(costs, times_s, of_rules + jumps.cumsum(axis=-1))


class _Limits(NamedTuple):
    """These follow from the prices alone."""

    knots: Floats
    """The shared knots are given in units of each step's break-even time."""
    envelope_joules: Floats
    most_joules: Floats
    """The floors let a curve commit no more by each knot."""
    penalties_s: Floats
    """These are infinite for the timeouts that a step may not take."""


class Auto(Policy):
    """It asks its experts at the prices of the moment, and mixes their answers on shared knots."""

    error_factor = BOUNDED_ERROR_FACTOR

    def __init__(self, costs: Costs) -> None:
        self._costs = costs
        cut_offs_s = BOUNDED_AT * costs.break_even_s
        longest_s = 2 * max(cut_offs_s[-1], BOUNDED_AT * costs.refill_s.max(), costs.floors_s[-1])
        self.forecaster = forecast.Forecaster(costs, forecast.edges_up_to(longest_s, costs))
        self._timeouts_s = self.forecaster.edges_s
        self._by_bin = self.forecaster.prospects(self._timeouts_s)
        self._is_early = np.append(self._timeouts_s[1:], np.inf) <= costs.floors_s[:, None]
        jumps_s = [self._timeouts_s, costs.break_even_s, cut_offs_s, costs.floors_s]
        self._times_s = merge_knots(*map(jump_knots, jumps_s))
        self._mixer, self._periods = Mixer(_PRIOR), 0
        self._limits = WeakKeyDictionary[Costs, _Limits]()

    def curve(self, outlook: Outlook) -> Curve:
        prospects = self.prospects(self.forecaster.forecast(outlook))
        costs = self.priced(outlook.budget_used)
        self._latest = self.experts(costs, outlook.predicted_s, prospects)
        return self._latest.mixed(self.shares)

    def learn(self, outlook: Outlook, length_s: float) -> None:
        self.weigh(self._latest.rules.costs, length_s, self._latest.joules(length_s))
        self.forecaster.learn(outlook, length_s)

    def curves(self, predicted_s: Floats, local_s: Floats, lengths_s: Floats) -> Curve:
        batch, every = Batch(predicted_s, local_s, lengths_s), np.ones(len(lengths_s), dtype=bool)
        (histograms,) = self.forecaster.past.take_in(batch, [self.forecaster.edges_s])
        prospects = self.prospects(self.forecaster.forecasts(histograms, lengths_s, every))
        experts, shares = self.experts(self._costs, predicted_s, prospects), []
        each_joules = experts.joules(lengths_s[:, None])
        for length_s, joules in zip(lengths_s.tolist(), each_joules, strict=True):
            shares.append(self.shares)
            self.weigh(self._costs, length_s, joules)
        return experts.mixed(np.array(shares))

    def weights(self) -> dict[str, float]:
        return dict(zip(EXPERTS, self.shares.tolist(), strict=True))

    def odds(self) -> Odds | None:
        return self.forecaster.odds()

    def memory(self) -> Memory:
        return {**self._mixer.memory(), **self.forecaster.memory()}

    def recall(self, memory: Memory) -> None:
        self._mixer.recall(memory)
        self.forecaster.recall(memory)
        self._periods = len(self.forecaster.past)

    # A replay calls these parts by themselves, for many periods at once where it can.

    @property
    def shares(self) -> Floats:
        """Each of `EXPERTS` has this weight in the next curve."""
        return _WARM_UP if self._periods < WARM_UP_PERIODS else self._mixer.weights

    def prospects(self, chances: Floats) -> Prospects:
        return self._by_bin.under(chances)

    def priced(self, budget_used: Floats | None) -> Costs:
        if budget_used is None:
            return self._costs
        factors = wear_factors(self._costs, budget_used)
        return self._costs.with_step_joules(self._costs.step_joules * factors)

    def experts(self, costs: Costs, predicted_s: Floats | float, prospects: Prospects) -> Experts:
        return Experts(self._rule_curves(costs, predicted_s), self._best_plans_s(costs, prospects))

    def weigh(self, costs: Costs, length_s: float, joules: Floats | None) -> None:
        """Learn from what each expert has cost. That is not needed where none could take a step."""
        unit_joules = float(self._costs.wake_joules[-1])
        avoidable = float(np.minimum(costs.break_even_s, length_s) @ costs.step_watts) / unit_joules
        if joules is None or length_s < costs.too_short_s:
            self._mixer.learn_from_tie(avoidable)
        else:
            self._mixer.learn(joules / unit_joules, avoidable)
        self._periods += 1

    def _rule_curves(self, costs: Costs, predicted_s: Floats | float) -> Curve:
        t, envelope_joules, most_joules, _ = self._limits_at(costs)
        tau = np.asarray(predicted_s)[..., None, None, None] / costs.break_even_s[:, None]
        joules = np.empty((*np.shape(predicted_s), len(RULES), len(self._times_s)))
        joules[..., :-1, :] = committed_joules(costs, bounded(rho_mu_cdf(_RHOS, _MUS, tau, t), t))
        joules[..., -1, :] = envelope_joules
        if costs.floors_s[-1]:
            np.minimum(joules, most_joules, out=joules)
        return Curve(costs, self._times_s, joules)

    def _best_plans_s(self, costs: Costs, prospects: Prospects) -> Floats:
        """For each forecast and each step, return the timeout with the least expected cost."""
        expected_s = prospects.outlasts[..., None, :] * costs.break_even_s[:, None]
        expected_s += prospects.waits_s[..., None, :]
        expected_s += self._limits_at(costs).penalties_s
        plans_s: Floats = np.maximum(self._timeouts_s[expected_s.argmin(axis=-1)], costs.floors_s)
        return plans_s

    def _limits_at(self, costs: Costs) -> _Limits:
        """They are kept for as long as those prices are, which in a replay come again and again."""
        if (limits := self._limits.get(costs)) is None:
            knots = self._times_s / costs.break_even_s[:, None]
            # The cut-off bounds a period's cost, as it does for the paper's experts.
            latest_s = np.maximum(BOUNDED_AT * costs.break_even_s, costs.floors_s)[:, None]
            limits = self._limits[costs] = _Limits(
                knots,
                costs.step_joules @ (knots >= 1),
                ceiling(costs, self._times_s),
                np.where(self._is_early | (self._timeouts_s > latest_s), np.inf, 0.0),
            )
        return limits
