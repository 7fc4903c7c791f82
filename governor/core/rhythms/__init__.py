"""Timers are found among all that ends a device's periods.

A rhythm is an interval whose convincing runs cover much of the time, or that has one long run.
Intervals are tried from short to long, in bands of a factor of two. The events of a rhythm are
taken out before the search goes on, so that no multiple is reported.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Bools, Floats, Ints
from governor.core.rhythms.candidates import Candidate, candidates
from governor.core.rhythms.runs import SLIP_SLACKS, Events, evidence_of
from governor.core.rhythms.times import covered_s, gaps_before_s, is_met, nearest

BANDS_S = 2.0 ** np.arange(1, 17)
COVERAGE, SLOW_COVERAGE, SLOW_S = 0.25, 0.5, 5_400.0
"""A timer may run only by night. A slow one would then have too few ticks to tell."""
EXACT = 0.0006
"""A timer keeps time exactly if its slack is within this share of its interval."""
SLOPPY, SLOPPY_TICKS = 0.01, 4
"""A run with more slack takes more ticks, or an evening of episodes would pass for a timer."""
SAME = 0.02
"""Intervals this close are one rhythm, whose ticks are several events."""
FEW_TICKS, SAMPLED_TICKS = 13, 500
MOST_PARTS = 12
MOST_FILLED_TICKS = 50


@dataclass(frozen=True, eq=False)
class Rhythm:
    every_s: float
    count: int
    """It has had so many ticks, each of which may be several events."""
    events: Ints


class Ticks(NamedTuple):
    every_s: float
    slack_s: float
    at_s: Floats
    evidence: float
    lasts: bool


class Standard(NamedTuple):
    """Among few and telling events less is asked of a rhythm than among many."""

    loose_ticks: int
    exact_ticks: int
    """A lasting rhythm takes so many ticks, by how well it keeps time."""
    passing_ticks: float
    """So many make a rhythm of a run that does not last."""
    pause_share: float = 0.0
    """A tick goes on through pauses up to this share of the interval."""


LASTING = Standard(8, 8, math.inf)
AMONG_OTHERS = Standard(8, 4, 10)
OF_ONE_PROGRAM = Standard(4, 4, 10, 0.1)


def find_rhythms(
    times_s: Floats, span_s: float, standard: Standard = LASTING, poll_s: float = 1.0
) -> list[Rhythm]:
    """Return them shortest first. `times_s` is in order, and was watched for `span_s` in all."""
    search, postponed_s = Search(times_s, span_s, standard, poll_s), []
    for low_s in BANDS_S[BANDS_S * (standard.exact_ticks - 1) <= span_s].tolist():
        while (ticks := search.best(low_s)) and ticks.lasts:
            search.take(ticks)
        postponed_s += [low_s] if ticks else []
    # Those that do not last come second, since two lasting timers can line up for a while.
    for low_s in postponed_s:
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
        left_s = self._times_s[self._left]
        ticks = self._filled(self._divided(ticks, left_s), left_s)
        in_burst, is_own = _bursts(ticks, left_s, self._standard.pause_share * ticks.every_s)
        count = round(covered_s(ticks.at_s, ticks.every_s) / ticks.every_s)
        # Where much is hidden, several ticks in each interval are the remains of a quicker timer.
        if self._seen > 0.7 or len(ticks.at_s) < 1.3 * count:
            self._add(Rhythm(ticks.every_s, count, self._left[is_own]))
        self._left = self._left[~in_burst]
        self._seen *= max(1 - count * 2 * self._wide_slack_s(ticks) / self._span_s, 0.4)

    def _add(self, new: Rhythm) -> None:
        for number, old in enumerate(self.rhythms):
            if is_alike(old.every_s, new.every_s):
                events = np.union1d(old.events, new.events)
                self.rhythms[number] = Rhythm(old.every_s, max(old.count, new.count), events)
                return
        self.rhythms.append(new)

    def _ticks(self, events: Events, candidate: Candidate) -> Ticks | None:
        runs = events.runs(candidate)
        if not (sure := [run.ticks_s for run in runs if run.convinces]):
            return None
        steps_s = np.concatenate([np.diff(ticks_s) for ticks_s in sure])
        every_s = float(steps_s.sum() / np.round(steps_s / candidate.every_s).sum())
        coverage = (COVERAGE if every_s < SLOW_S else SLOW_COVERAGE) * self._seen
        sure_s = covered_s(np.sort(np.concatenate(sure)), every_s)
        lasts, longest = sure_s >= coverage * self._span_s, max(map(len, sure))
        loose, exact, passing, _ = self._standard
        if candidate.slack_s < EXACT * every_s:
            has_enough = round(sure_s / every_s) >= exact
        else:
            has_enough = longest >= loose or sure_s >= 3 * loose * every_s
        passing += SLOPPY_TICKS * (candidate.slack_s > max(SLOPPY * every_s, 1.5 * self._poll_s))
        if not (has_enough if lasts else longest >= passing):
            return None
        at_s = np.sort(np.concatenate([run.ticks_s for run in runs]))
        ticks = Ticks(every_s, candidate.slack_s, at_s, evidence_of(runs), lasts)
        is_real = self._shows_its_interval(ticks) and not _is_a_part(ticks, candidate, events)
        return ticks if is_real else None

    def _wide_slack_s(self, ticks: Ticks) -> float:
        """Return by how much a tick that has slipped may be off."""
        wide_s = max(SLIP_SLACKS * ticks.slack_s, 1.5 * self._poll_s)
        return min(wide_s, max(0.1 * ticks.every_s, 1.2 * self._poll_s))

    def _shows_its_interval(self, ticks: Ticks) -> bool:
        """Return whether enough ticks follow each other, and the misses fall in no pattern.

        Timers of 10 and 15 minutes look like one of 5 whose misses do.
        """
        at_s, wide_s = ticks.at_s, self._wide_slack_s(ticks)
        some_s = at_s[:: len(at_s) // SAMPLED_TICKS + 1]
        met = [is_met(at_s, some_s + lag * ticks.every_s, wide_s).mean() for lag in range(1, 13)]
        least = 0.55 if len(at_s) < FEW_TICKS else 0.4 * self._seen
        noise = 0.15 + 0.6 / math.sqrt(len(some_s)) + (1 - self._seen)
        return bool(met[0] >= least and max(met) - met[0] < noise)

    def _divided(self, ticks: Ticks, left_s: Floats) -> Ticks:
        """Return them at the true interval, if quicker timers have hidden some of its ticks."""
        every_s, at_s, slack_s = ticks.every_s, ticks.at_s, max(ticks.slack_s, 1.2 * self._poll_s)

        def between_s(shares: Floats, of_s: Floats) -> Floats:
            return np.add.outer(shares * every_s, of_s)

        def met(times_s: Floats, shares: Floats) -> Floats:
            some_s = at_s[:: len(at_s) // SAMPLED_TICKS + 1]
            shares_met: Floats = is_met(times_s, between_s(shares, some_s), slack_s).mean(axis=1)
            return shares_met

        odd = np.array([0.146, 0.382, 0.618, 0.854])
        chance, best, most_surprise = met(left_s, odd).mean(), ticks, 6.0 * self._seen
        is_sparse = met(self._times_s, odd).mean() < 0.15
        for parts in range(2, min(MOST_PARTS, int(every_s / (4 * slack_s))) + 1):
            extra = met(left_s, shares := np.arange(1, parts) / parts).mean() - chance
            if is_sparse and (covered := met(self._times_s, shares).min()) > 0.75:
                extra = covered
            surprise = extra * math.sqrt(len(at_s) * len(shares) / (chance + 1 / len(at_s)))
            if extra > 0.55 * self._seen**2 and surprise > most_surprise:
                all_s = _with_those_at(between_s(shares, at_s).ravel(), at_s, left_s, slack_s)
                best, most_surprise = ticks._replace(every_s=every_s / parts, at_s=all_s), surprise
        return best

    def _filled(self, ticks: Ticks, left_s: Floats) -> Ticks:
        """Add the ticks that no run took in, which would make up rhythms of their own."""
        every_s, at_s, wide_s = ticks.every_s, ticks.at_s, self._wide_slack_s(ticks)
        steps = np.maximum(np.round(np.diff(at_s) / every_s), 1)
        numbers = np.append(0, steps.cumsum())
        missed = np.flatnonzero(np.repeat(steps <= MOST_FILLED_TICKS, steps.astype(int)))
        between_s = np.interp(missed, numbers, at_s)
        beside_s = np.add.outer(np.array([-3, -2, -1, 1, 2, 3]) * every_s, at_s).ravel()
        wanted_s = np.append(between_s, beside_s)
        wanted_s = wanted_s[~is_met(at_s, wanted_s, 0.4 * every_s)]
        return ticks._replace(at_s=_with_those_at(wanted_s, at_s, left_s, wide_s))


def _is_a_part(ticks: Ticks, candidate: Candidate, events: Events) -> bool:
    """Return whether these are a slower timer's ticks, with some chance events between them."""
    if ticks.every_s < SLOW_S:
        return False
    slower = (candidate._replace(every_s=times * candidate.every_s) for times in (2, 3))
    return any(run.evidence > ticks.evidence for each in slower for run in events.runs(each))


def _with_those_at(wanted_s: Floats, ticks_s: Floats, times_s: Floats, slack_s: float) -> Floats:
    met_s = wanted_s[is_met(times_s, wanted_s, slack_s)]
    return np.union1d(ticks_s, times_s[nearest(times_s, met_s)])


def _bursts(ticks: Ticks, times_s: Floats, pause_s: float) -> tuple[Bools, Bools]:
    """Mark the events in a burst that a tick began, and of those the timer's own."""
    latest = ticks.at_s.searchsorted(times_s, "right") - 1
    since_s = times_s - ticks.at_s[latest]
    burst = np.cumsum(gaps_before_s(times_s) > max(ticks.slack_s, pause_s))
    its_burst = burst[nearest(times_s, ticks.at_s)][latest]
    in_burst = (latest >= 0) & (burst == its_burst)
    # A burst that is far longer than usual has run on into somebody else's use.
    lengths_s = np.zeros(len(ticks.at_s))
    np.maximum.at(lengths_s, latest[in_burst], since_s[in_burst])
    return in_burst, in_burst & (since_s <= 2 * np.sort(lengths_s)[len(lengths_s) * 3 // 4])
