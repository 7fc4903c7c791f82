"""The distribution of the coming period's length, and the timeouts that suit it best."""

import math

import numpy as np

from governor.core.arrays import Floats
from governor.core.costs import Costs
from governor.core.policies.base import Memory, Outlook
from governor.core.policies.contexts import CONTEXTS, REMEMBERED, Past
from governor.core.policies.odds import Odds
from governor.core.policies.rules import BOUNDED_AT
from governor.core.units import DAY_S

NAMES = ("pooled", *CONTEXTS)
"""One forecast for each context, and before them the one that pools them all."""

BINS_PER_DOUBLING = 4
MAX_BINS = 128
BLUR_BINS = 0.75
"""A length seen once also counts a little for the bins beside it."""
SHRINK_PERIODS = 0.3
"""The weight, in periods, that a context gives to the distribution of all periods."""
POOL_RATE = 0.15
"""AdaGrad's step for the contexts' weights in the pool."""
ENOUGH_PERIODS = 10
"""A forecast from fewer is mostly its prior, and is not shown."""
_EVEN = np.full(len(CONTEXTS), 1 / len(CONTEXTS))


def edges_up_to(longest_s: float, costs: Costs) -> Floats:
    shortest_s = float(costs.break_even_s[0]) / 32
    count = min(math.ceil(BINS_PER_DOUBLING * math.log2(longest_s / shortest_s)), MAX_BINS)
    return np.concatenate([[0.0], np.geomspace(shortest_s, longest_s, count + 1)])


def edges_through(middle_s: float, costs: Costs) -> Floats:
    """With one edge exactly at this time, and on to a day or well past it."""
    below = min(max(math.log2(32 * middle_s / costs.break_even_s[0]), 1), 20)
    above = min(max(math.log2(DAY_S / middle_s), 4), 12)
    bins = np.arange(
        -math.ceil(below * BINS_PER_DOUBLING), math.ceil(above * BINS_PER_DOUBLING) + 1
    )
    return np.concatenate([[0.0], middle_s * 2.0 ** (bins / BINS_PER_DOUBLING)])


class Forecaster:
    """Histograms of the periods that resemble this one, and a learned pool of them.

    The pool is a logistic regression for the chance that a period ends in a bin, given that it
    has lasted so far. Every bin reached is a lesson, so it learns much faster than costs could.
    """

    def __init__(self, costs: Costs, edges_s: Floats) -> None:
        self.edges_s = edges_s
        """Where the bins start. These are also the timeouts to choose from."""
        self._waited_s, self._outlasts = self.outcomes(edges_s)
        bins = np.arange(len(self.edges_s))
        self._reaches = (bins[:, None] >= bins).astype(float)
        blur = np.exp(-np.abs(bins[:, None] - bins) / BLUR_BINS)
        self._blur = blur / blur.sum(axis=1, keepdims=True)

        self._costs, self._penalties_s = costs, self._penalties(costs)
        self.past = Past(costs)
        self._survival: Floats | None = None
        self._pool: Floats = np.zeros(len(CONTEXTS))
        self._squared_gradients: Floats = np.ones(len(CONTEXTS))

    def outcomes(self, timeouts_s: Floats) -> tuple[Floats, Floats]:
        """For each bin and timeout: the mean wait, and the share of periods that outlast it."""
        low_s = self.edges_s[:, None]
        high_s = np.append(self.edges_s[1:], 3 * self.edges_s[-1])[:, None]
        cut_s = np.clip(timeouts_s, low_s, high_s)
        outlasts = (high_s - cut_s) / (high_s - low_s)
        return outlasts * timeouts_s + (1 - outlasts) * (low_s + cut_s) / 2, outlasts

    def pooled(self, outlook: Outlook) -> Floats:
        """The probability of each bin."""
        self._features = self.past.features(outlook)
        counts = self.past.histograms(self._features, self.edges_s) @ self._blur
        counts += (counts[0] + 1 / len(self.edges_s)) * (SHRINK_PERIODS / (len(self.past) + 1))
        self._counts, self._reached = counts, counts @ self._reaches

        logits = np.log(counts[:, :-1] / self._reached[:, 1:])
        mean = _EVEN @ logits
        self._opinions = logits - mean
        self._hazards = 1 / (1 + np.exp(-np.minimum(mean + self._pool @ self._opinions, 30)))

        self._survival = np.ones(len(self.edges_s))
        np.multiply.accumulate(1 - self._hazards, out=self._survival[1:])
        chances = self._survival.copy()
        chances[:-1] *= self._hazards
        return chances

    def forecast(self, outlook: Outlook) -> Floats:
        """For each of `NAMES`, the probability of each bin."""
        chances = np.empty((len(NAMES), len(self.edges_s)))
        chances[0] = self.pooled(outlook)
        np.divide(self._counts, self._reached[:, :1], out=chances[1:])
        return chances

    def odds(self, after_periods: int = ENOUGH_PERIODS) -> Odds | None:
        """The last forecast."""
        if self._survival is None or len(self.past) < after_periods:
            return None
        return Odds(self.edges_s, self._survival)

    def best_plans_s(self, outlook: Outlook, costs: Costs) -> Floats:
        """For each of `NAMES` and each step, the timeout with the least expected cost."""
        if costs is not self._costs:
            self._costs, self._penalties_s = costs, self._penalties(costs)
        chances = self.forecast(outlook)
        waited_s, outlasts = chances @ self._waited_s, chances @ self._outlasts
        expected_s = outlasts[:, None] * costs.break_even_s[:, None]
        expected_s += waited_s[:, None]
        expected_s += self._penalties_s
        plans_s: Floats = np.maximum(self.edges_s[expected_s.argmin(axis=-1)], costs.floors_s)
        return plans_s

    def learn(self, outlook: Outlook, length_s: float) -> None:
        """Take in the length of the period that was last forecast."""
        ended = int(self.edges_s.searchsorted(length_s, side="right")) - 1
        surprises = -self._hazards[: ended + 1]
        surprises[ended:] += 1
        gradient = self._opinions[:, : ended + 1] @ surprises
        # Slow forgetting keeps the step from dwindling to nothing over the years.
        self._squared_gradients = self._squared_gradients * (1 - 1 / REMEMBERED) + gradient**2
        self._pool = self._pool + POOL_RATE * gradient / np.sqrt(self._squared_gradients + 1e-3)
        self.past.add(self._features, outlook.local_s, length_s)

    def memory(self) -> Memory:
        return {"pool": np.stack([self._pool, self._squared_gradients]), **self.past.memory()}

    def recall(self, memory: Memory) -> None:
        self._pool, self._squared_gradients = memory["pool"].reshape(2, len(CONTEXTS))
        self.past.recall(memory)

    def _penalties(self, costs: Costs) -> Floats:
        """Infinite for the timeouts that a step may not take."""
        floors_s = costs.floors_s[:, None]
        # The cut-off bounds a period's cost, as it does for the paper's experts.
        latest_s = np.maximum(BOUNDED_AT * costs.break_even_s[:, None], floors_s)
        is_early = np.append(self.edges_s[1:], np.inf) <= floors_s
        return np.where(is_early | (self.edges_s > latest_s), np.inf, 0.0)
