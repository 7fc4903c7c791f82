"""What each fixed timeout would have cost on a trace, and the best one in hindsight."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from governor.core.arrays import Floats
from governor.core.policies import make_policy
from governor.core.profile import Profile
from governor.core.units import DAY_S, parse_duration
from governor.replay.evaluate import Score, scores
from governor.traces.trace import Trace

SEARCHED = 400


@dataclass(frozen=True, eq=False)
class Frontier:
    """Timeouts straight to the deepest state, with no guard. Shortest first."""

    timeouts_s: Floats
    joules: Floats
    entries: Floats


def frontier(trace: Trace, profile: Profile, also_s: Iterable[float] = ()) -> Frontier:
    costs, lengths_s = profile.costs, np.sort(trace.idle_s)
    floor_s = costs.floors_s[-1]
    # The cost rises with the timeout, and drops only as it passes a length. So the best timeout
    # lies just past one: take the next number of four digits.
    positive_s = lengths_s[lengths_s > 0]
    digit_s = 10 ** (np.floor(np.log10(positive_s)) - 3)
    past_s = (np.floor(positive_s / digit_s + 1e-6) + 1) * digit_s
    timeouts_s = np.unique(
        [0.0, floor_s, *also_s, *np.unique(past_s), max(floor_s, 2 * lengths_s[-1])]
    )
    shorter = lengths_s.searchsorted(timeouts_s)
    entries = (len(lengths_s) - shorter).astype(float)
    awake_s = np.concatenate([[0], np.cumsum(lengths_s)])[shorter] + entries * timeouts_s
    asleep_s = lengths_s.sum() - awake_s
    joules = awake_s * costs.watts[0] + asleep_s * costs.watts[-1] + entries * costs.wake_joules[-1]
    return Frontier(timeouts_s, joules, entries)


def best_timeout(trace: Trace, profile: Profile, rivals: Iterable[str] = ()) -> tuple[str, Score]:
    """The cheapest fixed timeout under the profile's guards, as a policy's name, and its score.

    A wear budget ties periods together, so then only a few hundred timeouts and the `rivals` are
    tried.
    """
    fixed = frontier(trace, profile)
    is_late = fixed.timeouts_s >= profile.costs.floors_s[-1]
    timeouts_s, joules = fixed.timeouts_s[is_late], fixed.joules[is_late]
    if profile.has_budget:
        texts = [name.partition(":")[2] for name in rivals if name.startswith("timeout:")]
        rivals_s = [parse_duration(text) for text in texts if "," not in text]
        limit = min(s.max_entries_per_day or np.inf for s in profile.states)
        fits = fixed.entries[is_late] <= limit * np.ceil(trace.span_days())
        cheapest_fit_s = timeouts_s[np.where(fits, joules, np.inf).argmin()]
        spread_s = timeouts_s[:: len(timeouts_s) // SEARCHED + 1]
        timeouts_s = np.array([cheapest_fit_s, *spread_s, *rivals_s])
        joules = _joules_within_budget(trace, profile, timeouts_s)
    best = f"timeout:{timeouts_s[joules.argmin()]:.12g}"
    return best, _score(best, profile, trace)


def _joules_within_budget(trace: Trace, profile: Profile, timeouts_s: Floats) -> Floats:
    """Keep a `WearBudget` for many timeouts at once. It only ranks them; a replay scores."""
    costs, limits = profile.costs, [state.max_entries_per_day for state in profile.states[1:]]
    is_reached = trace.idle_s >= timeouts_s.min()
    joules = np.full(len(timeouts_s), costs.watts[0] * trace.idle_s.sum())
    starts_s, each = trace.timeline_s() - trace.timeline_s()[0], np.arange(len(timeouts_s))
    # For each timeout, a ring holds when each of a step's entries is free again.
    sizes = [min(int(limit or 1), len(trace)) for limit in limits]
    rings_s = [np.zeros((len(timeouts_s), size)) for size in sizes]
    entries = np.zeros((len(limits), len(timeouts_s)), dtype=int)
    for start_s, length_s in np.column_stack([starts_s, trace.idle_s])[is_reached].tolist():
        at_s = timeouts_s
        for step, limit in enumerate(limits):
            at_s = np.maximum(at_s, costs.floors_s[step] if limit != 0 else np.inf)
            if limit:
                oldest = entries[step] % sizes[step]
                at_s = np.maximum(at_s, rings_s[step][each, oldest] - start_s)
                is_taken = at_s <= length_s
                rings_s[step][each[is_taken], oldest[is_taken]] = start_s + length_s + DAY_S
                entries[step] += is_taken
            gain_joules = costs.step_watts[step] * (length_s - at_s) - costs.step_joules[step]
            np.subtract(joules, gain_joules, out=joules, where=at_s <= length_s)
    return joules


def _score(name: str, profile: Profile, trace: Trace) -> Score:
    return scores([make_policy(name, profile)], profile, trace, np.zeros(len(trace)))[0]
