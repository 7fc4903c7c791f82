"""`auto:T` is never worse than `timeout:T`, by an account that is kept apart from its own."""

import math
from dataclasses import replace

import numpy as np
import pytest

from governor import InputError, Profile, State, Trace, compare, load_profile, plan
from governor.core.belief import Evidence
from governor.core.controller import Controller
from governor.core.period import Objection
from governor.core.policies import make_policy
from governor.core.policies.fixed import Timeouts
from governor.core.promise import Credits
from tests.support.profiles import disk, random_profile


class Reckless(Timeouts):
    """Any plan at all, to show that the guard alone keeps the promise."""

    def __init__(self, costs, timeout_s, rng):
        self.promised_timeout_s, self._costs, self._rng = timeout_s, costs, rng

    def curve(self, outlook):
        times = self._rng.choice([0, 0.3, 1, 1.5, 4, 30, np.inf], len(self._costs.step_joules))
        return Timeouts(self._costs, np.sort(times) * self.promised_timeout_s).curve(outlook)


def run_until(controller, end_s):
    """The steps taken, as a time and a state each."""
    steps = []
    while (step := controller.next_step()) and step[1] <= end_s:
        if state := controller.step(step[1]):
            controller.entered(state, step[1])
            steps.append((step[1] - controller.period.start_s, state))
    return steps


def cost(profile, steps, length_s):
    """Joules and spin-ups, from first principles."""
    joules, since_s, state = 0.0, 0.0, profile.states[0]
    for at_s, index in (each for each in steps if each[0] <= length_s):
        joules += state.watts * (at_s - since_s)
        since_s, state = at_s, profile.states[index]
    joules += state.watts * (length_s - since_s) + state.wake_joules
    return np.array([joules, state is profile.states[-1]])


def worst_run(excesses):
    """The most over any run of periods."""
    totals = np.concatenate([[0], np.cumsum(excesses)])
    return (totals - np.minimum.accumulate(totals)).max()


@pytest.mark.parametrize("seed", range(60))
def test_no_adversary_breaks_the_promise_whatever_the_profile_and_the_restarts(seed):
    rng = np.random.default_rng(seed)
    profile = random_profile(rng)
    timeout_s = float(profile.costs.break_even_s[-1] * 10 ** rng.uniform(-1.5, 1.5))
    if seed % 3 == 0:
        floor_s = timeout_s * rng.random()
        profile = Profile([*profile.states[:-1], replace(profile.states[-1], not_before_s=floor_s)])
    elif seed % 3 == 1:
        timers_s = [None, *rng.choice([None, 0.05 * timeout_s, 0.5 * timeout_s], 9)]
        profile = Profile(map(lambda s, t: replace(s, own_timer_s=t), profile.states, timers_s))
    wait_joules = profile.costs.step_watts.sum() * timeout_s
    theirs = [
        (min(timeout_s, *(s.own_timer_s or math.inf for s in profile.states[state:])), state)
        for state in range(1, len(profile.states))
    ]
    policy = make_policy(f"auto:{timeout_s!r}", profile) if seed % 2 else None
    policy = policy or Reckless(profile.costs, timeout_s, rng)
    controller, excesses = Controller(profile, policy, seed=0), []

    for number in range(250):
        if number % 25 == 0:  # after energy, after spin-ups, or feeding it credits to misuse
            aim = rng.choice(
                [[1 / wait_joules, 0], [1e-9 / wait_joules, 1], [-1 / wait_joules, -1]]
            )
        period = controller.begin(0.0, number * timeout_s, 0.0)
        stored = controller.promise.credits_at_worst(0)
        moments_s = [at_s for at_s in (*period.plan_s, *dict(theirs)) if at_s < math.inf]
        lengths_s = np.outer([*moments_s, 20 * timeout_s], [1 - 1e-9, 1, 1 + 1e-9]).ravel()
        wished = [(at_s, state) for state, at_s in enumerate(period.plan_s, 1)]
        harm = [cost(profile, wished, n) - cost(profile, theirs, n) for n in lengths_s]
        length_s = float(lengths_s[(np.array(harm) @ aim).argmax()])

        steps = run_until(controller, length_s)
        excesses.append(cost(profile, steps, length_s) - cost(profile, theirs, length_s))
        controller.end(length_s)
        if (ending := rng.random()) < 0.1:  # a kill knows only what was stored at the start
            credits = stored if ending < 0.05 else controller.promise.credits
            billed, controller = (
                controller.ledger.hand_out(),
                Controller(profile, policy, seed=0),
            )
            controller.ledger.totals.add(billed)
            controller.promise.credits = credits

    joules, spin_ups = np.array(excesses).T
    assert spin_ups.cumsum().max() <= 5
    assert worst_run(spin_ups) <= 10
    assert joules.cumsum().max() <= 5 * wait_joules * (1 + 1e-6)
    assert worst_run(joules) <= 10 * wait_joules * (1 + 1e-6)
    assert sum(controller.ledger.totals.excess_joules.values()) < 1e-6 * wait_joules


def eager(profile, timeout_s=600.0, at_s=0.0):
    policy = Timeouts(profile.costs, np.array([at_s]))
    policy.promised_timeout_s = timeout_s
    return Controller(profile, policy, seed=0)


def live(controller, length_s):
    controller.begin(0.0, 0.0, 0.0)
    steps = run_until(controller, length_s)
    controller.end(length_s)
    return [at_s for at_s, _ in steps]


def test_five_early_stops_in_vain_are_allowed_and_then_it_is_the_timeout():
    controller = eager(disk())
    assert [live(controller, 300) for _ in range(7)] == [[0]] * 5 + [[]] * 2
    assert (live(controller, 900), controller.ledger.totals.delays["promise"]) == ([600], 3)


def test_it_waits_beyond_the_timeout_only_for_what_the_energy_credit_pays():
    controller = eager(disk(), at_s=np.inf)
    assert [live(controller, 2_400), live(controller, 9_000)] == [[], [1_900]]
    assert (live(controller, 9_000), controller.promise.credits) == ([600], (6, 0))


def test_what_another_guard_costs_is_named_and_not_charged():
    controller = eager(disk(), at_s=600)
    controller.begin(0.0, 0.0, 0.0)
    controller.delay(1, Objection("veto", "", 5_000), 600)
    run_until(controller, 9_000)
    controller.end(9_000)
    assert controller.ledger.totals.excess_joules == {"veto": pytest.approx(4 * 5_000)}
    assert controller.promise.credits == pytest.approx(Credits())


def test_guards_share_the_blame_by_how_long_each_held():
    controller = eager(disk(), at_s=600)
    controller.begin(0.0, 0.0, 0.0)
    controller.delay(1, Objection("switch", "", 4_900), 600)
    controller.delay(1, Objection("self_test", "", 100), 5_500)
    run_until(controller, 9_000)
    controller.settle(9_000)
    shares = pytest.approx({"switch": 4 * 4_900, "self_test": 4 * 100})
    assert controller.running_excess(9_000).excess_joules == shares
    controller.end(9_000)
    assert controller.ledger.totals.excess_joules == shares


@pytest.mark.parametrize("seed", range(4))
def test_a_week_of_bad_luck_does_not_end_the_savings_for_good(seed):
    unlucky = list(np.random.default_rng(seed).lognormal(7, 1, 300))
    profile = Profile([State("idle", 3.5, 0), State("standby", 0, 400, not_before_s=120)])
    before, after = (
        compare(lengths_s, profile, ["auto:600"], baseline="timeout:600")
        for lengths_s in (unlucky, unlucky + [20_000] * 300)
    )
    ours = after.policies["auto:600"].joules - before.policies["auto:600"].joules
    assert ours < 0.6 * (after.baseline.joules - before.baseline.joules)


def test_stopping_a_disk_again_that_a_monitor_wakes_takes_credits():
    controller, stops = eager(disk(), at_s=600), 0
    controller.begin(0.0, 0.0, 0.0)
    for now_s in range(1_000, 20_000, 1_000):
        if state := controller.step(now_s):
            controller.entered(state, now_s, Evidence.ANSWER)
            controller.found(0, now_s + 30, Evidence.ANSWER)
            stops += 1
    assert stops == 1 + 5


def test_it_stops_early_where_that_is_safe_and_not_between_songs():
    rng = np.random.default_rng(0)
    albums = np.ravel([[*rng.uniform(150, 400, 11), rng.uniform(2e4, 8e4)] for _ in range(150)])
    nights = np.ravel([[*rng.uniform(2, 60, 5), rng.uniform(2e4, 8e4)] for _ in range(150)])
    profile = Profile([State("idle", 3.5, 0), State("standby", 0, 400, not_before_s=120)])
    for lengths_s, most in ((albums, 1.0), (nights, 0.55)):
        replay = compare(lengths_s, profile, ["auto:10m"], baseline="timeout:10m")
        ours, theirs = replay.policies["auto:10m"], replay.baseline
        assert ours.entries["standby"] <= theirs.entries["standby"] + 5
        assert ours.joules < most * theirs.joules


def test_a_timeout_that_outruns_the_wear_budget_is_rationed_and_says_so():
    rng = np.random.default_rng(0)
    trace = Trace(rng.choice([800.0, 5_000.0], 1_500, p=[0.8, 0.2]))
    scores = compare(trace, load_profile("hdd-3.5"), ["auto:600", "timeout:600"]).policies
    assert scores["auto:600"].joules < 0.85 * scores["timeout:600"].joules
    even = compare([1_500] * 500, load_profile("hdd-3.5"), ["auto:600"]).policies["auto:600"]
    assert list(even.excess_joules) == ["wear_budget"]


def test_a_floor_above_the_timeout_is_named():
    score = compare([9_000] * 30, disk(not_before_s=500), ["auto:100"]).policies["auto:100"]
    assert list(score.excess_joules) == ["not_before"]


@pytest.mark.parametrize("name", ["auto:", "auto:0", "auto:-5", "auto:nan", "auto:1y", "auto:1,2"])
def test_a_senseless_timeout_is_refused(name):
    with pytest.raises(InputError, match="like 600, 90s, 10m or 2h"):
        plan(name, disk(), 0, 0.5)


def test_it_cannot_be_a_baseline():
    with pytest.raises(InputError, match="write timeout:T"):
        compare([1], disk(), baseline="auto:600")
