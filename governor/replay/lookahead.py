"""A replay knows the periods to come, so most of a policy's work can be done in batches.

Under a wear budget or a promise, each plan depends on the draws before it, and a controller has to
live through the periods one by one. But a forecast depends only on the lengths before it, and so
does the whole curve of most policies. So each controller has a stand-in for its policy, which
prepares a batch at a time. Stand-ins that learn from the same periods share one past.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from governor.core.policies.base import Batch
from governor.replay.living import ReplayController
from governor.replay.second_core import meanwhile
from governor.replay.stand_ins import StandIn


def look_ahead(
    controllers: Sequence[ReplayController], periods: Batch, size: int, *, may_fork: bool = False
) -> Iterator[Batch]:
    """Yield the periods in batches, each of which every controller must then live through.

    The controllers have one profile and fresh policies. NaN stands for no prediction.
    """
    has_gaps = bool(np.isnan(periods.predicted_s).any())
    by_skipping: dict[bool, list[StandIn[Any]]] = {}
    for stand_in in (controller.stand_in for controller in controllers):
        by_skipping.setdefault(has_gaps and stand_in.uses_prediction, []).append(stand_in)

    def shown(batch: Batch) -> Iterator[tuple[list[StandIn[Any]], Batch]]:
        """Yield each set of stand-ins with the periods that their controllers will ask about."""
        for skips_gaps, stand_ins in by_skipping.items():
            seen = batch.only(~np.isnan(batch.predicted_s)) if skips_gaps else batch
            if len(seen.lengths_s):
                yield stand_ins, seen._replace(predicted_s=np.nan_to_num(seen.predicted_s))

    work = (_prepare(*each) for batch in periods.split(size) for each in shown(batch))
    with meanwhile(work, may_fork=may_fork and bool(by_skipping)) as results:
        for batch in periods.split(size):
            for stand_ins, seen in shown(batch):
                for stand_in, prepared in zip(stand_ins, next(results), strict=True):
                    stand_in.take_up(seen, prepared)
            yield batch


def _prepare(stand_ins: Sequence[StandIn[Any]], batch: Batch) -> list[object]:
    forecasters = [each.forecaster for each in stand_ins if each.forecaster]
    each_edges_s = [forecaster.edges_s for forecaster in forecasters]
    histograms = iter(forecasters[0].past.take_in(batch, each_edges_s) if forecasters else ())
    return [
        each.prepare(batch, next(histograms) if each.forecaster else None) for each in stand_ins
    ]
