"""Ski-rental rules: the CDF of the time of buying, when renting and buying both cost 1.

Times `t` and predictions `tau` are in break-even times, and broadcast against each other.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from governor.core.arrays import Floats
from governor.core.curve import jump_knots
from governor.core.policies.tradeoff import RHO_MAX, bisect, mu, mu_tau, peak_density

BOUNDED_ERROR_FACTOR = 1.1
"""What the cut-off multiplies μ by."""
BOUNDED_AT = 3 + 1 / 0.1
"""The bounded-cost variant buys by 3 + 1/ε. With ε = 0.1 that costs a tenth more μ."""


class Rule(ABC):
    """A rule, and where its CDF must be sampled to be drawn with straight lines."""

    uses_prediction = True

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def cdf(self, tau: Floats, t: Floats) -> Floats: ...

    def knots(self, count: int) -> Floats:
        """Knots for any prediction. They crowd near 0, where small errors weigh most."""
        return np.linspace(0, 1, count + 1) ** 2

    def kinks(self, tau: Floats) -> Floats | None:
        """Knots that move with the prediction, along the last axis."""
        return None


class Classic(Rule):
    """Karlin et al.'s randomised rule: e/(e − 1) times the optimum on every length."""

    name = "classic"
    uses_prediction = False

    def cdf(self, tau: Floats, t: Floats) -> Floats:
        return _ramp(t, 1.0) + np.zeros_like(tau)


class Follow(Rule):
    """Buy at once or never, as the prediction says."""

    name = "follow"

    def cdf(self, tau: Floats, t: Floats) -> Floats:
        return (tau >= 1) + np.zeros_like(t)

    def knots(self, count: int) -> Floats:
        return np.zeros(1)


@dataclass(frozen=True)
class Adjkr(Rule):
    """Angelopoulos et al.'s deterministic rule: buy at ρ − 1 if told to, or else at 1."""

    rho: float

    @property
    def name(self) -> str:
        return f"adjkr:{self.rho:.5g}"

    def cdf(self, tau: Floats, t: Floats) -> Floats:
        return (t >= np.where(tau >= 1, self.rho - 1, 1.0) * (1 - 1e-14)).astype(float)

    def knots(self, count: int) -> Floats:
        return jump_knots(np.array([self.rho - 1, 1.0]))


class Envelope(Adjkr):
    """Buy at the break-even time: twice the optimum at worst."""

    name = "envelope"
    uses_prediction = False

    def __init__(self) -> None:
        super().__init__(rho=2.0)


@dataclass(frozen=True)
class Psk(Rule):
    """Purohit, Svitkina and Kumar's rule: the classic ramp, ending at λ or at 1/λ."""

    rho: float

    @property
    def name(self) -> str:
        return f"psk:{self.rho:.5g}"

    @cached_property
    def _lambda(self) -> float:
        return float(bisect(lambda x: x / -np.expm1(-x) >= self.rho, 0.0, 1.0))

    def cdf(self, tau: Floats, t: Floats) -> Floats:
        return np.where(tau >= 1, _ramp(t, self._lambda), _ramp(t, 1 / self._lambda))

    def knots(self, count: int) -> Floats:
        unit = super().knots(count)
        # Nearly all of the late ramp's rise lies in its last few units.
        late = 1 / self._lambda - min(8.0, 1 / self._lambda) * unit[::2]
        return np.concatenate([unit, [self._lambda], late])


@dataclass(frozen=True)
class RhoMu(Rule):
    """The paper's rule: cost ≤ ρ·OPT + μ(ρ)·η. It may never buy.

    All three cases have one shape: an atom at 0, an early ramp up to a plateau, and a late ramp
    from the plateau to the top, 1 − P∞, at time 1.
    """

    rho: float

    @property
    def name(self) -> str:
        return "classic" if self.rho >= RHO_MAX else f"rho-mu:{self.rho:.5g}"

    def cdf(self, tau: Floats, t: Floats) -> Floats:
        return rho_mu_cdf(self.rho, self._mu(tau), tau, t)

    def kinks(self, tau: Floats) -> Floats:
        atom, density, plateau, top = _shape(self.rho, self._mu(tau), tau)
        early_end = np.log1p((plateau - atom) / np.maximum(density, 1e-300))
        late_start = 1 + np.log1p((plateau - top) / (self.rho + 1e-15))
        kinks: Floats = np.concatenate([early_end, late_start], axis=-1)
        return kinks.clip(0, 1)

    def _mu(self, tau: Floats) -> Floats | float:
        return mu(self.rho)


class RhoMuTau(RhoMu):
    """The paper's rule with the best μ for each prediction. Not monotone in τ."""

    @property
    def name(self) -> str:
        return f"rho-mu-tau:{self.rho:.5g}"

    def _mu(self, tau: Floats) -> Floats:
        return mu_tau(self.rho, tau)


@dataclass(frozen=True)
class Bounded(Rule):
    """A rule that has surely bought by `BOUNDED_AT`, so that no period costs without bound."""

    rule: Rule

    @property
    def name(self) -> str:
        return f"bounded:{self.rule.name}"

    def cdf(self, tau: Floats, t: Floats) -> Floats:
        return bounded(self.rule.cdf(tau, t), t)

    def knots(self, count: int) -> Floats:
        return np.concatenate([self.rule.knots(count), jump_knots(np.array([BOUNDED_AT]))])

    def kinks(self, tau: Floats) -> Floats | None:
        return self.rule.kinks(tau)


def psk(rho: float) -> Rule:
    """At its two ends PSK is another rule, and λ = 0 cannot be divided by."""
    return Follow() if rho <= 1 else Classic() if rho >= RHO_MAX else Psk(rho)


def bounded(cdf: Floats, t: Floats) -> Floats:
    """Changes `cdf` in place."""
    np.maximum(cdf, (t >= BOUNDED_AT * (1 - 1e-14)).astype(float), out=cdf)
    return cdf


def rho_mu_cdf(rho: Floats | float, mu: Floats | float, tau: Floats, t: Floats) -> Floats:
    """The paper's CDF. ρ and μ broadcast too, so one call can serve all experts."""
    atom, density, plateau, top = _shape(rho, mu, tau)
    growth = np.exp(np.minimum(t, 1.0))
    cdf: Floats = density * (growth - 1)
    cdf += atom
    np.minimum(cdf, plateau, out=cdf)
    late = np.where(tau > 1, -1.0, top) + rho * (growth / math.e - 1)
    np.maximum(cdf, late, out=cdf)
    return cdf


def _shape(
    rho: Floats | float, mu: Floats | float, tau: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """P₀, the early ramp's density at 0, the plateau and the top."""
    density = mu * (tau - 1) + (rho - 1)
    is_case_1 = density < 0
    atom = tau * np.where(is_case_1, (rho - 1) / np.maximum(1 - tau, 1e-300), mu)
    atom, density = np.minimum(atom, 1.0), np.maximum(density, 0.0)
    is_case_3 = tau > 1
    never = np.where(is_case_3, rho - mu - peak_density(rho, mu, tau), mu)
    top = np.maximum(1 - never, atom)
    at_tau = atom + density * np.expm1(np.minimum(tau, 1.0))
    return atom, density, np.where(is_case_3, top, np.minimum(at_tau, top)), top


def _ramp(t: Floats, end: float) -> Floats:
    """(eᵗ − 1) / (e^end − 1) up to `end`, written so that a late end cannot overflow."""
    t = np.minimum(t, end)
    ramp: Floats = np.exp(t - end) * np.expm1(-t) / math.expm1(-end)
    return ramp
