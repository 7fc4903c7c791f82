"""A run is a chain of events at one interval, give or take a slack, with some ticks missed.

So it holds through jitter and drift. Its evidence is the logarithm of how much likelier a timer
makes it than chance does, and an event in a busy stretch adds little to that.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Floats
from governor.core.rhythms.candidates import Candidate, pause_s
from governor.core.rhythms.times import gaps_before_s, nearest
from governor.core.units import HOUR_S

MISSED = 0.2
"""A timer is expected to miss this share of its ticks."""
SLIPPED, SLIP_SLACKS = 0.08, 3.0
"""This share of its ticks may be off by so many slacks."""
MOST_TICKS_APART = 5
ROUND_DOUBT, ODD_DOUBT, CLOCK_DOUBT = 7.5, 11.5, 5.0
"""A run must outweigh the places where it could have begun, and by this the intervals tried."""
KNOWN_DOUBT = 4.0
"""Once one run has shown the interval, this is enough for any other."""
RESUMED = 2.5
"""So much is enough for a run right behind a convincing one, as when a timer has slipped."""


class Run(NamedTuple):
    ticks_s: Floats
    evidence: float
    convinces: bool = True
    """Otherwise it counts only beside one that does."""


class Events:
    """These are some events, with how likely chance makes each for timers of one size."""

    def __init__(self, times_s: Floats, span_s: float, low_s: float, seen: float) -> None:
        """`seen` is the share of the time that the ticks of quicker timers leave open."""
        self.times_s, self._span_s, self._missed = times_s, span_s, 1 - (1 - MISSED) * seen
        self._gaps_s = gaps_s = gaps_before_s(times_s)
        is_start, reach_s = gaps_s > pause_s(low_s), 0.9 * low_s
        starts_s = times_s[is_start]
        near = starts_s.searchsorted(times_s + reach_s) - starts_s.searchsorted(times_s - reach_s)
        # A start can only come after a pause, and all else only before one.
        paused = 1 - np.minimum(gaps_s[1:], pause_s(low_s)).sum() / (np.ptp(times_s) + low_s)
        apart_s = np.minimum(2 * reach_s * max(paused, 0.05) / np.maximum(near, 1), 1.2 * low_s)
        last_three_s = times_s - np.append([-math.inf] * 3, times_s)[:-3]
        self._apart_s = np.minimum(apart_s, np.where(is_start, last_three_s, gaps_s))
        """Chance brings an event like this one once in so many seconds."""
        self._starts = len(starts_s)

    def runs(self, candidate: Candidate) -> list[Run]:
        """Return the runs that make the best case for this interval, if any is convincing."""
        is_slow_and_round = candidate.is_round and candidate.every_s >= HOUR_S
        by_the_clock = self._by_the_clock(candidate) if is_slow_and_round else []
        return max(self._chained(candidate), by_the_clock, key=evidence_of)

    def _chained(self, candidate: Candidate) -> list[Run]:
        """Return the convincing runs, and the lesser ones that go on from them."""
        by_chance = math.log(self._starts)
        least = by_chance + (ROUND_DOUBT if candidate.is_round else ODD_DOUBT)
        evidence: dict[int, float] = {}
        previous: dict[int, int] = {}
        for event, earlier, gain in self._links(candidate):
            if (total := evidence.get(earlier, 0.0) + gain) > evidence.get(event, 0.0):
                evidence[event], previous[event] = total, earlier
        if max(evidence.values(), default=0.0) < least:
            return []
        kept, end_s = [], -math.inf
        for run in sorted(self._split(evidence, previous), key=lambda run: run.ticks_s[0]):
            ticks_later = (run.ticks_s[0] - end_s) / candidate.every_s
            if run.evidence >= by_chance + KNOWN_DOUBT or 0 < ticks_later < MOST_TICKS_APART + 1:
                kept.append(run._replace(convinces=run.evidence >= least))
                end_s = max(end_s, run.ticks_s[-1])
        return kept

    def _links(self, candidate: Candidate) -> Iterator[tuple[int, int, float]]:
        """Return, in order, each event with one a few ticks before it, and their evidence."""
        every_s, slack_s, _ = candidate
        wide_s = max(min(SLIP_SLACKS * slack_s, 0.3 * every_s), slack_s)
        events = np.flatnonzero(self._apart_s > 2 * slack_s)
        wanted_s = self.times_s[events] - np.arange(1, MOST_TICKS_APART + 1)[:, None] * every_s
        before = nearest(self.times_s, wanted_s)
        off_s = np.abs(self.times_s[before] - wanted_s)
        # No link need skip a tick that has come on time, and is telling.
        is_good = (off_s <= slack_s) & (self._apart_s[before] > 4 * slack_s)
        columns, misses = np.nonzero(((off_s <= wide_s) & (is_good.cumsum(axis=0) == is_good)).T)
        is_on_time, later = off_s[misses, columns] <= slack_s, events[columns]
        density = SLIPPED / (2 * wide_s) + is_on_time * (1 - SLIPPED) / (2 * slack_s)
        gains = np.log((1 - self._missed) * density * self._apart_s[later] * self._missed**misses)
        return zip(later.tolist(), before[misses, columns].tolist(), gains.tolist(), strict=True)

    def _split(self, evidence: dict[int, float], previous: dict[int, int]) -> list[Run]:
        """Return the chains as runs. One that branches off a better one counts for what it adds."""
        found, taken = [], set[int]()
        for last in sorted(evidence, key=evidence.__getitem__, reverse=True):
            if evidence[last] < RESUMED:
                break
            run, event = [], last
            while event >= 0 and event not in taken:
                run.append(event)
                taken.add(event)
                event = previous.get(event, -1)
            if (own := evidence[last] - evidence.get(event, 0.0)) >= RESUMED and len(run) > 1:
                found.append(Run(self.times_s[run[::-1]], own))
        return found

    def _by_the_clock(self, candidate: Candidate) -> list[Run]:
        """Return a run that keeps its time of day all along, if there is a convincing one.

        Its errors do not add up as a chain's may, so a few slow ticks can be enough.
        """
        every_s, slack_s, _ = candidate
        events = np.flatnonzero(self._gaps_s > 2 * slack_s)  # A burst must not pass for many ticks.
        events = np.tile(events[np.argsort(self.times_s[events] % every_s)], 2)
        phases_s = self.times_s[events] % every_s
        phases_s[len(events) // 2 :] += every_s
        gains = np.log1p((1 / self._missed - 1) * self._apart_s[events] / (2 * slack_s))
        totals = np.append(0, gains.cumsum())
        ends = phases_s.searchsorted(phases_s + 2 * slack_s, "right")
        first = int((totals[ends] - totals[:-1]).argmax())
        all_missed = self._span_s / every_s * math.log(self._missed)
        evidence = float(totals[ends[first]] - totals[first]) + all_missed
        if evidence < math.log(every_s / slack_s) + CLOCK_DOUBT:
            return []
        return [Run(np.sort(self.times_s[events[first : ends[first]]]), evidence)]


def evidence_of(runs: list[Run]) -> float:
    return sum(run.evidence for run in runs if run.convinces)
