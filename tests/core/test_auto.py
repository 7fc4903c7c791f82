import numpy as np
import pytest

import governor
from benchmarks.adversaries import AIMS, against_adversary, hostile_traces
from governor import Trace
from governor.core.policies import make_policy
from governor.core.policies.base import Outlook
from governor.core.policies.contexts import REMEMBERED, Past
from governor.core.policies.mixer import FIRST_GAP, RATE, SHARE, Mixer
from governor.core.units import DAY_S, HOUR_S
from tests.support.profiles import IBM, SKI, disk


def ratio(trace, profile, policy="auto", **options):
    return governor.compare(trace, profile, [policy], **options).policies[policy].ratio


def trained(profile, lengths_s):
    policy = make_policy("auto", profile)
    policy.curves(np.zeros(len(lengths_s)), lengths_s.cumsum(), lengths_s)
    return policy


def test_it_starts_as_classic():
    for length_s in (0.001, 0.3, 5, 1e6):
        assert ratio([length_s] * 4, IBM) == pytest.approx(
            ratio([length_s], IBM, "classic"), rel=0.01
        )


def test_it_learns_a_rhythm_that_one_guess_cannot():
    lengths_s = np.tile([30, 30, 30, 2_000], 200) * np.random.default_rng(0).lognormal(0, 0.1, 800)
    assert ratio(lengths_s, disk()) < 1.03 < 1.15 < ratio(lengths_s, disk(), "paper")


def test_it_learns_the_time_of_day():
    """One period at each of two hours, in random order, so that only the clock tells them apart."""
    is_night = np.random.default_rng(0).random(400) < 0.5
    starts_s = np.arange(400) * DAY_S + np.where(is_night, 2, 14) * HOUR_S
    lengths_s = np.where(is_night, 150.0, 60.0)
    assert ratio(Trace(lengths_s, starts_s), disk()) < 1.03 < 1.08 < ratio(lengths_s, disk())


def test_it_follows_a_workload_that_changes():
    lengths_s = np.repeat([20.0, 1_000.0, 70.0], [3_000, 200, 200])
    curves = make_policy("auto", disk()).curves(np.zeros(3_400), lengths_s.cumsum(), lengths_s)
    excess = curves.cost(lengths_s) / disk().costs.optimal_joules(lengths_s)
    assert excess[3_020:3_200].mean() < 1.02
    assert excess[3_220:].mean() < 1.02


def test_it_trusts_a_perfect_predictor():
    assert ratio(np.random.default_rng(0).uniform(0, 8, 1_000), IBM, predictor="noisy:0") < 1.02


@pytest.mark.long
@pytest.mark.parametrize("profile", [SKI, IBM], ids=["ski", "ibm"])
@pytest.mark.parametrize("aim", AIMS)
def test_an_adversary_that_sees_each_curve_gains_little(profile, aim):
    joules, optimal = against_adversary(profile, aim, 5_000)
    assert joules <= 1.62 * optimal


@pytest.mark.parametrize("name", hostile_traces(SKI, 1))
def test_lies_and_sudden_changes_gain_little(name):
    lengths_s, predicted_s = hostile_traces(SKI, 5_000)[name]
    assert ratio(Trace(lengths_s, None, predicted_s), SKI, predictor="trace") <= 1.62


@pytest.mark.parametrize("seed", range(5))
def test_the_mixer_keeps_the_bound_that_the_docs_derive(seed):
    rng = np.random.default_rng(seed)
    prior = rng.dirichlet(np.ones(5))
    mixer, mixed, totals = Mixer(prior), 0.0, np.zeros(5)
    for _ in range(2_000):
        costs = rng.random(5) + 3 * (np.arange(5) == mixer.weights.argmax()) * (seed % 2)
        mixed, totals = mixed + mixer.weights @ costs, totals + costs
        mixer.learn(costs, optimal=1.0)
    (gap,) = mixer.memory()["gap"]
    regret = gap * (1 + np.log(1 / prior) / RATE) - FIRST_GAP
    assert (mixed <= totals + SHARE * 2_000 + regret).all()


def test_its_memory_is_bounded():
    sizes = [
        sum(array.size for array in trained(IBM, np.ones(count)).memory().values())
        for count in (REMEMBERED, 2 * REMEMBERED)
    ]
    assert sizes[0] == sizes[1]


def test_the_past_holds_exactly_the_latest_periods():
    past, edges_s = Past(IBM.costs), np.array([0, 0.5, 1, 1.01, 2, 50, 99])
    lengths_s = np.random.default_rng(0).lognormal(0, 1, 2 * REMEMBERED).round(1)
    for length_s in lengths_s:
        past.add(features := past.features(Outlook(0)), 0, length_s)
    expected, _ = np.histogram(lengths_s[-REMEMBERED:], [*edges_s, np.inf])
    assert past.histograms(features, edges_s)[0].tolist() == expected.tolist()


def test_what_it_learned_can_be_handed_on_even_to_another_profile():
    first = trained(disk(), np.tile([30.0, 2_000.0], 100))
    heir, stranger = (
        make_policy("auto", disk()),
        make_policy("auto", governor.load_profile("hdd-3.5-epc")),
    )
    for policy in (heir, stranger):
        policy.recall(first.memory())
    assert heir.curve(Outlook(0)).joules == pytest.approx(first.curve(Outlook(0)).joules)
    assert stranger.weights() == first.weights()


def test_it_waits_longer_as_the_budget_drains():
    policy = trained(disk(max_entries_per_day=27), np.random.default_rng(0).lognormal(6, 1.5, 500))
    waits_s = [policy.curve(Outlook(0, 0, np.array([used]))).plan(0.5)[0] for used in (0, 0.7, 1)]
    assert waits_s[0] < waits_s[1] < waits_s[2]


def test_it_spends_the_budget_on_the_long_periods():
    rng = np.random.default_rng(0)
    lengths_s = np.where(rng.random(1_500) < 0.1, 4_000.0, 200.0)
    profile = disk(max_entries_per_day=20)
    assert ratio(lengths_s, profile) < 0.85 * ratio(lengths_s, profile, "timeout:60")
