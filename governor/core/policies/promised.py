"""`auto:T`: the cheapest times under `auto`'s forecast, at a price for each spin-up."""

import math

import numpy as np

from governor.core.arrays import Floats
from governor.core.baseline import no_later_than_deeper
from governor.core.costs import Costs
from governor.core.curve import Curve
from governor.core.policies.base import Leeway, Memory, Outlook, Policy
from governor.core.policies.forecast import Forecaster, Prospects, edges_through
from governor.core.policies.odds import Odds
from governor.core.policies.prices import wear_factors

TOP_PRICE_TIMEOUTS = 2.0
"""With no spin-up in hand, one is worth waiting this many timeouts for. Where lengths are heavy
tailed, a timeout of T is itself the best choice at a price of about T."""
CHEAPER_BY_E_SPIN_UPS = 5.0
"""The price falls as they pile up, so they are spent about as fast as the timeout earns them."""
LAST_STOP_RISK = 0.03
"""The last early stop in hand is for a nearly sure gain: without it little can be earned again."""


class Promised(Policy):
    """It only chooses. `Promise`, in the controller, is what holds it to the timeout."""

    uses_prediction = False  # one of many contexts, which it can do without

    def __init__(self, costs: Costs, timeout_s: float) -> None:
        self.promised_timeout_s = self.timeout_s = timeout_s
        self._costs = costs
        self.forecaster = Forecaster(costs, edges_through(timeout_s, costs))
        edges_s = self.forecaster.edges_s
        self._times_s = np.array(sorted({*edges_s.tolist(), *costs.floors_s.tolist()}))
        self._by_bin = self.forecaster.prospects(self._times_s)
        self._too_early = np.where(self._times_s < costs.floors_s[:, None], np.inf, 0.0)
        self._at_timeout = int(self._times_s.searchsorted(timeout_s))

    def curve(self, outlook: Outlook) -> Curve:
        return self.cheapest(self.prospects(self.forecaster.forecast(outlook)), outlook)

    def prospects(self, chances: Floats) -> Prospects:
        """Return those under the pooled forecast, which is the first. Leading axes are free."""
        waits_s, outlasts = self._by_bin.under(chances[..., :1, :])
        return Prospects(waits_s[..., 0, :], outlasts[..., 0, :])

    def cheapest(self, prospects: Prospects, outlook: Outlook) -> Curve:
        """Return the curve of the best plan that the budgets and the promise leave open."""
        waits_s, outlasts = prospects
        leeway = outlook.leeway or Leeway(5.0, 5.0, math.inf)
        # In seconds of each step's watts: what its wake-up costs, and then each time to take it.
        plain_s = self._costs.break_even_s
        wake_s = plain_s * wear_factors(self._costs, outlook.budget_used)
        price_s = TOP_PRICE_TIMEOUTS * self.timeout_s
        price_s *= math.exp(-leeway.spin_ups / CHEAPER_BY_E_SPIN_UPS)
        wake_s[-1] = max(wake_s[-1], plain_s[-1] + price_s)
        expected_s = wake_s[:, None] * outlasts
        expected_s += waits_s
        expected_s += self._too_early

        expected_s[-1, self._times_s.searchsorted(leeway.latest_s, side="right") :] = np.inf
        if 1 <= leeway.early_stops < 2:
            in_vain = outlasts - outlasts[self._at_timeout]
            expected_s[-1, in_vain > LAST_STOP_RISK * outlasts] = np.inf
        best = expected_s.argmin(axis=1)
        if expected_s[-1, best[-1]] == np.inf:  # the floor is too late, and will be blamed
            best[-1] = self._at_timeout
        elif best[-1] < self._at_timeout and leeway.early_stops < 1:
            # Unless waiting longer is better still, the wish stands, and the guard says why not.
            later = int(expected_s[-1, self._at_timeout :].argmin())
            best[-1] = self._at_timeout + later if later else best[-1]
        return Curve.of_plan(self._costs, no_later_than_deeper(self._times_s[best].tolist()))

    def learn(self, outlook: Outlook, length_s: float) -> None:
        self.forecaster.learn(outlook, length_s)

    def odds(self) -> Odds | None:
        return self.forecaster.odds()

    def memory(self) -> Memory:
        return self.forecaster.memory()

    def recall(self, memory: Memory) -> None:
        self.forecaster.recall(memory)
