"""The ticks of some runs are checked here, and completed, before they become a rhythm."""

import math
from typing import NamedTuple, Self

import numpy as np

from governor.core.arrays import Bools, Floats
from governor.core.rhythms.candidates import Candidate
from governor.core.rhythms.runs import SLIP_SLACKS, Run, evidence_of
from governor.core.rhythms.times import covered_s, gaps_before_s, is_met, nearest

COVERAGE, SLOW_COVERAGE, SLOW_S = 0.25, 0.5, 5_400.0
"""A rhythm lasts if it covers this share of the time. A quick one may run only by night."""
FEW_TICKS, SAMPLED_TICKS = 13, 500
MOST_PARTS = 12
"""An interval that was found may be up to so many times the true one."""
NO_PARTS = np.array([0.146, 0.382, 0.618, 0.854])
"""These shares of an interval are far from every simple fraction, so only chance meets them."""
MOST_FILLED_TICKS = 50


class Ticks(NamedTuple):
    """Below, `seen` is the share of the time that the ticks of quicker timers leave open."""

    every_s: float
    slack_s: float
    at_s: Floats
    evidence: float
    longest_run: int
    sure_count: int
    """The convincing runs cover so many intervals."""
    lasts: bool

    @classmethod
    def of(cls, runs: list[Run], candidate: Candidate, seen_s: float) -> Self:
        sure = [run.ticks_s for run in runs if run.convinces]
        steps_s = np.concatenate([np.diff(ticks_s) for ticks_s in sure])
        every_s = float(steps_s.sum() / np.round(steps_s / candidate.every_s).sum())
        sure_s = covered_s(np.sort(np.concatenate(sure)), every_s)
        return cls(
            every_s=every_s,
            slack_s=candidate.slack_s,
            at_s=np.sort(np.concatenate([run.ticks_s for run in runs])),
            evidence=evidence_of(runs),
            longest_run=max(map(len, sure)),
            sure_count=round(sure_s / every_s),
            lasts=sure_s >= (COVERAGE if every_s < SLOW_S else SLOW_COVERAGE) * seen_s,
        )

    @property
    def sample_s(self) -> Floats:
        return self.at_s[:: len(self.at_s) // SAMPLED_TICKS + 1]

    def hold(self, others: "Ticks") -> bool:
        """Return whether most of those are among these."""
        return bool(np.isin(others.at_s, self.at_s).mean() > 0.8)

    def wide_slack_s(self, poll_s: float) -> float:
        """Return by how much a tick that has slipped may be off."""
        wide_s = max(SLIP_SLACKS * self.slack_s, 1.5 * poll_s)
        return min(wide_s, max(0.1 * self.every_s, 1.2 * poll_s))

    def show_their_interval(self, seen: float, poll_s: float) -> bool:
        """Return whether enough ticks follow each other, and the misses fall in no pattern.

        Timers of 10 and 15 minutes look like one of 5 whose misses do.
        """
        later_s = np.add.outer(np.arange(1, MOST_PARTS + 1) * self.every_s, self.sample_s)
        met = is_met(self.at_s, later_s, self.wide_slack_s(poll_s)).mean(axis=1)
        least = 0.55 if len(self.at_s) < FEW_TICKS else 0.4 * seen
        noise = 0.15 + 0.6 / math.sqrt(len(self.sample_s)) + (1 - seen)
        return bool(met[0] >= least and met.max() - met[0] < noise)

    def divided(self, left_s: Floats, all_s: Floats, seen: float, poll_s: float) -> Self:
        """Return them at the true interval, if quicker timers have hidden some of its ticks.

        Then events are left between these ticks, or those timers' own ticks fall just there.
        """
        slack_s, count = max(self.slack_s, 1.2 * poll_s), len(self.at_s)

        def met(times_s: Floats, shares: Floats) -> Floats:
            between_s = np.add.outer(shares * self.every_s, self.sample_s)
            shares_met: Floats = is_met(times_s, between_s, slack_s).mean(axis=1)
            return shares_met

        chance, is_sparse = met(left_s, NO_PARTS).mean(), met(all_s, NO_PARTS).mean() < 0.15
        best, most_sigmas = self, 6.0 * seen
        for parts in range(2, min(MOST_PARTS, int(self.every_s / (4 * slack_s))) + 1):
            shares = np.arange(1, parts) / parts
            beyond_chance = met(left_s, shares).mean() - chance
            if is_sparse and (covered := met(all_s, shares).min()) > 0.75:
                beyond_chance = covered
            sigmas = beyond_chance * math.sqrt(count * len(shares) / (chance + 1 / count))
            if beyond_chance > 0.55 * seen**2 and sigmas > most_sigmas:
                between_s = np.add.outer(shares * self.every_s, self.at_s).ravel()
                best = self._with_those_at(between_s, left_s, slack_s)
                best, most_sigmas = best._replace(every_s=self.every_s / parts), sigmas
        return best

    def filled(self, left_s: Floats, poll_s: float) -> Self:
        """Add the ticks that no run took in, which would make up rhythms of their own."""
        every_s, at_s = self.every_s, self.at_s
        steps = np.maximum(np.round(np.diff(at_s) / every_s), 1).astype(int)
        numbers = np.flatnonzero(np.repeat(steps <= MOST_FILLED_TICKS, steps))
        between_s = np.interp(numbers, np.append(0, steps.cumsum()), at_s)
        beside_s = np.add.outer(np.array([-3, -2, -1, 1, 2, 3]) * every_s, at_s).ravel()
        wanted_s = np.append(between_s, beside_s)
        wanted_s = wanted_s[~is_met(at_s, wanted_s, 0.4 * every_s)]
        return self._with_those_at(wanted_s, left_s, self.wide_slack_s(poll_s))

    def bursts(self, times_s: Floats, pause_s: float) -> tuple[Bools, Bools]:
        """Mark the events in a burst that a tick began, and of those the timer's own."""
        latest = self.at_s.searchsorted(times_s, "right") - 1
        since_s = times_s - self.at_s[latest]
        burst = np.cumsum(gaps_before_s(times_s) > max(self.slack_s, pause_s))
        its_burst = burst[nearest(times_s, self.at_s)][latest]
        in_burst = (latest >= 0) & (burst == its_burst)
        # A burst that is far longer than usual has run on into somebody else's use.
        lengths_s = np.zeros(len(self.at_s))
        np.maximum.at(lengths_s, latest[in_burst], since_s[in_burst])
        return in_burst, in_burst & (since_s <= 2 * np.sort(lengths_s)[len(lengths_s) * 3 // 4])

    def _with_those_at(self, wanted_s: Floats, times_s: Floats, slack_s: float) -> Self:
        met_s = wanted_s[is_met(times_s, wanted_s, slack_s)]
        return self._replace(at_s=np.union1d(self.at_s, times_s[nearest(times_s, met_s)]))
