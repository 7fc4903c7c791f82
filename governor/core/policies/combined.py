"""The paper's ways to find the best ρ online: Blum–Burch and Fixed Share."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from governor.core.arrays import Floats
from governor.core.costs import Costs
from governor.core.curve import AnyCurve, Curve, merge_knots
from governor.core.policies.base import Memory, Outlook, Policy
from governor.core.policies.fixed import rule_times_s, step_cdfs
from governor.core.policies.rules import BOUNDED_ERROR_FACTOR, Rule

KNOTS_PER_STEP = 16
"""Coarser than for one rule: every expert is drawn on every knot."""


def softmax(log_weights: Floats) -> Floats:
    """Weights that sum to 1 over the first axis, however far their logarithms have drifted."""
    # The floor keeps clear of subnormal numbers, which are a hundred times slower.
    weights: Floats = np.exp(np.maximum(log_weights - log_weights.max(axis=0), -200.0))
    weights /= weights.sum(axis=0)
    return weights


class Combined(Policy):
    """A weighted mean of rules. Subclasses say how the weights follow the rules' costs."""

    def __init__(self, costs: Costs, rules: Sequence[Rule], form: type[AnyCurve] = Curve) -> None:
        self._costs, self._rules, self._form = costs, rules, form
        self._times_s = rule_times_s(costs, rules, KNOTS_PER_STEP)
        self._log_weights: Floats = np.zeros(len(rules))

    def curve(self, outlook: Outlook) -> AnyCurve:
        self._latest = self._experts(outlook.predicted_s)
        return self._mix(self._latest, self._log_weights)

    def learn(self, outlook: Outlook, length_s: float) -> None:
        self._advance(self._latest.cost(length_s)[:, None])

    def curves(self, predicted_s: Floats, local_s: Floats, lengths_s: Floats) -> AnyCurve:
        experts = self._experts(predicted_s)
        return self._mix(experts, self._advance(experts.cost(lengths_s)))

    def weights(self) -> dict[str, float]:
        names = (rule.name for rule in self._rules)
        return dict(zip(names, softmax(self._log_weights).tolist(), strict=True))

    def memory(self) -> Memory:
        return {"log_weights": self._log_weights}

    def recall(self, memory: Memory) -> None:
        self._log_weights = memory["log_weights"].reshape(len(self._rules))

    def _experts(self, predicted_s: Floats | float) -> AnyCurve:
        cdfs = [step_cdfs(self._costs, rule, predicted_s, self._times_s) for rule in self._rules]
        return self._form.from_cdfs(self._costs, self._times_s, np.stack(cdfs))

    @abstractmethod
    def _advance(self, joules: Floats) -> Floats:
        """Learn from costs by expert and period; return the log weights at each period's start."""

    @abstractmethod
    def _mix(self, experts: AnyCurve, log_weights: Floats) -> AnyCurve: ...


class BlumBurch(Combined):
    """Weights fall while a period runs, so an expert that never sleeps is left in time."""

    EPSILON = 0.1
    TAIL = (1 + 2 * EPSILON) ** np.arange(1, 52)
    """Knots past the last break-even time, up to 10,000 times it. Drawing straight lines
    between them moves a hand-over from one expert to the next by a share ε at most."""

    def __init__(self, costs: Costs, rules: Sequence[Rule], form: type[AnyCurve] = Curve) -> None:
        super().__init__(costs, rules, form)
        self._times_s = merge_knots(self._times_s, costs.break_even_s[-1] * self.TAIL)
        diameter_joules = float(costs.wake_joules[-1]) / 2
        self._rate_per_joule = -math.log(1 - self.EPSILON / 2) / diameter_joules

    def _advance(self, joules: Floats) -> Floats:
        after = self._log_weights[:, None] - self._rate_per_joule * np.cumsum(joules, axis=1)
        before = np.column_stack([self._log_weights, after[:, :-1]])
        self._log_weights = after[:, -1] - after[:, -1].max()
        return before

    def _mix(self, experts: AnyCurve, log_weights: Floats) -> AnyCurve:
        moving = log_weights[..., None] - self._rate_per_joule * experts.accrued()
        # The last knot stands for an endless period, in which no earlier lead counts.
        moving[..., -1] -= log_weights
        return experts.mixed(softmax(moving))


class FixedShare(Combined):
    """Every expert keeps a little weight, so the mix follows a predictor whose quality shifts."""

    error_factor = BOUNDED_ERROR_FACTOR
    RATE = 0.25
    """Per wake-up from the deepest state: a few dozen periods suffice to change leader."""
    SHARE = 0.001
    """Suits a shift about every thousand periods."""

    def _advance(self, joules: Floats) -> Floats:
        excess = (joules - joules.min(axis=0)) / self._costs.wake_joules[-1]
        weights, before = softmax(self._log_weights), np.empty_like(joules)
        for period, factors in enumerate(np.exp(-self.RATE * excess).T):
            before[:, period] = weights
            weights = weights * factors
            weights = weights * ((1 - self.SHARE) / weights.sum()) + self.SHARE / len(weights)
        self._log_weights = np.log(weights)
        return np.log(before)

    def _mix(self, experts: AnyCurve, log_weights: Floats) -> AnyCurve:
        return experts.mixed(softmax(log_weights)[..., None])
