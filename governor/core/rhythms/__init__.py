"""Timers are found among all that ends a device's periods.

Intervals are tried from short to long, in bands of a factor of two. In each band a few `candidates`
are looked at: the events are linked into `runs`, whose `ticks` must meet one of the `standards`.
The events of a rhythm are taken out before the search goes on, so that no multiple is reported.
The thresholds are set with `benchmarks.planted`.
"""

from dataclasses import dataclass

import numpy as np

from governor.core.arrays import Floats, Ints
from governor.core.rhythms.candidates import Candidate, candidates
from governor.core.rhythms.runs import Events
from governor.core.rhythms.standards import LASTING, Standard
from governor.core.rhythms.ticks import SLOW_S, Ticks
from governor.core.rhythms.times import covered_s

BANDS_S = [2.0**power for power in range(1, 17)]
SAME = 0.02
"""Intervals this close are one rhythm, whose ticks are several events."""


@dataclass(frozen=True, eq=False)
class Rhythm:
    every_s: float
    count: int
    """It has had so many ticks, each of which may be several events."""
    events: Ints


def find_rhythms(
    times_s: Floats, span_s: float, standard: Standard = LASTING, poll_s: float = 1.0
) -> list[Rhythm]:
    """Return them shortest first. `times_s` is in order, and was watched for `span_s` in all."""
    search, postponed = Search(times_s, span_s, standard, poll_s), dict[float, Ticks]()
    for low_s in (each_s for each_s in BANDS_S if each_s * (standard.exact_ticks - 1) <= span_s):
        while (ticks := search.best(low_s)) and ticks.lasts:
            # A multiple covers a little more of the time than the timer itself does.
            search.take(next((each for each in postponed.values() if each.hold(ticks)), ticks))
        if ticks:
            postponed[low_s] = ticks
    # Those that do not last come second, since two lasting timers can line up for a while.
    for low_s in postponed:
        while ticks := search.best(low_s):
            search.take(ticks)
    return sorted(search.rhythms, key=lambda rhythm: rhythm.every_s)


def is_alike(one_s: float, other_s: float) -> bool:
    return abs(one_s / other_s - 1) < SAME


class Search:
    def __init__(self, times_s: Floats, span_s: float, standard: Standard, poll_s: float) -> None:
        self._times_s, self._span_s = times_s, span_s
        self._standard, self._poll_s = standard, poll_s
        self.rhythms: list[Rhythm] = []
        self._left = np.arange(len(times_s))
        self._seen = 1.0
        """The ticks of the rhythms found so far leave this share of the time open for others."""

    def best(self, low_s: float) -> Ticks | None:
        """Return the best rhythm from `low_s` to twice that, at the slack that suits it."""
        if len(left_s := self._times_s[self._left]) < self._standard.exact_ticks:
            return None
        events = Events(left_s, self._span_s, low_s, self._seen)
        tried = (self._ticks(events, each) for each in candidates(left_s, low_s, self._poll_s))
        return max(filter(None, tried), key=lambda each: (each.lasts, each.evidence), default=None)

    def take(self, ticks: Ticks) -> None:
        """Make a rhythm of these ticks, and take its events out."""
        left_s, poll_s = self._times_s[self._left], self._poll_s
        ticks = ticks.divided(left_s, self._times_s, self._seen, poll_s).filled(left_s, poll_s)
        in_burst, is_own = ticks.bursts(left_s, self._standard.pause_share * ticks.every_s)
        count = round(covered_s(ticks.at_s, ticks.every_s) / ticks.every_s)
        # Where much is hidden, several ticks in each interval are the remains of a quicker timer.
        if self._seen > 0.7 or len(ticks.at_s) < 1.3 * count:
            self._add(Rhythm(ticks.every_s, count, self._left[is_own]))
        self._left = self._left[~in_burst]
        self._seen *= max(1 - count * 2 * ticks.wide_slack_s(poll_s) / self._span_s, 0.4)

    def _add(self, new: Rhythm) -> None:
        for number, old in enumerate(self.rhythms):
            if is_alike(old.every_s, new.every_s):
                events = np.union1d(old.events, new.events)
                self.rhythms[number] = Rhythm(old.every_s, max(old.count, new.count), events)
                return
        self.rhythms.append(new)

    def _ticks(self, events: Events, candidate: Candidate) -> Ticks | None:
        runs = events.runs(candidate)
        if not any(run.convinces for run in runs):
            return None
        ticks = Ticks.of(runs, candidate, self._seen * self._span_s)
        is_real = (
            self._standard.is_met_by(ticks, self._poll_s)
            and ticks.show_their_interval(self._seen, self._poll_s)
            and not _is_a_part(ticks, candidate, events)
        )
        return ticks if is_real else None


def _is_a_part(ticks: Ticks, candidate: Candidate, events: Events) -> bool:
    """Return whether these are a slower timer's ticks, with some chance events between them."""
    if ticks.every_s < SLOW_S:
        return False
    slower = (candidate._replace(every_s=times * candidate.every_s) for times in (2, 3))
    return any(run.evidence > ticks.evidence for each in slower for run in events.runs(each))
