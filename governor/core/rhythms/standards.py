"""A standard says how many ticks make a rhythm. It depends on what else the events hold."""

import math
from typing import NamedTuple

from governor.core.rhythms.ticks import Ticks

EXACT = 0.0006
"""A timer keeps time exactly if its slack is within this share of its interval."""
SLOPPY, SLOPPY_TICKS = 0.01, 4
"""A run with more slack takes more ticks, or an evening of episodes would pass for a timer."""
SHORT_RUNS = 3
"""A timer that runs only by night makes up for short runs with so many times the ticks."""


class Standard(NamedTuple):
    loose_ticks: int
    exact_ticks: int
    """A rhythm that lasts takes so many ticks, by how well it keeps time."""
    passing_ticks: float
    """So many make a rhythm of a run that does not last."""
    pause_share: float = 0.0
    """A tick goes on through pauses up to this share of the interval."""

    def is_met_by(self, ticks: Ticks, poll_s: float) -> bool:
        if not ticks.lasts:
            is_sloppy = ticks.slack_s > max(SLOPPY * ticks.every_s, 1.5 * poll_s)
            return ticks.longest_run >= self.passing_ticks + SLOPPY_TICKS * is_sloppy
        if ticks.slack_s < EXACT * ticks.every_s:
            return ticks.sure_count >= self.exact_ticks
        return (
            ticks.longest_run >= self.loose_ticks
            or ticks.sure_count >= SHORT_RUNS * self.loose_ticks
        )


LASTING = Standard(8, 8, math.inf)
"""This is for a whole trace, of which only the timers that last are worth telling."""
AMONG_OTHERS = Standard(8, 4, 10)
OF_ONE_PROGRAM = Standard(4, 4, 10, 0.1)
