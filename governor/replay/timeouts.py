"""What each fixed timeout would have cost on a trace, and the best one in hindsight."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from governor.core.arrays import Floats
from governor.core.policies import make_policy
from governor.core.profile import Profile
from governor.replay.evaluate import Score, score
from governor.traces.trace import Trace

SEARCHED = 40


@dataclass(frozen=True, eq=False)
class Frontier:
    """Timeouts straight to the deepest state, with no guard. Shortest first."""

    timeouts_s: Floats
    joules: Floats
    entries: Floats


def frontier(trace: Trace, profile: Profile) -> Frontier:
    costs, lengths_s = profile.costs, np.sort(trace.idle_s)
    floor_s = costs.floors_s[-1]
    # The cost rises with the timeout, and drops only as it passes a length. So the best timeout
    # lies just past one: take the next number of four digits.
    positive_s = lengths_s[lengths_s > 0]
    digit_s = 10 ** (np.floor(np.log10(positive_s)) - 3)
    past_s = (np.floor(positive_s / digit_s + 1e-6) + 1) * digit_s
    timeouts_s = np.unique([0.0, floor_s, *np.unique(past_s), max(floor_s, 2 * lengths_s[-1])])
    shorter = lengths_s.searchsorted(timeouts_s)
    entries = (len(lengths_s) - shorter).astype(float)
    awake_s = np.concatenate([[0], np.cumsum(lengths_s)])[shorter] + entries * timeouts_s
    asleep_s = lengths_s.sum() - awake_s
    joules = awake_s * costs.watts[0] + asleep_s * costs.watts[-1] + entries * costs.wake_joules[-1]
    return Frontier(timeouts_s, joules, entries)


def best_timeout(trace: Trace, profile: Profile, rivals: Iterable[str] = ()) -> tuple[str, Score]:
    """The cheapest fixed timeout under the profile's guards, as a policy's name, and its score.

    A wear budget ties periods together, so then only a few dozen timeouts and the `rivals` are
    tried.
    """
    fixed, costs = frontier(trace, profile), profile.costs
    limits = [s.max_entries_per_day for s in profile.states if s.max_entries_per_day is not None]
    budget = min(limits, default=np.inf) * (trace.span_days() + 1)
    is_late = fixed.timeouts_s >= costs.floors_s[-1]
    fitting = np.where(is_late & (fixed.entries <= budget), fixed.joules, np.inf)
    tried_s = [float(fixed.timeouts_s[fitting.argmin()])]
    if limits:
        # Shorter ones, which the budget will often hold back.
        eager_s = fixed.timeouts_s[is_late & (fixed.entries <= 5 * budget)]
        eager_s = eager_s[eager_s <= 2 * tried_s[0]]
        tried_s += eager_s[:: len(eager_s) // SEARCHED + 1].tolist()
    names = [f"timeout:{seconds:.12g}" for seconds in tried_s]
    names += [name for name in rivals if name.startswith("timeout:") and "," not in name]

    def joules(name: str) -> float:
        """Periods that end before the timeout involve no guard, so only the rest are replayed."""
        reached = trace.idle_s >= float(name.partition(":")[2])
        awake_joules = float(costs.watts[0] * trace.idle_s[~reached].sum())
        if not trace.idle_s[reached].any():
            return awake_joules
        rest = Trace(trace.idle_s[reached], trace.timeline_s()[reached])
        return awake_joules + _score(name, profile, rest).joules

    best = min(names, key=joules) if limits else names[0]
    return best, _score(best, profile, trace)


def _score(name: str, profile: Profile, trace: Trace) -> Score:
    return score(make_policy(name, profile), profile, trace, np.zeros(len(trace)))
