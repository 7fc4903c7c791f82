"""The recent periods, and how much each resembles the one that starts now."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from governor.core.arrays import Floats, Ints
from governor.core.costs import Costs
from governor.core.policies.base import Batch, Memory, Outlook
from governor.core.units import DAY_S, HOUR_S

REMEMBERED = 1024
"""Periods kept. This bounds memory and the time that a decision takes."""

# A context compares periods by a few features. A past period's weight falls by e for each
# stated difference: in hours, minutes or periods for the first three features, and otherwise
# in the natural logarithm of seconds.
FEATURES = (
    "hour_of_day",
    "minute_of_hour",
    "periods_ago",
    "trend",  # a moving average of the lengths
    "prediction",
    "last",
    "second_last",
    "third_last",
    "last_long",  # the last length above the deepest break-even time
    "since_long",  # the time since that period ended
    "hour_ago",  # how long the device stayed idle from this moment an hour ago
    "day_ago",
)
CONTEXTS: Mapping[str, Mapping[str, float]] = {
    "all": {},
    "recent": {"periods_ago": 50},
    "prediction": {"prediction": 0.3},
    "last": {"last": 0.3},
    "last-two": {"last": 0.5, "second_last": 0.5},
    "last-three": {"last": 0.7, "second_last": 0.7, "third_last": 0.7},
    "trend": {"trend": 0.4},
    "burst": {"since_long": 0.3, "last_long": 0.5},
    "time-of-day": {"hour_of_day": 1},
    "minute-of-hour": {"minute_of_hour": 1},
    "hour-ago": {"hour_ago": 0.3},
    "day-ago": {"day_ago": 0.3},
    "everything": {
        **dict.fromkeys(["last", "second_last", "trend", "since_long", "hour_ago", "day_ago"], 1),
        "hour_of_day": 4,
    },
}
_FALLS = np.array(
    [[-1 / context.get(name, math.inf) for name in FEATURES] for context in CONTEXTS.values()],
    dtype=np.float32,
)
_CYCLES = np.array([[24], [60]], dtype=np.float32)
_AGO = FEATURES.index("periods_ago")


class Histograms(NamedTuple):
    """Each period of a batch began with these counts, which came from so many past periods."""

    counts: Floats
    remembered: Ints


class Past:
    """The last `REMEMBERED` periods, each with the features it started with."""

    def __init__(self, costs: Costs) -> None:
        self._long_s = float(costs.break_even_s[-1])
        # Lengths far below every break-even time all mean the same.
        self._tiny_s = float(costs.break_even_s[0]) / 32
        self._last_long_s, self._long_ended_s, self._trend = 0.0, math.inf, self._log(0)
        # Oldest first. Plain arrays of doubles are small, and quick to append to.
        self._lengths_s, self._middles_s = array("d"), array("d")
        # Shortest first, so that the periods in a histogram's bin lie side by side.
        self._sorted_s: Floats = np.empty(0)
        # A row for each period, but laid out by feature, which is how `_likeness` runs over it.
        self._features = np.empty((0, len(FEATURES)), dtype=np.float32, order="F")

    def __len__(self) -> int:
        return len(self._lengths_s)

    def features(self, outlook: Outlook) -> NDArray[np.float32]:
        now_s = outlook.local_s
        third_s, second_s, last_s = [0.0, 0.0, 0.0, *self._lengths_s[-3:]][-3:]
        seconds = (
            *(outlook.predicted_s, last_s, second_s, third_s),
            *(self._last_long_s, now_s - self._long_ended_s),
            *(self._idle_from_s(now_s - HOUR_S), self._idle_from_s(now_s - DAY_S)),
        )
        clock = (now_s % DAY_S / HOUR_S, now_s % HOUR_S / 60, 0)
        return np.array([*clock, self._trend, *map(self._log, seconds)], dtype=np.float32)

    def histograms(self, features: NDArray[np.float32], edges_s: Floats) -> Floats:
        """For each context, the past lengths, each weighted by its likeness to these features."""
        counts = np.zeros((len(CONTEXTS), len(edges_s)))
        return _emptied(counts, self._sum_by_bin(self._likeness(features), edges_s, counts))

    def take_in(self, batch: Batch, each_edges_s: Sequence[Floats]) -> list[Histograms]:
        """Add these periods, and return the histograms that each began with, on each set of edges.

        The likeness takes most of the time, and is the same whatever the edges.
        """
        size = len(batch.lengths_s)
        remembered = np.minimum(len(self) + np.arange(size), REMEMBERED)
        counts = [np.zeros((size, len(CONTEXTS), len(edges_s))) for edges_s in each_edges_s]
        firsts = [np.empty((size, len(edges_s)), dtype=np.intp) for edges_s in each_edges_s]
        tables = list(zip(each_edges_s, counts, firsts, strict=True))
        for period, (predicted_s, start_s, length_s) in enumerate(batch.rows()):
            features = self.features(Outlook(predicted_s, start_s))
            likeness = self._likeness(features)
            for edges_s, its_counts, its_firsts in tables:
                its_firsts[period] = self._sum_by_bin(likeness, edges_s, its_counts[period])
            self.add(features, start_s, length_s)
        return [Histograms(each, remembered) for each in map(_emptied, counts, firsts)]

    def add(self, features: NDArray[np.float32], start_s: float, length_s: float) -> None:
        if len(self) < REMEMBERED:
            free = len(self)
            self._sorted_s = np.append(self._sorted_s, math.inf)
            self._features = np.asfortranarray(np.vstack([self._features, features]))
        else:
            free = int(self._features[:, _AGO].argmax())
            del self._lengths_s[0], self._middles_s[0]
        place = int(self._sorted_s.searchsorted(length_s))
        _slide_in(self._sorted_s, free, place, length_s)
        _slide_in(self._features, free, place, features)
        self._features[:, _AGO] += 1
        self._lengths_s.append(length_s)
        self._middles_s.append(start_s + length_s / 2)
        self._trend += 0.3 * (self._log(length_s) - self._trend)
        if length_s > self._long_s:
            self._last_long_s, self._long_ended_s = length_s, start_s + length_s

    def memory(self) -> Memory:
        return {
            "features": self._features.astype(float),
            "periods_s": np.array([self._lengths_s, self._middles_s, self._sorted_s]),
            "latest": np.array([self._last_long_s, self._long_ended_s, self._trend]),
        }

    def recall(self, memory: Memory) -> None:
        lengths_s, middles_s, self._sorted_s = memory["periods_s"].copy()
        self._lengths_s, self._middles_s = array("d", lengths_s), array("d", middles_s)
        self._features = np.asfortranarray(
            memory["features"].reshape(len(self), len(FEATURES)), dtype=np.float32
        )
        self._last_long_s, self._long_ended_s, self._trend = memory["latest"].tolist()

    def _likeness(self, features: NDArray[np.float32]) -> NDArray[np.float32]:
        apart = self._features.T - features[:, None]
        np.abs(apart, out=apart)
        cyclic = apart[:2]
        np.minimum(cyclic, _CYCLES - cyclic, out=cyclic)
        likeness: NDArray[np.float32] = _FALLS @ apart
        return np.exp(likeness, out=likeness)

    def _sum_by_bin(self, likeness: NDArray[np.float32], edges_s: Floats, counts: Floats) -> Ints:
        """Fill `counts`, and return where each bin begins among the sorted periods."""
        firsts = self._sorted_s.searchsorted(edges_s)
        reached = firsts.searchsorted(len(self._sorted_s))
        counts[:, :reached] = np.add.reduceat(likeness, firsts[:reached], axis=1)
        return firsts

    def _idle_from_s(self, moment_s: float) -> float:
        """The time from a past moment to the end of the period that had mostly still to run."""
        index = min(bisect_left(self._middles_s, moment_s), len(self) - 1)
        return self._middles_s[index] + self._lengths_s[index] / 2 - moment_s if index > 0 else 0.0

    def _log(self, seconds: float) -> float:
        return math.log(seconds + self._tiny_s if seconds > 0 else self._tiny_s)


def _emptied(counts: Floats, firsts: Ints) -> Floats:
    """Clear the bins that hold no period, for which `reduceat` gives no 0."""
    counts[..., :-1] *= (firsts[..., :-1] < firsts[..., 1:])[..., None, :]
    return counts


def _slide_in(rows: NDArray[Any], free: int, place: int, row: object) -> None:
    """Insert a row before `place`, and make room by dropping the one at `free`."""
    if free < place:
        rows[free : place - 1] = rows[free + 1 : place]
        rows[place - 1] = row
    else:
        rows[place + 1 : free + 1] = rows[place:free]
        rows[place] = row
