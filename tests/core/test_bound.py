"""What is left of the paper's bound under floors and under a fixed price on a wake-up."""

from dataclasses import replace

import numpy as np
import pytest

from governor import Profile, Trace, compare
from governor.core.controller import Controller
from governor.core.policies import make_policy
from governor.core.policies.base import Outlook
from governor.core.policies.tradeoff import mu
from governor.replay.evaluate import drive
from tests.support.profiles import disk, random_profile


def hostile_lengths_s(rng, costs):
    """Around each break-even time and floor, where a policy is hurt most."""
    marks_s = np.concatenate([costs.break_even_s, costs.floors_s[costs.floors_s > 0]])
    return rng.choice(marks_s, 200) * rng.choice([0.5, 0.999, 1.001, 2, 30], 200)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("policy", ["classic", "rho-mu:1.2", "paper"])
def test_floors_add_at_most_the_energy_of_waiting_them_out(seed, policy):
    rng = np.random.default_rng(seed)
    free = random_profile(rng)
    floors_s = np.sort(free.costs.break_even_s * 10 ** rng.uniform(-1, 1))
    deeper = (replace(s, not_before_s=f) for s, f in zip(free.states[1:], floors_s, strict=True))
    floored = Profile([free.states[0], *deeper])
    lengths_s = hostile_lengths_s(rng, floored.costs)
    trace = Trace(lengths_s, None, rng.permutation(lengths_s))
    with_floors, without = (
        compare(trace, each, [policy], predictor="trace").policies[policy].joules
        for each in (floored, free)
    )
    waiting_joules = (np.minimum(lengths_s[:, None], floors_s) @ free.costs.step_watts).sum()
    assert with_floors <= (without + waiting_joules) * (1 + 1e-9)

    controller = Controller(floored, make_policy(policy, floored), seed=0)
    list(drive(controller, trace, trace.predicted_s))
    assert controller.ledger.totals.floor_joules == pytest.approx(waiting_joules)


@pytest.mark.parametrize("seed", range(20))
def test_under_a_price_the_bound_holds_for_energy_and_price_together(seed):
    rng, rho = np.random.default_rng(seed), 1.2
    profile = random_profile(rng)
    priced = profile.costs.with_step_joules(profile.costs.step_joules * rng.uniform(1, 20))
    dearest = (priced.step_joules / profile.costs.step_joules).max()
    policy = make_policy(f"rho-mu:{rho}", profile, priced)
    lengths_s = hostile_lengths_s(rng, priced)
    for length_s, predicted_s in zip(lengths_s[:30], rng.permutation(lengths_s), strict=False):
        both = policy.curve(Outlook(predicted_s)).cost(length_s)
        error_joules = priced.watts[0] * abs(predicted_s - length_s)
        optimal = priced.optimal_joules(length_s)
        assert both <= (rho * optimal + mu(rho) * error_joules) * 1.001
        assert optimal <= dearest * profile.costs.optimal_joules(length_s) * (1 + 1e-9)


@pytest.mark.parametrize(
    ("policy", "limits", "is_priced", "has_bound"),
    [
        ("auto", {}, False, True),
        ("paper", {"not_before_s": 50}, False, True),
        ("auto", {"max_entries_per_day": 27}, False, False),
        ("auto", {}, True, False),
        ("auto:600", {}, False, False),
        ("timeout:600", {}, False, False),
        ("classic", {}, False, False),
    ],
)
def test_a_bound_is_given_only_where_it_holds(policy, limits, is_priced, has_bound):
    profile = disk(recovery_s=10, **limits)
    costs = profile.costs_with_waiting(100 * is_priced)
    controller = Controller(profile, make_policy(policy, profile, costs), seed=0, costs=costs)
    trace = Trace(np.random.default_rng(0).lognormal(5, 1, 300))
    list(drive(controller, trace, trace.idle_s))
    assert (controller.bound_joules(controller.ledger.totals) is not None) == has_bound
    if has_bound:  # with a few wake-ups of regret
        assert (
            controller.ledger.totals.joules["governed"]
            <= controller.bound_joules(controller.ledger.totals) + 60 * 400
        )
