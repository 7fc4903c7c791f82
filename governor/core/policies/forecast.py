"""The distribution of the coming period's length, and the timeouts that suit it best."""

import math
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Bools, Floats, Ints
from governor.core.costs import Costs
from governor.core.policies.base import Memory, Outlook
from governor.core.policies.contexts import CONTEXTS, REMEMBERED, Histograms, Past
from governor.core.policies.odds import Odds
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


class Prospects(NamedTuple):
    """This is what each timeout, along the last axis, would come to."""

    waits_s: Floats
    """The device stays up for so long on average."""
    outlasts: Floats
    """This share of periods outlasts the timeout."""

    def under(self, chances: Floats) -> "Prospects":
        """Turn the prospects in each bin into those under each forecast."""
        return Prospects(chances @ self.waits_s, chances @ self.outlasts)

    def of(self, periods: int | slice) -> "Prospects":
        return Prospects(self.waits_s[periods], self.outlasts[periods])


class _Views(NamedTuple):
    """This is what the contexts say, before they are pooled. Leading axes are free."""

    counts: Floats
    totals: Floats
    mean: Floats
    """These are their mean log odds that a period which has reached a bin ends in it."""
    opinions: Floats
    """Each context's log odds differ from the mean by so much."""


class Forecaster:
    """Histograms of the periods that resemble this one, and a learned pool of them.

    The pool is a logistic regression for the chance that a period ends in a bin, given that it
    has lasted so far. Every bin reached is a lesson, so it learns much faster than costs could.
    """

    def __init__(self, costs: Costs, edges_s: Floats) -> None:
        self.edges_s = edges_s
        """Where the bins start."""
        bins = np.arange(len(self.edges_s))
        self._reaches = (bins[:, None] >= bins).astype(float)
        blur = np.exp(-np.abs(bins[:, None] - bins) / BLUR_BINS)
        self._blur = blur / blur.sum(axis=1, keepdims=True)

        self.past = Past(costs)
        self._hazards: Floats | None = None
        self._pool: Floats = np.zeros(len(CONTEXTS))
        self._squared_gradients: Floats = np.ones(len(CONTEXTS))

    def prospects(self, timeouts_s: Floats) -> Prospects:
        """Return those of each timeout, for a period that ends in each bin."""
        low_s = self.edges_s[:, None]
        high_s = np.append(self.edges_s[1:], 3 * self.edges_s[-1])[:, None]
        cut_s = np.clip(timeouts_s, low_s, high_s)
        outlasts = (high_s - cut_s) / (high_s - low_s)
        return Prospects(outlasts * timeouts_s + (1 - outlasts) * (low_s + cut_s) / 2, outlasts)

    def forecast(self, outlook: Outlook) -> Floats:
        """For each of `NAMES`, the probability of each bin."""
        self._features = self.past.features(outlook)
        views = self._views(self.past.histograms(self._features, self.edges_s), len(self.past))
        self._opinions, self._hazards = views.opinions, self._pooled(views.mean, views.opinions)
        return _chances(self._hazards, views.counts, views.totals)

    def learn(self, outlook: Outlook, length_s: float) -> None:
        """Take in the length of the period that was last forecast."""
        assert self._hazards is not None
        self._train_pool(self._opinions, self._hazards, int(self._bin_of(length_s)))
        self.past.add(self._features, outlook.local_s, length_s)

    def forecasts(self, histograms: Histograms, lengths_s: Floats, wanted: Bools) -> Floats:
        """Learn from a batch, and return what `forecast` would have for the wanted periods."""
        views = self._views(histograms.counts, histograms.remembered[:, None, None])
        hazards = np.empty_like(views.mean)
        for period, ended in enumerate(self._bin_of(lengths_s).tolist()):
            opinions = views.opinions[period]
            hazards[period] = pooled = self._pooled(views.mean[period], opinions)
            self._train_pool(opinions, pooled, ended)
        return _chances(hazards[wanted], views.counts[wanted], views.totals[wanted])

    def odds(self, after_periods: int = ENOUGH_PERIODS) -> Odds | None:
        """The last forecast."""
        if self._hazards is None or len(self.past) < after_periods:
            return None
        return Odds(self.edges_s, _survival(self._hazards))

    def memory(self) -> Memory:
        return {"pool": np.stack([self._pool, self._squared_gradients]), **self.past.memory()}

    def recall(self, memory: Memory) -> None:
        self._pool, self._squared_gradients = memory["pool"].reshape(2, len(CONTEXTS))
        self.past.recall(memory)

    def _views(self, histograms: Floats, remembered: Ints | int) -> _Views:
        counts = histograms @ self._blur
        counts += (counts[..., :1, :] + 1 / len(self.edges_s)) * (SHRINK_PERIODS / (remembered + 1))
        reached = counts @ self._reaches
        logits = np.log(counts[..., :-1] / reached[..., 1:])
        mean = _EVEN @ logits
        return _Views(counts, reached[..., :1], mean, logits - mean[..., None, :])

    def _pooled(self, mean: Floats, opinions: Floats) -> Floats:
        """Return each bin's hazard: the chance that a period which has reached it ends in it."""
        hazards: Floats = 1 / (1 + np.exp(-np.minimum(mean + self._pool @ opinions, 30)))
        return hazards

    def _train_pool(self, opinions: Floats, hazards: Floats, ended: int) -> None:
        surprises = -hazards[: ended + 1]
        if ended < len(hazards):  # The last bin has no end, and so no hazard.
            surprises[ended] += 1
        gradient = opinions[:, : ended + 1] @ surprises
        # Slow forgetting keeps the step from dwindling to nothing over the years.
        self._squared_gradients = self._squared_gradients * (1 - 1 / REMEMBERED) + gradient**2
        self._pool = self._pool + POOL_RATE * gradient / np.sqrt(self._squared_gradients + 1e-3)

    def _bin_of(self, length_s: Floats | float) -> Ints:
        return np.asarray(self.edges_s.searchsorted(length_s, side="right") - 1)


def _survival(hazards: Floats) -> Floats:
    """Return the chance that a period reaches each bin."""
    survival = np.ones((*hazards.shape[:-1], hazards.shape[-1] + 1))
    np.multiply.accumulate(1 - hazards, axis=-1, out=survival[..., 1:])
    return survival


def _chances(hazards: Floats, counts: Floats, totals: Floats) -> Floats:
    chances = np.empty((*hazards.shape[:-1], len(NAMES), counts.shape[-1]))
    chances[..., 0, :] = _survival(hazards)
    chances[..., 0, :-1] *= hazards
    np.divide(counts, totals, out=chances[..., 1:, :])
    return chances
