"""A replay works ahead in batches, and must give what the daemon's way gives, period by period."""

import numpy as np
import pytest

from governor import Trace, compare, load_profile
from governor.core.controller import Controller
from governor.core.policies import make_policy
from governor.core.policies.base import Outlook
from governor.core.policies.contexts import REMEMBERED
from governor.core.predictors import Share
from governor.replay.evaluate import drive
from governor.replay.predictions import predicted
from tests.support.profiles import IBM, disk

POLICIES = ("auto:600", "auto:30", "auto", "paper", "rho-mu:1.1", "timeout:300", "never")
PROFILES = {
    "hdd-3.5": load_profile("hdd-3.5"),
    "hdd-3.5-epc": load_profile("hdd-3.5-epc"),
    "no floor": disk(max_entries_per_day=20),
}


def mixed_trace(count, missing=0.0):
    """A third of its lengths are at a floor or a timeout, or a hair's breadth from one."""
    rng = np.random.default_rng(count)
    on_edges_s = rng.choice([0, 30, 120 - 1e-11, 120, 300, 600], count)
    lengths_s = np.where(rng.random(count) < 1 / 3, on_edges_s, rng.lognormal(5, 2, count))
    predicted_s = np.where(rng.random(count) < missing, np.nan, rng.lognormal(5, 1, count))
    return Trace(lengths_s, 1.7e9 + (lengths_s + 5).cumsum() - lengths_s, predicted_s)


def assert_as_period_by_period(trace, profile, names):
    replay = compare(trace, profile, names, predictor="trace", seed=3)
    for name, score in replay.policies.items():
        controller = Controller(profile, make_policy(name, profile), seed=3)
        list(drive(controller, trace, trace.predicted_s))
        totals = controller.ledger.totals
        assert score.joules == pytest.approx(totals.joules["governed"], rel=1e-12), name
        assert score.entries == {state: totals.entries[state] for state in profile.names[1:]}, name
        assert score.excess_joules == totals.excess_joules, name


@pytest.mark.parametrize("missing", [0, 0.2], ids=["predicted", "gaps"])
@pytest.mark.parametrize("profile", PROFILES)
def test_policies_side_by_side_cost_what_each_does_period_by_period(profile, missing):
    assert_as_period_by_period(mixed_trace(200, missing), PROFILES[profile], POLICIES)


def test_they_still_do_once_the_oldest_periods_are_forgotten():
    trace = mixed_trace(REMEMBERED + 200)
    assert_as_period_by_period(trace, PROFILES["hdd-3.5"], ["auto:600", "auto"])


@pytest.mark.parametrize(
    "trace",
    [mixed_trace(30, missing=1), Trace(np.full(30, 9.0), None, np.zeros(30))],
    ids=["no prediction", "no long period"],
)
def test_a_batch_may_leave_a_policy_nothing_to_plan(trace):
    assert_as_period_by_period(trace, PROFILES["hdd-3.5"], POLICIES)


@pytest.mark.parametrize("profile", [IBM, disk(not_before_s=120)], ids=["ibm", "floor"])
def test_a_batch_of_autos_curves_is_what_it_answers_one_by_one(profile):
    trace, batched, single = mixed_trace(60), *(make_policy("auto", profile) for _ in range(2))
    curves = batched.curves(trace.predicted_s, trace.start_s, trace.idle_s)
    for period, length_s in enumerate(trace.idle_s):
        outlook = Outlook(trace.predicted_s[period], trace.start_s[period])
        assert single.curve(outlook).joules == pytest.approx(curves[period].joules, rel=1e-12)
        single.learn(outlook, length_s)


def test_share_predicts_the_same_in_batches():
    trace, share, one_by_one_s = mixed_trace(600), Share(IBM.costs), []
    for start_s, length_s in zip(trace.start_s, trace.idle_s, strict=True):
        one_by_one_s.append(share.predict(start_s))
        share.learn(length_s)
    assert predicted(Share(IBM.costs), trace.start_s, trace.idle_s).tolist() == one_by_one_s


@pytest.mark.parametrize("profile", [IBM, PROFILES["hdd-3.5"]], ids=["ibm", "hdd-3.5"])
def test_progress_counts_a_pass_for_the_predictor_and_one_for_each_policy(profile):
    told = []
    compare(mixed_trace(50), profile, POLICIES, progress=told.append)
    assert sum(told) == 50 * (len(POLICIES) + 1)
