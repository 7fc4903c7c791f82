"""Weights for experts, with a learning rate that sets itself."""

import math

import numpy as np

from governor.core.arrays import Floats
from governor.core.policies.base import Memory

RATE = 2.0
"""The learning rate is this over the gap."""
FIRST_GAP = 0.2
"""Keeps the first few periods from overturning the prior."""
SHARE = 0.001
"""The part of the optimum's cost spent on keeping every expert within reach."""


class Mixer:
    """AdaHedge with a prior and Fixed Share. Costs are in wake-ups from the deepest state.

    The gap sums how much the weighted mean cost exceeded the mix loss. It grows only while the
    experts with weight disagree, so the rate stays high on an easy workload and falls on a
    hostile one. docs/proofs.md derives the bound.
    """

    def __init__(self, prior: Floats) -> None:
        self._prior = prior / prior.sum()
        self.weights = self._prior
        self._gap = FIRST_GAP

    def learn(self, costs: Floats, optimal: float) -> None:
        rate = RATE / self._gap
        excess = costs - costs.min()
        posterior = self.weights * np.exp(-rate * excess)
        evidence = float(posterior.sum())
        self._gap += max(float(self.weights @ excess) + math.log(evidence) / rate, 0.0)
        # Old evidence counts at the new, lower rate.
        cooling = RATE / self._gap / rate
        posterior = self._prior * (posterior / (evidence * self._prior)) ** cooling
        self._share(posterior, rate * cooling, optimal)

    def learn_from_tie(self, optimal: float) -> None:
        """This is what `learn` comes to when every expert has cost the same."""
        self._share(self.weights, RATE / self._gap, optimal)

    def memory(self) -> Memory:
        return {"weights": self.weights, "gap": np.array([self._gap])}

    def recall(self, memory: Memory) -> None:
        self.weights = memory["weights"].reshape(len(self._prior))
        (self._gap,) = memory["gap"].tolist()

    def _share(self, posterior: Floats, rate: float, optimal: float) -> None:
        # A share for each period would let a run of very short ones cost any multiple of the
        # optimum. A share for each joule of the optimum cannot.
        share = max(-math.expm1(-SHARE * rate * optimal), 1e-100)
        self.weights = posterior * ((1 - share) / posterior.sum()) + share * self._prior
