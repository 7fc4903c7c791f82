"""Finds timers among all that ends a device's periods.

A *run* is a chain of events that follow each other at one interval, give or take a *slack*, with
some ticks missed. So it holds through jitter and drift. Its *evidence* is the logarithm of how much
likelier a timer makes it than chance does, and an event in a busy stretch adds little to that. A
*rhythm* is an interval whose convincing runs cover much of the time. Shorter intervals are tried
first and their events taken out, so that no multiple is reported.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Bools, Floats, Ints
from governor.core.units import DAY_S

SHORTEST_S, LONGEST_S = 2.0, 1.05 * DAY_S
SLACK_SHARES = (0.0005, 0.003, 0.012, 0.04, 0.1)
POLL_SLACK_S = 1.5
"""Times that come from a poll each second are off by up to that."""
MOST_SLACK_S = 1_200.0
"""Any looser, and people's daily habits would pass for timers."""
MISSED = 0.2
"""The share of its ticks that a timer is expected to miss."""
MOST_TICKS_APART = 5
CONVINCING = 15.0
"""Chance makes one such run in three million events, and some thousand intervals are tried."""
COVERAGE, SLOW_COVERAGE, SLOW_S = 0.25, 0.6, 5_400.0
"""A timer may run only by night. A slow one would then have too few ticks to tell."""
FEWEST_TICKS = 4
SAME = 0.02
"""Intervals this close are one rhythm, whose ticks are several events."""
PEAKS = 3
MOST_DIFFERENCES = 200_000


@dataclass(frozen=True, eq=False)
class Rhythm:
    every_s: float
    count: int
    """Its ticks, each of which may be several events."""
    events: Ints


class Runs(NamedTuple):
    every_s: float
    slack_s: float
    ticks_s: Floats
    evidence: float


def find_rhythms(times_s: Floats, span_s: float) -> list[Rhythm]:
    """Shortest first. `times_s` is in order, and was watched for `span_s` in all."""
    rhythms: list[Rhythm] = []
    is_left, low_s = np.ones(len(times_s), dtype=bool), SHORTEST_S
    while low_s < min(LONGEST_S, span_s / (FEWEST_TICKS - 1)):
        left = np.flatnonzero(is_left)
        if (runs := _shortest_runs(times_s[left], span_s, low_s)) is None:
            low_s *= 2
            continue
        runs = _filled(_divided(runs, times_s), times_s[left])
        in_burst, is_own = _bursts(runs, times_s[left])
        count = round(_covered_s(runs.ticks_s, runs.every_s) / runs.every_s)
        rhythms = _joined(rhythms, Rhythm(runs.every_s, count, left[is_own]))
        is_left[left[in_burst]] = False
    return sorted(rhythms, key=lambda rhythm: rhythm.every_s)


def _joined(rhythms: list[Rhythm], new: Rhythm) -> list[Rhythm]:
    same = (each for each in rhythms if abs(each.every_s / new.every_s - 1) < SAME)
    if (old := next(same, None)) is None:
        return [*rhythms, new]
    both = Rhythm(old.every_s, max(old.count, new.count), np.append(old.events, new.events))
    return [both if each is old else each for each in rhythms]


def _shortest_runs(times_s: Floats, span_s: float, low_s: float) -> Runs | None:
    """Those of the shortest rhythm from `low_s` to twice that, at the slack that suits it best."""
    if len(times_s) < max(FEWEST_TICKS, COVERAGE * span_s / (2 * low_s)):
        return None
    found = []
    for starts_s, every_s, slack_s in _candidates(times_s, low_s):
        coverage = COVERAGE if every_s < SLOW_S else SLOW_COVERAGE
        runs = _runs(starts_s, every_s, slack_s, coverage * span_s)
        if runs and _misses_are_random(runs):
            found.append(runs)
    shortest_s = min((runs.every_s for runs in found), default=0.0)
    found = [runs for runs in found if runs.every_s < 1.2 * shortest_s]
    return max(found, key=lambda runs: runs.evidence, default=None)


def _runs(times_s: Floats, every_s: float, slack_s: float, least_s: float) -> Runs | None:
    """The convincing runs, if together they cover at least so long."""

    if (links := _links(times_s, every_s, slack_s, least_s)) is None:
        return None
    evidence, previous = [0.0] * len(times_s), [-1] * len(times_s)
    for event, earlier, more in sorted(links):
        if evidence[earlier] + more > evidence[event]:
            evidence[event], previous[event] = evidence[earlier] + more, earlier

    is_tick, total, steps_s = np.zeros(len(times_s), dtype=bool), 0.0, []
    is_seen = [False] * len(times_s)
    for last in np.argsort(evidence)[::-1].tolist():
        if evidence[last] < CONVINCING:
            break
        run, event = [], last
        while event >= 0 and not is_seen[event]:
            run.append(event)
            is_seen[event], event = True, previous[event]
        # One that branches off a better run counts only for what it adds.
        if (own := evidence[last] - (evidence[event] if event >= 0 else 0)) >= CONVINCING:
            is_tick[run], total = True, total + own
            steps_s += (-np.diff(times_s[run])).tolist()
    if _covered_s(times_s[is_tick], every_s) < max(least_s, (FEWEST_TICKS - 0.5) * every_s):
        return None
    every_s = sum(steps_s) / float(np.round(np.array(steps_s) / every_s).sum())
    return Runs(every_s, slack_s, times_s[is_tick], total)


def _links(
    times_s: Floats, every_s: float, slack_s: float, least_s: float
) -> list[tuple[int, int, float]] | None:
    """Return each event, one a few ticks before it and their evidence, unless they are too few."""

    def earlier(ticks: int) -> tuple[Bools, Ints]:
        wanted_s = times_s - ticks * every_s
        before = _nearest(times_s, wanted_s)
        return np.abs(times_s[before] - wanted_s) <= slack_s, before

    def are_too_few(events: Bools) -> bool:
        return _covered_s(times_s[events], every_s) + every_s < least_s / 2

    # Most candidates fail at once, before the dearer question of what chance would explain.
    follows, _ = earlier(1)
    if are_too_few(follows):
        return None
    gains = np.log((1 - MISSED) / _chances(times_s, every_s, slack_s))
    if are_too_few(follows & (gains > 0)):
        return None
    links: list[tuple[int, int, float]] = []
    for ticks in range(1, MOST_TICKS_APART + 1):
        has_one, before = earlier(ticks)
        later = np.flatnonzero(has_one & (gains > 0))
        gain = gains[later] + (ticks - 1) * math.log(MISSED)
        links += zip(later.tolist(), before[later].tolist(), gain.tolist(), strict=True)
    return links


def _chances(times_s: Floats, every_s: float, slack_s: float) -> Floats:
    """Of meeting an event by chance near each one, by the densest of several neighbourhoods."""

    def within(reach_s: float) -> Ints:
        return times_s.searchsorted(times_s + reach_s) - times_s.searchsorted(times_s - reach_s)

    reach_s = 0.45 * every_s
    chances: Floats = np.multiply(within(reach_s), slack_s / reach_s)
    while (reach_s := reach_s / 4) > 3 * slack_s:
        np.maximum(chances, (within(reach_s) - 1) * (slack_s / reach_s), out=chances)
    return chances


def _candidates(times_s: Floats, low_s: float) -> Iterator[tuple[Floats, float, float]]:
    """The intervals that stand out among the differences between events, each with a slack.

    With them come the starts of the bursts, since a burst would pass for many ticks.
    """
    least_s, most_s = min(0.1 * low_s, POLL_SLACK_S), min(0.3 * low_s, MOST_SLACK_S)
    slacks_s = (POLL_SLACK_S, *(share * low_s for share in SLACK_SHARES))
    for slack_s in sorted({min(max(each_s, least_s), most_s) for each_s in slacks_s}):
        starts_s = times_s[np.diff(times_s, prepend=-math.inf) > slack_s]
        differences_s = _differences_s(starts_s, low_s - slack_s, 2 * low_s + slack_s)
        bins = ((differences_s - low_s) / slack_s + 1).astype(np.intp)
        counts = np.bincount(bins, minlength=round(low_s / slack_s) + 3)
        pairs = counts[:-1] + counts[1:]
        usual = float(np.sort(pairs)[len(pairs) // 3])
        for _ in range(PEAKS):
            if pairs[peak := int(pairs.argmax())] - usual < 1.5 * math.sqrt(usual + 2):
                break
            every_s = float(differences_s[(bins == peak) | (bins == peak + 1)].mean())
            for _ in range(3):  # to the peak's middle, wherever the bins cut it
                is_near = np.abs(differences_s - every_s) <= slack_s
                every_s = float(differences_s[is_near].mean())
            pairs[max(peak - 2, 0) : peak + 3] = 0
            if every_s <= LONGEST_S:
                yield starts_s, every_s, slack_s


def _differences_s(times_s: Floats, least_s: float, most_s: float) -> Floats:
    """All in this range, or those from evenly spread events where they would be too many."""
    firsts, lasts = times_s.searchsorted(times_s + least_s), times_s.searchsorted(times_s + most_s)
    starts = np.arange(0, len(times_s), int((lasts - firsts).sum()) // MOST_DIFFERENCES + 1)
    counts = (lasts - firsts)[starts]
    ends = np.arange(counts.sum()) + np.repeat(firsts[starts] - counts.cumsum() + counts, counts)
    differences_s: Floats = times_s[ends] - np.repeat(times_s[starts], counts)
    return differences_s


def _misses_are_random(runs: Runs) -> bool:
    """Timers of 10 and 15 minutes look like one of 5 with misses, but those fall in a pattern."""
    every_s, slack_s, ticks_s, _ = runs
    met = [is_met(ticks_s, ticks_s + lag * every_s, slack_s).mean() for lag in range(1, 13)]
    return bool(met[0] >= 0.4 and max(met) - met[0] < 0.15 + 1 / math.sqrt(len(ticks_s)))


def _divided(runs: Runs, times_s: Floats) -> Runs:
    """At the true interval, where chance or other rhythms' ticks have hidden some of its own."""
    every_s, slack_s, ticks_s, _ = runs

    def met(share: float) -> float:
        return float(is_met(times_s, ticks_s + share * every_s, slack_s).mean())

    for parts in (6, 5, 4, 3, 2):
        shares = [part / parts for part in range(1, parts)]
        if min(map(met, shares)) > 0.6 and met(0.38 / parts) + met(0.62 / parts) < 0.5:
            between_s = np.add.outer(ticks_s, np.array(shares) * every_s).ravel()
            between_s = between_s[is_met(times_s, between_s, slack_s)]
            all_s = np.sort(np.append(ticks_s, times_s[_nearest(times_s, between_s)]))
            return runs._replace(every_s=every_s / parts, ticks_s=all_s)
    return runs


def _filled(runs: Runs, times_s: Floats) -> Runs:
    """With the ticks that no run took in, which would otherwise make up rhythms of their own."""
    every_s, slack_s, ticks_s, _ = runs
    wanted_s = np.add.outer(ticks_s, np.array([-2, -1, 1, 2]) * every_s).ravel()
    wanted_s = wanted_s[
        is_met(times_s, wanted_s, slack_s) & ~is_met(ticks_s, wanted_s, 2 * slack_s)
    ]
    return runs._replace(ticks_s=np.sort(np.append(ticks_s, times_s[_nearest(times_s, wanted_s)])))


def _bursts(runs: Runs, times_s: Floats) -> tuple[Bools, Bools]:
    """The events in a burst that a tick began; and of those, the ones that are the timer's own."""
    latest = runs.ticks_s.searchsorted(times_s, "right") - 1
    since_s = times_s - runs.ticks_s[latest]
    burst = np.cumsum(np.diff(times_s, prepend=-math.inf) > runs.slack_s)
    its_burst = burst[_nearest(times_s, runs.ticks_s)][latest]
    in_burst = (latest >= 0) & (burst == its_burst)
    # A burst that is far longer than usual has run on into somebody else's use.
    lengths_s = np.zeros(len(runs.ticks_s))
    np.maximum.at(lengths_s, latest[in_burst], since_s[in_burst])
    return in_burst, in_burst & (since_s <= 2 * np.sort(lengths_s)[len(lengths_s) * 3 // 4])


def _covered_s(ticks_s: Floats, every_s: float) -> float:
    """The time that lies within an interval after a tick."""
    return float(np.minimum(np.diff(ticks_s), every_s).sum()) + every_s if ticks_s.size else 0.0


def is_met(times_s: Floats, wanted_s: Floats, slack_s: float) -> Bools:
    return np.abs(times_s[_nearest(times_s, wanted_s)] - wanted_s) <= slack_s


def _nearest(times_s: Floats, wanted_s: Floats) -> Ints:
    return ((times_s[:-1] + times_s[1:]) / 2).searchsorted(wanted_s)
