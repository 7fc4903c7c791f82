"""A replay scores policies on a trace, with the daemon's own policy, guard and ledger code."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from governor.core.arrays import Floats
from governor.core.baseline import with_own_timers
from governor.core.belief import Evidence
from governor.core.controller import Controller
from governor.core.curve import AnyCurve
from governor.core.errors import InputError
from governor.core.period import Period
from governor.core.policies import make_baseline, make_policy
from governor.core.policies.base import Outlook, Policy
from governor.core.policies.fixed import Timeouts
from governor.core.profile import Profile, unguarded
from governor.replay.predictions import predictions
from governor.traces.trace import Trace

DEFAULT_POLICIES = ("auto", "paper", "timeout:600", "never")

BATCH_CELLS = 384
"""One call scores so many periods times steps, which amortises it and stays in the cache."""

Progress = Callable[[int], object]


@dataclass(frozen=True)
class Score:
    """A score says what one policy cost."""

    joules: float
    ratio: float
    """This compares its joules with the optimum's."""
    entries: Mapping[str, float]
    """So many periods reach each deeper state, or go beyond it."""
    sampled: bool
    """This is true for one seeded run under a wear budget, and false for an expectation."""
    excess_joules: Mapping[str, float] = field(default_factory=dict)
    """Under `auto:T`, each other guard has cost this much beyond the promise."""


@dataclass(frozen=True)
class Replay:
    """This is the outcome of `compare`."""

    periods: int
    optimal_joules: float
    policies: Mapping[str, Score]
    predictor_failures: int
    baseline: Score | None = None
    """The baseline runs with no guard, and with the drive's own timers, as under hd-idle."""


def compare(
    trace: Trace | Iterable[float],
    profile: Profile,
    policies: Iterable[str] = DEFAULT_POLICIES,
    *,
    predictor: str = "share",
    seed: int = 0,
    progress: Progress | None = None,
    baseline: str | None = None,
) -> Replay:
    """Compare policies on a trace, or on bare lengths in seconds.

    `progress` is told each number of periods done, for one pass for the predictor and then one
    for each policy.
    """
    trace = trace if isinstance(trace, Trace) else Trace.of(trace)
    if not optimal_joules(trace, profile) > 1e-30:
        raise InputError("the trace holds no idle time, so there is nothing to compare")
    policies = [policies] if isinstance(policies, str) else policies
    made = {name: make_policy(name, profile) for name in policies}
    before = make_baseline(baseline, profile) if baseline is not None else None
    predicted_s = predictions(predictor, trace, profile, seed, progress or _quiet)
    return Replay(
        periods=len(trace),
        optimal_joules=optimal_joules(trace, profile),
        policies={
            name: score(policy, profile, trace, predicted_s, seed, progress or _quiet)
            for name, policy in made.items()
        },
        predictor_failures=int(np.isnan(predicted_s).sum()),
        baseline=_baseline_score(before, profile, trace, predicted_s) if before else None,
    )


def plan(policy: str, profile: Profile, predicted_s: float, draw: float) -> dict[str, float]:
    """Return when a fresh policy enters each state, for a draw in (0, 1]. Infinity is never."""
    if not (0 < draw <= 1 and 0 <= predicted_s < math.inf):
        raise InputError("the draw must lie in (0, 1], and the prediction be finite and 0 or more")
    plan_s = make_policy(policy, profile).curve(Outlook(predicted_s)).floored().plan(draw)
    return dict(zip(profile.names[1:], plan_s.tolist(), strict=True))


def optimal_joules(trace: Trace, profile: Profile) -> float:
    return float(profile.costs.optimal_joules(trace.idle_s).sum())


def score(
    policy: Policy,
    profile: Profile,
    trace: Trace,
    predicted_s: Floats,
    seed: int = 0,
    progress: Progress | None = None,
) -> Score:
    """Return one policy's cost. NaN stands for a period with no prediction."""
    progress = progress or _quiet
    missing = np.isnan(predicted_s) & policy.uses_prediction
    timeline = np.stack([np.nan_to_num(predicted_s), trace.timeline_s(), trace.idle_s])
    if profile.has_budget or policy.promised_timeout_s:
        if not policy.uses_budget:
            policy = _Precomputed(policy, _batches(policy, profile, timeline[:, ~missing]))
        controller = Controller(profile, policy, seed=seed)
        for _ in drive(controller, trace, predicted_s):
            progress(1)
        totals = controller.ledger.totals
        joules, excess = totals.joules["governed"], totals.excess_joules
        entries = np.array([totals.entries[name] for name in profile.names[1:]], dtype=float)
    else:
        joules, excess, entries = 0.0, {}, np.zeros(len(profile.states) - 1)
        for each, periods in ((policy, ~missing), (make_policy("classic", profile), missing)):
            for curves, lengths_s in _batches(each, profile, timeline[:, periods]):
                floored = curves.floored()
                joules += float(floored.cost(lengths_s).sum())
                entries += floored.entries(lengths_s).sum(axis=0)
                progress(len(lengths_s))
    by_state = dict(zip(profile.names[1:], entries.tolist(), strict=True))
    return Score(
        joules, joules / optimal_joules(trace, profile), by_state, profile.has_budget, excess
    )


def _baseline_score(baseline: Policy, profile: Profile, trace: Trace, predicted_s: Floats) -> Score:
    free = unguarded(profile)
    if isinstance(baseline, Timeouts):
        baseline = Timeouts(free.costs, np.array(with_own_timers(baseline.plan_s, profile)))
    return score(baseline, free, trace, predicted_s)


def drive(controller: Controller, trace: Trace, predicted_s: Floats) -> Iterator[Period]:
    """Live through the trace as the daemon would, on a clock that starts at 0."""
    starts_s = trace.timeline_s()
    for row in np.column_stack([starts_s, trace.idle_s, predicted_s]):
        start_s, length_s, guess_s = row.tolist()
        now_s = start_s - float(starts_s[0])
        period = controller.begin(now_s, start_s, None if math.isnan(guess_s) else guess_s)
        live(controller, length_s)
        yield period


def live(controller: Controller, length_s: float, wakes_s: Sequence[float] = ()) -> None:
    """Live through a period that has begun. At each of `wakes_s`, a sleeping device is woken."""
    assert controller.period is not None
    end_s, wake_s = controller.period.start_s + length_s, math.inf
    while True:
        step_s = step[1] if (step := controller.next_step()) else math.inf
        if min(step_s, wake_s) > end_s:
            break
        if wake_s < step_s:
            controller.found(0, wake_s, Evidence.ANSWER)
            wake_s = math.inf
        elif state := controller.step(step_s):
            controller.entered(state, step_s)
            later = bisect_right(wakes_s, step_s)
            wake_s = wakes_s[later] if later < len(wakes_s) else math.inf
    controller.end(length_s)


def _batches(
    policy: Policy, profile: Profile, timeline: Floats
) -> Iterator[tuple[AnyCurve, Floats]]:
    """Yield curves and their periods' lengths, from rows of predictions, starts and lengths."""
    # Once glibc has freed a block this large, it stops handing each batch's temporary arrays
    # back to the kernel. Faulting them in again would take as long as the arithmetic.
    np.empty(2**21)
    size = max(BATCH_CELLS // (len(profile.states) - 1), 1)
    for first in range(0, timeline.shape[1], size):
        predicted_s, starts_s, lengths_s = timeline[:, first : first + size]
        yield policy.curves(predicted_s, starts_s, lengths_s), lengths_s


class _Precomputed(Policy):
    """It hands the controller, one by one, curves that were worked out in batches."""

    def __init__(self, policy: Policy, batches: Iterable[tuple[AnyCurve, Floats]]) -> None:
        self.uses_prediction = policy.uses_prediction
        self._curves = (batch[i] for batch, lengths_s in batches for i in range(len(lengths_s)))

    def curve(self, outlook: Outlook) -> AnyCurve:
        return next(self._curves)


def _quiet(periods: int) -> None:
    pass
