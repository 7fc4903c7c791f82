"""Predictors guess a period's length at its start and learn the true length at its end."""

import math
from numbers import Real
from typing import Protocol, runtime_checkable

import numpy as np

from governor.core.arrays import Floats
from governor.core.costs import Costs
from governor.core.errors import InputError
from governor.core.policies.base import Memory, Outlook
from governor.core.policies.forecast import Forecaster, edges_up_to
from governor.core.policies.odds import Odds
from governor.core.units import DAY_S

BUILT_IN = ("share", "forecast", "last", "ewma")
LONGEST_PREDICTION_S = 1e12
"""Anything longer means the same to every policy, and could overflow the sum of errors."""


@runtime_checkable
class Predictor(Protocol):
    """The two methods that a predictor needs."""

    def predict(self, start_s: float) -> float:
        """The length in seconds of the period that starts at this Unix time."""

    def learn(self, length_s: float) -> None:
        """The period has ended. Not called for one that was abandoned."""


class Share:
    """Helmbold et al.'s predictor: a weighted mean of fixed guesses, under Variable Share."""

    GUESSES = 25
    SHARE = 0.08

    def __init__(self, costs: Costs, rate: float = 4.0) -> None:
        self._rate = rate
        self._unit_s = float(costs.break_even_s[-1])
        self._guesses = 1.15 ** -np.arange(self.GUESSES, dtype=float)
        self._weights = np.full(self.GUESSES, 1 / self.GUESSES)

    def predict(self, start_s: float) -> float:
        return float(self._weights @ self._guesses) * self._unit_s

    def learn(self, length_s: float) -> None:
        self._reweigh(*self._factors(length_s))

    def predictions(self, lengths_s: Floats) -> Floats:
        """Return what `predict` would for each of these periods, and learn from them."""
        predicted_s = np.empty(len(lengths_s))
        for period, factors in enumerate(zip(*self._factors(lengths_s[:, None]), strict=True)):
            predicted_s[period] = self.predict(0.0)
            self._reweigh(*factors)
        return predicted_s

    def memory(self) -> Memory:
        return {"weights": self._weights}

    def recall(self, memory: Memory) -> None:
        self._weights = memory["weights"].reshape(self.GUESSES)

    def _factors(self, length_s: Floats | float) -> tuple[Floats, Floats]:
        """Return what each guess's weight is multiplied by, and the part of it that is kept."""
        losses = np.abs(self._guesses - length_s / self._unit_s)
        exponents = -self._rate * losses
        # Only ratios matter, and unshifted a long period would underflow every weight.
        return np.exp(exponents - exponents.max(axis=-1, keepdims=True)), (1 - self.SHARE) ** losses

    def _reweigh(self, factors: Floats, kept_parts: Floats) -> None:
        weights = self._weights * factors
        kept = weights * kept_parts
        weights = kept + (weights.sum() - kept.sum()) / self.GUESSES
        self._weights = weights / weights.sum()


class Ewma:
    """A moving average in which the newest length has this weight. At 1 it is `last`."""

    def __init__(self, weight: float) -> None:
        self._weight = weight
        self._mean_s: float | None = None

    def predict(self, start_s: float) -> float:
        return self._mean_s or 0.0

    def learn(self, length_s: float) -> None:
        earlier_s = length_s if self._mean_s is None else self._mean_s
        self._mean_s = self._weight * length_s + (1 - self._weight) * earlier_s

    def memory(self) -> Memory:
        return {"mean_s": np.array([] if self._mean_s is None else [self._mean_s])}

    def recall(self, memory: Memory) -> None:
        self._mean_s = next(iter(memory["mean_s"].tolist()), None)


class Forecast:
    """The median of the distribution that `auto` learns. Unlike Share, it can guess hours."""

    def __init__(self, costs: Costs) -> None:
        longest_s = max(7 * DAY_S, 32 * float(costs.break_even_s[-1]))
        self._forecaster = Forecaster(costs, edges_up_to(longest_s, costs))

    def predict(self, start_s: float) -> float:
        self._outlook = Outlook(0.0, start_s)
        self._forecaster.forecast(self._outlook)
        odds = self._forecaster.odds(after_periods=1)
        return (odds.more_s(0.0, 0.5) or float(odds.edges_s[-1])) if odds else 0.0

    def learn(self, length_s: float) -> None:
        self._forecaster.learn(self._outlook, length_s)

    def odds(self) -> Odds | None:
        return self._forecaster.odds()

    def memory(self) -> Memory:
        return self._forecaster.memory()

    def recall(self, memory: Memory) -> None:
        self._forecaster.recall(memory)


def built_in_predictor(name: str, costs: Costs) -> Share | Ewma | Forecast | None:
    """The built-in predictor of this name, if there is one."""
    match name.partition(":"):
        case ("forecast", "", _):
            return Forecast(costs)
        case ("last", "", _):
            return Ewma(1.0)
        case ("ewma", "", _):
            return Ewma(0.5)
        case ("share", "", _):
            return Share(costs)
        case ("share", _, rate):
            try:
                if abs(float(rate)) <= 100:
                    return Share(costs, float(rate))
            except ValueError:
                pass
            raise InputError(f"predictor {name!r}: the rate must be a number from -100 to 100")
    return None


def checked_prediction(value: object) -> float:
    """A user's prediction as seconds, or a ValueError."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"it returned {value!r:.60}, not a finite number of seconds, 0 or more")
    return min(float(value), LONGEST_PREDICTION_S)
