"""A price is what some uses would cost under a device's own policy, in the long run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Bools, Floats
from governor.core.policies import make_policy
from governor.core.policies.base import Batch
from governor.core.predictors import Share, built_in_predictor
from governor.core.profile import Profile
from governor.core.units import DAY_S
from governor.replay.living import ReplayController
from governor.replay.lookahead import look_ahead
from governor.replay.predictions import predicted
from governor.why.use_table import Periods, UseTable

WARM_UP_PERIODS = 400
"""These are lived through first and not counted, so that budgets are as in the long run."""
MOST_SHORT_PERIODS = 500
"""Beyond that, a sample of those too short to sleep in stands for all."""
MOST_LONG_PERIODS = 2_500
BATCH_PERIODS = 64
"""So many are worked out ahead. They are few, since this also runs in the daemon's memory."""


class Estimate(NamedTuple):
    joules_per_day: float
    asleep_share: float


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


def first_priced_s(table: UseTable, governing: Governing) -> float:
    """Return from when on the uses are few enough to be replayed several times."""
    is_long = ~table.is_silent & (table.rows["idle_s"] >= governing.short_s)
    return float(max([-np.inf, *table.at_s[is_long][:-MOST_LONG_PERIODS][-1:]]))


def estimates(
    table: UseTable, governing: Governing, wakes: Bools, removals: Sequence[Bools]
) -> list[Estimate]:
    """Estimate after each removal, one upon the other. `wakes` marks the silent rows that wake."""
    is_gone, found = np.zeros(len(table.rows), dtype=bool), []
    for removal in removals:
        is_gone |= removal
        wakes_s = np.sort(table.clock_s[wakes & ~is_gone])
        found.append(_estimate(table.without(is_gone), wakes_s, table.watched_s, governing))
    return found


def savings(series: Sequence[Estimate]) -> list[float]:
    """Return the joules a day that each removal saves. A loss is only the luck of the draws."""
    least = np.minimum.accumulate([estimate.joules_per_day for estimate in series]).tolist()
    return [round(before - after, 1) for before, after in pairwise(least)]


def _estimate(periods: Periods, wakes_s: Floats, span_s: float, governing: Governing) -> Estimate:
    awake_watts, idle_s = governing.profile.states[0].watts, periods.idle_s
    is_short = idle_s < governing.short_s
    is_kept = np.ones(len(idle_s), dtype=bool)
    if is_short.sum() > MOST_SHORT_PERIODS:
        # Those around a long one stay, since a policy may learn what they announce.
        is_kept = np.convolve(~is_short, np.ones(5), "same") > 0
        is_kept[:: int(is_short.sum()) // MOST_SHORT_PERIODS + 1] = True
    kept = Periods(*(column[is_kept] for column in periods))
    joules, asleep_s = np.array([*_lived(kept, wakes_s, span_s, governing)]).T
    sampled_s = idle_s[is_kept & is_short].sum()
    weights = np.where(is_short[is_kept], idle_s[is_short].sum() / (sampled_s or 1), 1)
    all_joules = float(joules @ weights + awake_watts * (span_s - idle_s.sum()))
    return Estimate(all_joules * DAY_S / span_s, float(asleep_s @ weights / span_s))


def _lived(
    periods: Periods, wakes_s: Floats, span_s: float, governing: Governing
) -> Iterator[tuple[float, float]]:
    """Yield each period's joules and time asleep."""
    profile = governing.profile
    costs = profile.costs_with_waiting(governing.wait_price_watts)
    last = Periods(*(column[-WARM_UP_PERIODS:] for column in periods))
    warm_up = last._replace(start_s=last.start_s - span_s)
    both_wakes_s = [*(wakes_s - span_s).tolist(), *wakes_s.tolist()]
    new_policy = partial(make_policy, governing.policy, profile, costs, governing.declared)
    controller = ReplayController(profile, new_policy(), seed=0, costs=costs)
    totals, deepest = controller.ledger.totals, profile.names[-1]
    for lap in (warm_up, periods):
        # Afresh, or it would know the very periods that it is scored on.
        controller.follow(new_policy())
        known = Batch(_predictions(lap, governing), lap.wall_s, lap.idle_s)
        rows = chain.from_iterable(map(Batch.rows, look_ahead([controller], known, BATCH_PERIODS)))
        for start_s, (predicted_s, wall_s, idle_s) in zip(lap.start_s.tolist(), rows, strict=True):
            joules, asleep_s = totals.joules["governed"], totals.state_s.get(deepest, 0.0)
            controller.live_through(start_s, wall_s, predicted_s, idle_s, both_wakes_s)
            if lap is periods:
                yield (
                    totals.joules["governed"] - joules,
                    totals.state_s.get(deepest, 0.0) - asleep_s,
                )


def _predictions(periods: Periods, governing: Governing) -> Floats:
    """A user's own predictor is not run for this, so `share` stands in for it."""
    costs = governing.profile.costs
    predictor = built_in_predictor(governing.predictor, costs) or Share(costs)
    return predicted(predictor, periods.wall_s, periods.idle_s)
