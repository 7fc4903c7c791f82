"""Only a few intervals are worth a close look: the round ones, and those that recur."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Floats
from governor.core.rhythms.times import gaps_before_s
from governor.core.units import DAY_S, HOUR_S

LONGEST_S = 1.05 * DAY_S
ROUND_S = (
    *(2, 3, 5, 10, 15, 20, 30, 45),
    *(60 * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30)),
    *(HOUR_S * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24)),
)
"""People set timers to these, so they are tried even where they do not stand out."""
SLACK_SHARES = (0.0005, 0.002, 0.006, 0.016, 0.04, 0.1)
MOST_SLACK_S = 600.0
"""Any looser, and people's daily habits would pass for timers."""
PEAKS = 2
MOST_DIFFERENCES = 30_000
LATELY_TICKS = 24
"""The latest stretch is looked at apart, since a new timer is lost among a week's events."""


class Candidate(NamedTuple):
    every_s: float
    slack_s: float
    is_round: bool


def pause_s(low_s: float) -> float:
    """Return after how long a pause an event begins something new, for timers of this size."""
    return min(low_s / 8, 300.0)


def candidates(times_s: Floats, low_s: float, poll_s: float) -> list[Candidate]:
    """Return those from `low_s` to twice that."""
    most_s = min(0.3 * low_s, MOST_SLACK_S)
    wanted_s = (poll_s / 2, 1.2 * poll_s, *(share * low_s for share in SLACK_SHARES))
    slacks_s = _distinct(sorted(min(max(each_s, poll_s / 2), most_s) for each_s in wanted_s))
    round_s = [each_s for each_s in ROUND_S if low_s <= each_s < 2 * low_s]
    found = [Candidate(every_s, slack_s, True) for every_s in round_s for slack_s in slacks_s]
    starts_s = times_s[gaps_before_s(times_s) > pause_s(low_s)]
    lately_s = starts_s[starts_s > times_s[-1] - LATELY_TICKS * 2 * low_s]
    for some_s in [starts_s, lately_s] if 2 * len(lately_s) < len(starts_s) else [starts_s]:
        differences_s = _differences_s(some_s, low_s - most_s, 2 * low_s + most_s)
        for slack_s in slacks_s if len(differences_s) > 2 else ():
            for every_s in _peaks_s(differences_s, low_s, slack_s):
                tried_s = (each.every_s for each in found if each.slack_s == slack_s)
                if all(abs(each_s - every_s) > slack_s / 4 for each_s in tried_s):
                    found.append(Candidate(every_s, slack_s, False))
    return found


def _distinct(slacks_s: list[float]) -> list[float]:
    kept_s = [slacks_s[0]]
    for slack_s in slacks_s:
        if slack_s > 1.5 * kept_s[-1]:
            kept_s.append(slack_s)
    return kept_s


def _peaks_s(differences_s: Floats, low_s: float, slack_s: float) -> Iterator[float]:
    """Yield the intervals that stand out among these differences, which are in order."""
    ends = differences_s.searchsorted(differences_s + 2 * slack_s, "right")
    counts = ends - np.arange(len(differences_s))
    usual = len(differences_s) * 2 * slack_s / (1.3 * low_s)
    for _ in range(PEAKS):
        if counts[first := int(counts.argmax())] - usual < 2 * math.sqrt(usual + 1.5):
            return
        every_s = float(differences_s[first : ends[first]].mean())
        near = differences_s.searchsorted([every_s - 4 * slack_s, every_s + 2 * slack_s])
        counts[near[0] : near[1]] = 0
        if low_s - slack_s <= every_s <= min(2 * low_s + slack_s, LONGEST_S):
            yield every_s


def _differences_s(times_s: Floats, least_s: float, most_s: float) -> Floats:
    """Return all in this range, or those from evenly spread events if they would be too many."""
    firsts, lasts = times_s.searchsorted(times_s + least_s), times_s.searchsorted(times_s + most_s)
    starts = np.arange(0, len(times_s), int((lasts - firsts).sum()) // MOST_DIFFERENCES + 1)
    counts = (lasts - firsts)[starts]
    ends = np.arange(counts.sum()) + np.repeat(firsts[starts] - counts.cumsum() + counts, counts)
    return np.sort(times_s[ends] - np.repeat(times_s[starts], counts))
