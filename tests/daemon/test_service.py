"""The service loop, on simulated devices and an injected clock."""

import time

import numpy as np
import pytest

import governor
from governor.core.controller import Controller
from governor.core.policies import make_policy
from governor.core.units import DAY_S, HOUR_S
from governor.replay.evaluate import drive
from governor.replay.predictions import predictions
from tests.support.rig import MONDAY_S


def simulated(keys="", name="d", profile="disk.toml"):
    return f'[devices.{name}]\nkind = "simulated"\nprofile = "{profile}"\nseed = 3\n{keys}\n'


def write_trace(rig, starts_s, lengths_s):
    rows = "".join(f"{s:.3f},{n:.3f}\n" for s, n in zip(starts_s, lengths_s, strict=True))
    (rig.folder / "trace.csv").write_text(f"start_s,idle_s\n{rows}")
    return governor.read_trace(rig.folder / "trace.csv")


@pytest.fixture
def time_zone(monkeypatch):
    def use(rule):
        monkeypatch.setenv("TZ", rule)
        time.tzset()

    use("UTC0")
    yield use
    monkeypatch.undo()
    time.tzset()


@pytest.mark.long
def test_a_week_of_simulated_time(rig):
    devices = (
        simulated(f'workload = "{w}"', w, "hdd-3.5-epc") for w in ("daily", "bursts", "random")
    )
    rig.start("poll_interval_s = 60\n" + "".join(devices))
    rig.wait(7 * DAY_S)
    for name in ("daily", "bursts", "random"):
        status = rig.status(name)
        joules = status["estimated_joules"]
        assert status["periods"] > 500
        assert joules["optimal"] < joules["governed"] < joules["baseline"] < joules["always_on"]
        assert 50 < status["spin_ups"] <= 27 * 8


@pytest.mark.parametrize("speed", [1, 1e6])
@pytest.mark.parametrize("policy", ["auto", "paper", "fixed-share", "psk:1.2", "not-prudent:paper"])
def test_the_service_and_a_replay_make_the_same_plans(rig, time_zone, policy, speed):
    lengths_s = np.random.default_rng(0).lognormal(5.5, 1.5, 300)
    trace = write_trace(rig, MONDAY_S + (lengths_s + 7).cumsum() - lengths_s, lengths_s)
    keys = f'trace = "trace.csv"\npolicy = "{policy}"\nspeed = {speed}'
    rig.start("poll_interval_s = 600\n" + simulated(keys, profile="hdd-3.5-epc"))
    rig.wait(trace.span_days() * DAY_S / speed + 1)

    profile = governor.load_profile("hdd-3.5-epc")
    controller = Controller(profile, make_policy(policy, profile), seed=3)
    replayed = list(drive(controller, trace, predictions("share", trace, profile, 3, int)))
    served = [line["plan_s"] for line in rig.logged("period began")]
    assert len(served) == len(replayed) == 300
    for plan_s, period in zip(served, replayed, strict=True):
        assert list(plan_s.values()) == pytest.approx(
            [s for s in period.plan_s if s < np.inf], abs=2e-3
        )
    score = governor.compare(trace, profile, [policy], seed=3).policies[policy]
    assert rig.status()["estimated_joules"]["governed"] == pytest.approx(score.joules)


def test_counters_rise_during_a_period_and_never_fall(rig):
    rig.start(simulated('workload = "random"\nbaseline = "classic"\nspeed = 50'))
    history = []
    for _ in range(300):
        rig.wait(0.7)
        samples = rig.metrics().samples
        history.append(
            [s.value for s in samples if s.name.endswith(("joules_total", "seconds_total"))]
        )
    steps = np.diff(history, axis=0)
    assert steps.min() >= 0
    assert (steps[:, 2] > 0).mean() > 0.95


def test_status_explains_the_prediction_the_plan_the_leader_and_the_guard(rig):
    rig.profile(governor.Profile([governor.State("idle", 5, 0), governor.State("off", 1, 400, 1)]))
    write_trace(rig, range(0, 21_000, 1_000), [900] * 20 + [9_000])
    rig.start(simulated('trace = "trace.csv"\npredictor = "last"\npolicy = "combined:follow"'))
    rig.wait(25_000)
    status = rig.status()
    assert (status["predicted_s"], status["idle_s"]) == (900, 5_000)
    weight = rig.metrics()("expert_weight", expert="follow")
    assert status["leading_expert"] == {"name": "follow", "weight": weight}
    assert status["plan"][0]["guard"]["reason"] == "wear_budget"
    assert status["reason"].endswith("tomorrow: its wear budget of 1 a day is spent.")
    assert rig.metrics()("guard_delays_total", reason="wear_budget") > 10


@pytest.mark.parametrize(
    ("day", "held_h"),
    [("2026-03-27", 8), ("2026-03-28", 7), ("2026-10-24", 9)],
    ids=["plain", "spring", "autumn"],
)
def test_keep_awake_hours_cross_midnight_and_daylight_saving(rig, time_zone, day, held_h):
    time_zone("CET-1CEST,M3.5.0,M10.5.0/3")
    write_trace(rig, [time.mktime(time.strptime(f"{day} 22", "%Y-%m-%d %H"))], [12 * HOUR_S])
    keys = 'trace = "trace.csv"\npolicy = "timeout:60"\nkeep_awake = ["22:00-06:00"]'
    rig.start("poll_interval_s = 600\n" + simulated(keys))
    rig.wait(13 * HOUR_S)
    assert rig.service.snapshot("d").recent[0].steps == (
        (pytest.approx(held_h * HOUR_S, abs=1), "standby"),
    )
    assert rig.metrics()("guard_delays_total", reason="keep_awake") == 1


def test_the_switch_holds_every_step_until_it_is_off(rig):
    write_trace(rig, [0], [9_000])
    rig.start(simulated('trace = "trace.csv"\npolicy = "timeout:60"'))
    rig.service.keep_awake("d", True)
    rig.wait(1_000)
    assert rig.status()["reason"].endswith("awake: the keep-awake switch is on.")
    rig.service.keep_awake("d", False)
    rig.wait(1)
    assert rig.status()["state"] == "standby"


def test_a_reload_keeps_what_was_learned_and_leaves_unchanged_devices_alone(rig):
    rig.start(simulated() + simulated(name="same") + simulated(name="gone"))
    rig.wait(DAY_S / 2)
    before, same = rig.service.snapshot("d"), rig.service.runners["same"]
    rig.reload(simulated('baseline = "never"') + simulated(name="same") + simulated(name="new"))
    after = rig.service.snapshot("d")
    assert (after.baseline, after.weights, after.totals.periods) == (
        "never",
        before.weights,
        before.totals.periods,
    )
    assert max(after.weights.values()) < 1
    assert rig.service.runners["same"] is same
    assert rig.service.names() == ["d", "same", "new"]


def test_a_switch_that_nobody_can_reach_is_turned_off(rig):
    rig.start(simulated())
    rig.service.keep_awake("d", True)
    rig.reload(simulated())
    assert rig.status()["keep_awake"] is False
