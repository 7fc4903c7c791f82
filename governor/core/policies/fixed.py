"""Policies that do not learn: one ski-rental rule on every step, or fixed timeouts."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from governor.core.arrays import Floats
from governor.core.costs import Costs
from governor.core.curve import AnyCurve, Curve, jump_knots, merge_knots
from governor.core.policies.base import Outlook, Policy
from governor.core.policies.rules import Rule

KNOTS_PER_STEP = 128
"""Keeps a rule's cost within 0.01% of its formula."""


def rule_times_s(costs: Costs, rules: Iterable[Rule], count: int) -> Floats:
    """The knots that these rules need on every step."""
    return merge_knots(*(np.outer(costs.break_even_s, rule.knots(count)) for rule in rules))


def step_cdfs(costs: Costs, rule: Rule, predicted_s: Floats | float, times_s: Floats) -> Floats:
    """The reduction to ski rental: step j follows the rule in units of its break-even time."""
    unit_s = costs.break_even_s[:, None]
    tau = np.asarray(predicted_s)[..., None, None] / unit_s
    return rule.cdf(tau, times_s[..., None, :] / unit_s)


class RulePolicy(Policy):
    """The paper's Algorithm 1."""

    def __init__(self, costs: Costs, rule: Rule, form: type[AnyCurve] = Curve) -> None:
        self.uses_prediction = rule.uses_prediction
        self._costs, self._rule, self._form = costs, rule, form
        self._times_s = rule_times_s(costs, [rule], KNOTS_PER_STEP)

    def curve(self, outlook: Outlook) -> AnyCurve:
        return self._answer(outlook.predicted_s)

    def curves(self, predicted_s: Floats, local_s: Floats, lengths_s: Floats) -> AnyCurve:
        return self._answer(predicted_s)

    def _answer(self, predicted_s: Floats | float) -> AnyCurve:
        if not self.uses_prediction:
            predicted_s = 0.0
        times_s, unit_s = self._times_s, self._costs.break_even_s[:, None]
        kinks = self._rule.kinks(np.asarray(predicted_s)[..., None, None] / unit_s)
        if kinks is not None:
            periods = np.shape(predicted_s)
            kinks_s = (kinks * unit_s).reshape(*periods, -1)
            times_s = np.sort(np.concatenate([np.tile(times_s, (*periods, 1)), kinks_s], axis=-1))
        cdfs = step_cdfs(self._costs, self._rule, predicted_s, times_s)
        return self._form.from_cdfs(self._costs, times_s, cdfs)


class Timeouts(Policy):
    """Each step at a fixed time, or never where that is infinite."""

    uses_prediction = False

    def __init__(self, costs: Costs, plan_s: Floats) -> None:
        self.plan_s: list[float] = plan_s.tolist()
        times_s = merge_knots(jump_knots(plan_s[np.isfinite(plan_s)]))
        curve = Curve.from_cdfs(costs, times_s, (times_s >= plan_s[:, None]).astype(float))
        self._curve = replace(curve, only_plan_s=plan_s)

    def curve(self, outlook: Outlook) -> Curve:
        return self._curve

    def curves(self, predicted_s: Floats, local_s: Floats, lengths_s: Floats) -> Curve:
        return self._curve
