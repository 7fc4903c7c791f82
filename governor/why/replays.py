"""Some periods are lived through under a device's own policy, with its budgets and its promise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from governor.core.arrays import Floats
from governor.core.policies import make_policy
from governor.core.policies.base import Batch, Policy
from governor.core.policies.fixed import Timeouts
from governor.core.predictors import Share, built_in_predictor
from governor.core.profile import Profile
from governor.replay.living import ReplayController
from governor.replay.lookahead import look_ahead
from governor.replay.predictions import predicted
from governor.why.projection import Periods

WARM_UP_PERIODS = 100
"""These are lived through first and not counted, so that budgets are as in the long run."""
BATCH_PERIODS = 64
"""So many are worked out ahead. They are few, since this also runs in the daemon's memory."""
TIE_S = 1e-3
"""A spin-up comes back a day after a timer's tick, when the next tick has really come first."""


@dataclass(frozen=True)
class Governing:
    """This says how a device is governed."""

    profile: Profile
    policy: str
    predictor: str = "share"
    wait_price_watts: float = 0.0
    declared: Profile | None = None
    """The policy lists its timeouts by these states, if the drive lacks some of them."""

    @property
    def short_s(self) -> float:
        return float(max(self.profile.costs.floors_s[0], self.profile.costs.break_even_s[0]))

    def new_policy(self) -> Policy:
        costs = self.profile.costs_with_waiting(self.wait_price_watts)
        return make_policy(self.policy, self.profile, costs, self.declared)

    @cached_property
    def plain_plan_s(self) -> Floats:
        """These timeouts come close to what the policy does."""
        policy, costs = self.new_policy(), self.profile.costs
        plan_s = np.array(policy.plan_s) if isinstance(policy, Timeouts) else costs.break_even_s
        plan_s = np.append(plan_s[:-1], policy.promised_timeout_s or plan_s[-1])
        return np.clip(plan_s, costs.floors_s, max(plan_s[-1], costs.floors_s[-1]))


def replayed(periods: Periods, scored: int, span_s: float, governing: Governing) -> Floats:
    """Return the joules and the time asleep of each of the last so many periods."""
    profile, count = governing.profile, len(periods.idle_s)
    costs = profile.costs_with_waiting(governing.wait_price_watts)
    controller = ReplayController(profile, governing.new_policy(), seed=0, costs=costs)
    if (lacking := WARM_UP_PERIODS - (count - scored)) > 0:
        # There are too few to warm up with, so the last ones are lived through a lap earlier.
        last = periods.only(np.arange(count)[-lacking:])
        lap = last._replace(start_s=last.start_s - span_s, wakes_s=last.wakes_s - span_s)
        list(_lived(controller, lap, governing))
        controller.follow(governing.new_policy())  # Or it would know what it is scored on.
    wanted = periods.only(np.arange(count)[-(WARM_UP_PERIODS + scored) :])
    return np.array([*_lived(controller, wanted, governing)])[-scored:]


def _lived(
    controller: ReplayController, periods: Periods, governing: Governing
) -> Iterator[tuple[float, float]]:
    totals, deepest = controller.ledger.totals, governing.profile.names[-1]
    known = Batch(_predictions(periods, governing), periods.wall_s, periods.idle_s)
    rows = chain.from_iterable(map(Batch.rows, look_ahead([controller], known, BATCH_PERIODS)))
    wakes_s = periods.wakes_s.tolist()
    for start_s, (predicted_s, wall_s, idle_s) in zip(periods.start_s.tolist(), rows, strict=True):
        joules, asleep_s = totals.joules["governed"], totals.state_s.get(deepest, 0.0)
        controller.live_through(start_s, wall_s, predicted_s, idle_s - TIE_S, wakes_s)
        yield totals.joules["governed"] - joules, totals.state_s.get(deepest, 0.0) - asleep_s


def _predictions(periods: Periods, governing: Governing) -> Floats:
    """A user's own predictor is not run for this, so `share` stands in for it."""
    costs = governing.profile.costs
    predictor = built_in_predictor(governing.predictor, costs) or Share(costs)
    return predicted(predictor, periods.wall_s, periods.idle_s)
