"""These helpers ask about times that are in order."""

import numpy as np

from governor.core.arrays import Bools, Floats, Ints


def nearest(times_s: Floats, wanted_s: Floats) -> Ints:
    return ((times_s[:-1] + times_s[1:]) / 2).searchsorted(wanted_s)


def is_met(times_s: Floats, wanted_s: Floats, slack_s: float) -> Bools:
    return np.abs(times_s[nearest(times_s, wanted_s)] - wanted_s) <= slack_s


def gaps_before_s(times_s: Floats) -> Floats:
    return np.diff(times_s, prepend=-np.inf)


def covered_s(ticks_s: Floats, every_s: float) -> float:
    """Return the time that lies within an interval after a tick."""
    return float(np.minimum(np.diff(ticks_s), every_s).sum()) + every_s if ticks_s.size else 0.0
