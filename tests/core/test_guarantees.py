"""Seeded properties of the paper's policies, over random profiles."""

import numpy as np
import pytest

import governor
from governor.core.policies import make_policy
from governor.core.policies.base import Outlook
from governor.core.policies.rules import BOUNDED_AT, RhoMu
from governor.core.policies.tradeoff import PAPER_RHOS, RHO_MAX, mu
from tests.support.profiles import IBM, SKI, random_profile

POLICIES = [
    *("auto", "paper", "paper:0.5", "fixed-share", "classic", "envelope", "follow", "never"),
    *("rho-mu:1.1", "psk:1.2", "adjkr:1.3", "bounded:rho-mu:1.3", "timeout:3"),
    *("combined:psk", "combined:adjkr", "combined:follow"),
    *("not-prudent:classic", "not-prudent:paper"),
]


@pytest.fixture(params=range(25))
def case(request):
    """A profile, and predictions and lengths from far below to a million times its break-evens."""
    rng = np.random.default_rng(request.param)
    profile = random_profile(rng)
    units_s = rng.choice(profile.costs.break_even_s, (2, 300))
    predicted_s, lengths_s = units_s * 10 ** rng.uniform(-2, 1, (2, 300))
    predicted_s[:30], predicted_s[30:60], lengths_s[50:70] = (
        lengths_s[:30],
        0,
        1e6 * units_s[0, :20],
    )
    return profile, predicted_s, lengths_s, rng.uniform(1, RHO_MAX)


def cost(name, profile, predicted_s, lengths_s):
    return (
        make_policy(name, profile)
        .curves(predicted_s, lengths_s.cumsum(), lengths_s)
        .cost(lengths_s)
    )


def test_cost_is_at_most_rho_opt_plus_mu_eta(case):
    profile, predicted_s, lengths_s, rho = case
    optimal = profile.costs.optimal_joules(lengths_s)
    error = profile.costs.watts[0] * abs(predicted_s - lengths_s)
    joules = cost(f"rho-mu:{rho}", profile, predicted_s, lengths_s)
    assert (joules <= (rho * optimal + mu(rho) * error) * (1 + 1e-4)).all()
    assert (joules >= optimal * (1 - 1e-9)).all()
    bounded = cost(f"bounded:rho-mu:{rho}", profile, predicted_s, lengths_s)
    assert (bounded <= (rho * optimal + 1.1 * mu(rho) * error) * (1 + 1e-4)).all()
    avoidable = bounded - profile.costs.watts[-1] * lengths_s
    assert (avoidable <= (BOUNDED_AT + 1) * profile.costs.wake_joules[-1] * (1 + 1e-4)).all()


@pytest.mark.parametrize(("name", "ratio"), [("classic", RHO_MAX), ("envelope", 2)])
def test_policies_without_predictions_keep_their_ratio(case, name, ratio):
    profile, predicted_s, lengths_s, _ = case
    bound = ratio * profile.costs.optimal_joules(lengths_s) * (1 + 1e-4)
    assert (cost(name, profile, predicted_s, lengths_s) <= bound).all()


def test_prudent_never_costs_more(case):
    profile, predicted_s, lengths_s, rho = case
    for name in (f"rho-mu:{rho}", f"psk:{rho}", "classic"):
        prudent = cost(name, profile, predicted_s, lengths_s)
        other = cost(f"not-prudent:{name}", profile, predicted_s, lengths_s)
        assert (prudent <= other * (1 + 1e-9)).all()


@pytest.mark.parametrize("rho", [*PAPER_RHOS, 1.001, 1.216, 1.57])
def test_the_cdf_rises_with_time_and_with_the_prediction(rho):
    cdf = RhoMu(rho).cdf(np.linspace(0, 20, 2001)[:, None], np.linspace(0, 2, 201))
    assert np.diff(cdf, axis=0).min() >= -1e-12
    assert np.diff(cdf, axis=1).min() >= -1e-12
    assert 0 <= cdf.min() <= cdf.max() <= 1 + 1e-12


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("seed", range(3))
def test_the_mean_of_plans_is_the_expected_cost(name, seed):
    rng = np.random.default_rng(seed)
    profile, draws = random_profile(rng), (np.arange(2_000) + 0.5) / 2_000
    policy, unit_s = make_policy(name, profile), profile.costs.break_even_s[-1]
    for length_s in unit_s * rng.lognormal(-0.5, 1, 8):
        curve = policy.curve(outlook := Outlook(length_s * rng.lognormal()))
        policy.learn(outlook, length_s)
    plans_s = np.array([curve.plan(draw) for draw in draws])
    assert (plans_s[:, 1:] >= plans_s[:, :-1]).all()
    for length_s in unit_s * np.array([0.03, 0.4, 1.5]):
        sampled = profile.costs.plan_joules(plans_s, length_s).mean()
        assert sampled == pytest.approx(curve.cost(length_s), rel=0.005)
        assert (plans_s <= length_s).mean(axis=0) == pytest.approx(
            curve.entries(length_s), abs=1e-3
        )


@pytest.mark.parametrize("name", POLICIES)
def test_a_batch_gives_what_single_periods_give(name):
    rng = np.random.default_rng(7)
    predicted_s, lengths_s = rng.lognormal(0.5, 1.5, (2, 60))
    policy, singly = make_policy(name, IBM), []
    for guess_s, start_s, length_s in zip(predicted_s, lengths_s.cumsum(), lengths_s, strict=True):
        singly.append(policy.curve(outlook := Outlook(guess_s, start_s)).cost(length_s))
        policy.learn(outlook, length_s)
    assert cost(name, IBM, predicted_s, lengths_s) == pytest.approx(singly, rel=1e-9)


@pytest.mark.parametrize("name", ["classic", "envelope", "paper", "auto", "bounded:rho-mu:1.1"])
def test_an_endless_period_reaches_the_deepest_state(case, name):
    profile = case[0]
    plan_s = governor.plan(name, profile, predicted_s=0, draw=1.0)
    assert plan_s[profile.names[-1]] <= 1.1e6 * profile.costs.break_even_s[-1]


def test_rho_mu_may_never_sleep_unless_the_prediction_is_long():
    assert governor.plan("rho-mu:1.1", SKI, predicted_s=0, draw=0.9) == {"sleep": np.inf}
    assert governor.plan("rho-mu:1.1", IBM, predicted_s=1e6, draw=1.0)["sleep"] == 0


def test_paper_leaves_its_leader_within_an_endless_period():
    lengths_s = np.append(np.tile([0.9, 1.1], 1_000), 1e9)
    predicted_s = np.append(lengths_s[:-1], 0)
    joules = cost("paper", SKI, predicted_s, lengths_s)
    optimal = SKI.costs.optimal_joules(lengths_s).sum()
    assert joules[:-1].sum() < 1.03 * optimal
    assert joules.sum() < 1.1 * RHO_MAX * optimal


def test_fixed_share_follows_a_predictor_that_recovers():
    lengths_s = np.random.default_rng(0).choice([0.1, 3.0], 4_000)
    predicted_s = np.concatenate([3.1 - lengths_s[:3_000], lengths_s[3_000:]])
    optimal = SKI.costs.optimal_joules(lengths_s[3_000:]).sum()
    assert cost("fixed-share", SKI, predicted_s, lengths_s)[3_000:].sum() < 1.06 * optimal
    assert cost("paper", SKI, predicted_s, lengths_s)[3_000:].sum() > 1.5 * optimal


def test_timeouts_go_straight_down_or_step_by_step():
    assert list(governor.plan("timeout:5", IBM, 0, 0.5).values()) == [5, 5, 5]
    assert list(governor.plan("timeout:0,2,30", IBM, 0, 0.5).values()) == [0, 2, 30]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("clasic", "did you mean 'classic'"),
        ("rho-mu", "a number from 1 to 1.582"),
        ("rho-mu:2", "a number from 1 to 1.582"),
        ("psk:nan", "a number from 1"),
        ("timeout:-1", "after the colon comes the timeout"),
        ("timeout:1,2", "one for each of idle, standby, sleep"),
        ("timeout:3,2,1", "cannot come before"),
        ("rho-mu-tau:1.2", "two states only"),
        ("combined:x", "choose from psk"),
        ("classic:3", "takes no argument"),
    ],
)
def test_a_bad_name_is_explained(name, message):
    with pytest.raises(governor.InputError, match=message):
        make_policy(name, IBM)
