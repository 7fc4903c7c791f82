import numpy as np
import pytest

import governor
from governor import Profile, State, Trace
from governor.core.controller import Controller
from governor.core.demands import Demand, Hours, Now, alarm_s
from governor.core.policies import make_policy
from governor.core.units import DAY_S, HOUR_S
from governor.core.wear import WearBudget, Worn
from governor.replay.evaluate import drive
from tests.support.profiles import disk

LADDER = Profile(
    [
        State("idle", 5, 0),
        State("parked", 3, 20, max_entries_per_day=40, not_before_s=15),
        State("standby", 1, 400, max_entries_per_day=6, not_before_s=90),
    ]
)


class Spy(Controller):
    def __init__(self, profile, name):
        super().__init__(profile, make_policy(name, profile), seed=0)
        self.entries = []

    def entered(self, state, now_s):
        into_s = now_s - self.period.start_s
        self.entries += [(each, now_s, into_s) for each in range(self.state + 1, state + 1)]
        super().entered(state, now_s)


@pytest.mark.parametrize("name", ["auto", "paper", "follow", "timeout:0", "not-prudent:classic"])
@pytest.mark.parametrize("seed", range(2))
def test_budgets_and_floors_bind_every_policy(name, seed):
    lengths_s = np.random.default_rng(seed).lognormal(5, 1.8, 800)
    controller = Spy(LADDER, name)
    assert len(list(drive(controller, Trace(lengths_s), lengths_s))) == 800
    for index, state in enumerate(LADDER.states[1:], 1):
        _, at_s, into_s = np.array([e for e in controller.entries if e[0] == index]).T
        assert into_s.min() >= state.not_before_s - 1e-6
        limit = state.max_entries_per_day
        assert (at_s[limit:] - at_s[:-limit]).min() >= DAY_S
    assert controller.ledger.totals.delays["wear_budget"] > 0


def test_a_held_step_is_taken_a_day_after_the_wake_from_the_one_before():
    controller = Spy(disk(max_entries_per_day=1), "timeout:10")
    list(drive(controller, Trace.of([20, 2 * DAY_S]), np.zeros(2)))
    assert [at_s for _, at_s, _ in controller.entries] == pytest.approx([10, 20 + DAY_S])


def test_a_limit_of_zero_means_never():
    replay = governor.compare([1e6] * 9, disk(max_entries_per_day=0), ["auto", "timeout:0"])
    assert [score.entries for score in replay.policies.values()] == [{"standby": 0}] * 2


def test_a_floor_alone_still_gives_expectations():
    score = governor.compare([50, 200], disk(not_before_s=60), ["timeout:0"]).policies["timeout:0"]
    assert (score.joules, score.sampled) == (pytest.approx(50 * 5 + 60 * 5 + 140 + 400), False)


@pytest.mark.parametrize("name", ["classic", "rho-mu:1.2", "paper", "not-prudent:classic"])
def test_expectations_under_floors_match_what_the_guard_does(name):
    profile = Profile([State("a", 5, 0), State("b", 3, 40, None, 8), State("c", 1, 400, None, 70)])
    lengths_s = np.random.default_rng(1).lognormal(4.5, 1, 3_000)
    controller = Spy(profile, name)
    list(drive(controller, Trace(lengths_s), lengths_s))
    expected = governor.compare(lengths_s, profile, [name], predictor="noisy:0").policies[name]
    assert controller.ledger.totals.joules["governed"] == pytest.approx(expected.joules, rel=0.015)


@pytest.mark.parametrize(
    ("worn", "lefts"),
    [
        (Worn({"standby": [HOUR_S, 23 * HOUR_S]}), [22, 23, 24]),
        (Worn({"renamed": [HOUR_S], "parked": []}), [23, 23, 24]),
        (Worn({"standby": [0] * 30}), [-6, -6, 24]),
        (Worn({"standby": []}, entered=["standby"]), [23, 23, 23]),
        (Worn({}, unknown_age_s=23 * HOUR_S), [0, 24, 24]),
    ],
)
def test_a_restored_budget_goes_on_as_the_earlier_one_would(worn, lefts):
    budget = WearBudget(disk(max_entries_per_day=24))
    for _ in range(2):  # The same past counts once.
        budget.restore(worn, now_s=100)
    assert [budget.left(100 + s)["standby"] for s in (0, HOUR_S, DAY_S)] == lefts


@pytest.mark.parametrize(("stored", "left"), [(20.9, 20), (-5, 0), (24, 24), (90, 24)])
def test_what_a_release_had_left_is_left_until_a_day_after_it_was_stored(stored, left):
    budget = WearBudget(disk(max_entries_per_day=24))
    budget.restore(budget.worn_if_left({"standby": stored}, age_s=HOUR_S), now_s=0)
    assert [budget.left(s)["standby"] for s in (23 * HOUR_S - 1, 23 * HOUR_S)] == [left, 24]


@pytest.mark.parametrize(
    ("text", "hour", "is_held"),
    [
        ("22:00-06:30", 23, True),
        ("22:00-06:30", 6.4, True),
        ("22:00-06:30", 6.5, False),
        ("22:00-06:30", 21.9, False),
        ("9:00 - 17:00", 9, True),
        ("00:00-24:00", 23.99, True),
    ],
)
def test_keep_awake_hours(text, hour, is_held):
    now = Now(device_s=7, uptime_s=9, local_s=5 * DAY_S + hour * HOUR_S)
    assert any(d.is_in_force(now) for d in Hours.parse(text).demands(now, wakes=False)) == is_held


def test_a_demand_in_the_future_delays_nothing_and_the_earliest_that_wakes_sets_the_alarm():
    now = Now(device_s=100, uptime_s=0, local_s=0)
    demands = [
        Demand("a", "job", "", from_s=50, until_s=60, wakes=True),
        Demand("b", "job", "", from_s=200, until_s=300),
        Demand("c", "job", "", from_s=9_000, until_s=9_100, wakes=True),
        Demand("d", "job", "", from_s=5_000, until_s=5_100, wakes=True),
    ]
    assert not any(demand.is_in_force(now) for demand in demands)
    assert alarm_s(demands, now) == 5_000


@pytest.mark.parametrize("text", ["", "22-6", "25:00-26:00", "10:00-10:00", "10:00-24:30"])
def test_bad_hours_are_refused(text):
    with pytest.raises(governor.InputError, match="write"):
        Hours.parse(text)
