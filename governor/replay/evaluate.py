"""A replay scores policies on a trace, with the daemon's own policy, guard and ledger code."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Floats
from governor.core.baseline import with_own_timers
from governor.core.controller import Controller
from governor.core.errors import InputError
from governor.core.period import Period
from governor.core.policies import make_baseline, make_policy
from governor.core.policies.base import Batch, Outlook, Policy
from governor.core.policies.fixed import Timeouts
from governor.core.profile import Profile, unguarded
from governor.replay.living import ReplayController, live
from governor.replay.lookahead import look_ahead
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
    for each policy. The policies' passes may overlap.
    """
    trace = trace if isinstance(trace, Trace) else Trace.of(trace)
    policies = [policies] if isinstance(policies, str) else policies
    return replay_of(trace, profile, policies, predictor, seed, progress or _quiet, baseline)


def replay_of(
    trace: Trace,
    profile: Profile,
    policies: Iterable[str],
    predictor: str,
    seed: int,
    progress: Progress,
    baseline: str | None,
    *,
    may_fork: bool = False,
) -> Replay:
    """Do as `compare` does. A caller that owns the process may let it use a second core."""
    if not optimal_joules(trace, profile) > 1e-30:
        raise InputError("the trace holds no idle time, so there is nothing to compare")
    made = {name: make_policy(name, profile) for name in policies}
    before = make_baseline(baseline, profile) if baseline is not None else None
    predicted_s = predictions(predictor, trace, profile, seed, progress)
    scored = scores(list(made.values()), profile, trace, predicted_s, seed, progress, may_fork)
    return Replay(
        periods=len(trace),
        optimal_joules=optimal_joules(trace, profile),
        policies=dict(zip(made, scored, strict=True)),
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


def scores(
    policies: Sequence[Policy],
    profile: Profile,
    trace: Trace,
    predicted_s: Floats,
    seed: int = 0,
    progress: Progress | None = None,
    may_fork: bool = False,
) -> list[Score]:
    """Return each fresh policy's cost. NaN stands for a period with no prediction."""
    # Once glibc has freed a block this large, it stops handing each batch's temporary arrays
    # back to the kernel. Faulting them in again would take as long as the arithmetic.
    np.empty(2**21)
    progress, periods = progress or _quiet, Batch(predicted_s, trace.timeline_s(), trace.idle_s)
    guarded = [policy for policy in policies if profile.has_budget or policy.promised_timeout_s]
    controllers = [ReplayController(profile, policy, seed=seed) for policy in guarded]
    origin_s = float(periods.local_s[0])
    # They go side by side, so that their policies can share work.
    for batch in look_ahead(controllers, periods, _batch_size(profile), may_fork=may_fork):
        for controller in controllers:
            for guess_s, start_s, length_s in batch.rows():
                controller.live_through(start_s - origin_s, start_s, guess_s, length_s)
            progress(len(batch.lengths_s))
    costs = dict(zip(guarded, map(_billed, controllers), strict=True))
    least_joules, found = optimal_joules(trace, profile), []
    for policy in policies:
        joules, entries, excess = costs.get(policy) or _expected(policy, profile, periods, progress)
        by_state = dict(zip(profile.names[1:], entries, strict=True))
        found.append(Score(joules, joules / least_joules, by_state, profile.has_budget, excess))
    return found


def drive(controller: Controller, trace: Trace, predicted_s: Floats) -> Iterator[Period]:
    """Live through the trace as the daemon would, on a clock that starts at 0."""
    starts_s = trace.timeline_s()
    for batch in Batch(predicted_s, starts_s, trace.idle_s).split(BATCH_CELLS):
        for guess_s, start_s, length_s in batch.rows():
            now_s = start_s - float(starts_s[0])
            period = controller.begin(now_s, start_s, None if math.isnan(guess_s) else guess_s)
            live(controller, length_s)
            yield period


class _Cost(NamedTuple):
    joules: float
    entries: list[float]
    excess_joules: Mapping[str, float]


def _billed(controller: Controller) -> _Cost:
    totals = controller.ledger.totals
    entries = [float(totals.entries[name]) for name in controller.profile.names[1:]]
    return _Cost(totals.joules["governed"], entries, totals.excess_joules)


def _expected(policy: Policy, profile: Profile, periods: Batch, progress: Progress) -> _Cost:
    """Return the mean cost over all draws, which only floors may bind."""
    missing = np.isnan(periods.predicted_s) & policy.uses_prediction
    periods = periods._replace(predicted_s=np.nan_to_num(periods.predicted_s))
    joules, entries = 0.0, np.zeros(len(profile.states) - 1)
    for each, its_periods in ((policy, ~missing), (make_policy("classic", profile), missing)):
        for batch in periods.only(its_periods).split(_batch_size(profile)):
            floored = each.curves(*batch).floored()
            joules += float(floored.cost(batch.lengths_s).sum())
            entries += floored.entries(batch.lengths_s).sum(axis=0)
            progress(len(batch.lengths_s))
    return _Cost(joules, entries.tolist(), {})


def _batch_size(profile: Profile) -> int:
    return max(BATCH_CELLS // (len(profile.states) - 1), 1)


def _baseline_score(baseline: Policy, profile: Profile, trace: Trace, predicted_s: Floats) -> Score:
    free = unguarded(profile)
    if isinstance(baseline, Timeouts):
        baseline = Timeouts(free.costs, np.array(with_own_timers(baseline.plan_s, profile)))
    return scores([baseline], free, trace, predicted_s)[0]


def _quiet(periods: int) -> None:
    pass
