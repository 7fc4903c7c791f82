"""A price is what some uses would cost under a device's own policy, in the long run.

To replay a week for each source would take seconds. So all periods are priced under a plain
timeout, which takes no time. Only the latest days are replayed, to see how the policy differs.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Floats, Ints
from governor.core.units import DAY_S
from governor.why.projection import Activity, Periods, Stretch, periods_between
from governor.why.replays import WARM_UP_PERIODS, Governing, replayed

MOST_SCORED_PERIODS = 1_600
"""This is for all replays of one answer together."""


class Estimate(NamedTuple):
    joules_per_day: float
    asleep_share: float


def estimates(
    activities: Sequence[Activity], stretch: Stretch, governing: Governing
) -> list[Estimate]:
    """Estimate with all of them, and then after taking away each, one upon the other."""
    series = [periods_between(activities[first:], stretch) for first in range(len(activities) + 1)]
    telling = [_telling(periods, governing) for periods in series]
    pairs = list(zip(series, telling, strict=True))
    counts = _scored_counts([(each.start_s + each.idle_s)[some] for each, some in pairs], stretch)
    return [_estimate(*pair, n, stretch, governing) for pair, n in zip(pairs, counts, strict=True)]


def savings(series: Sequence[Estimate]) -> list[float]:
    """Return the joules a day that each removal saves. A loss is only the luck of the draws."""
    least = np.minimum.accumulate([estimate.joules_per_day for estimate in series]).tolist()
    return [round(before - after, 1) for before, after in pairwise(least)]


def _telling(periods: Periods, governing: Governing) -> Ints:
    """Return those up to the last that is long enough for a step, with the short ones thinned."""
    is_long = periods.idle_s >= governing.short_s
    # One just before a long one stays, since a policy may learn what it announces.
    is_kept = is_long | np.roll(is_long, -1)
    is_kept[:: int((~is_kept).sum() // max(is_long.sum() / 2, WARM_UP_PERIODS)) + 1] = True
    return np.flatnonzero(is_kept[: np.flatnonzero(is_long).max(initial=-1) + 1])


def _scored_counts(each_ends_s: Sequence[Floats], stretch: Stretch) -> list[int]:
    """Return how many periods each replay scores: the same whole days, so that errors cancel."""
    firsts_s = stretch.table.watched_s - DAY_S * np.arange(1, stretch.length_s / DAY_S + 1.5)
    counts = np.array([len(ends_s) - ends_s.searchsorted(firsts_s) for ends_s in each_ends_s])
    days = max(int((counts.sum(axis=0) <= MOST_SCORED_PERIODS).sum()), 1)
    share = min(MOST_SCORED_PERIODS / max(counts[:, days - 1].sum(), 1), 1)
    return [max(round(share * count), 1) for count in counts[:, days - 1].tolist()]


def _estimate(
    periods: Periods, telling: Ints, scored: int, stretch: Stretch, governing: Governing
) -> Estimate:
    costs, plan_s, idle_s = governing.profile.costs, governing.plain_plan_s, periods.idle_s
    plain = np.array([costs.plan_joules(plan_s, idle_s), (idle_s - plan_s[-1]).clip(0)]).T
    total, span_s = plain.sum(axis=0), stretch.length_s
    if telling.size:
        long_s, sample = idle_s * (idle_s >= governing.short_s), telling[-scored:]
        more = replayed(periods.only(telling), scored, span_s, governing) - plain[sample]
        total += more[long_s[sample] > 0].sum(axis=0) * long_s.sum() / long_s[sample].sum()
    joules = total[0] + costs.watts[0] * (span_s - idle_s.sum())
    return Estimate(float(joules * DAY_S / span_s), float(np.clip(total[1] / span_s, 0, 1)))
