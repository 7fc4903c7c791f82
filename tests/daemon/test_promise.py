"""`auto:T` and the baseline in the running service."""

import errno
import time
from random import Random

import numpy as np
import pytest

import governor as api
from governor.cli.status import print_device
from governor.core.units import HOUR_S
from tests.support.devices import disk_table, table
from tests.support.drives import AtaDrive
from tests.support.rig import MONDAY_S
from tests.support.store_faults import locked


@pytest.fixture
def drive(rig):
    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = AtaDrive(epc=True)
    return rig.drives["sda"]


def live(rig, *lengths_s):
    for length_s in lengths_s:
        rig.wait(length_s)
        rig.io("sda")
    rig.wait(11)


def shown(rig, capsys):
    print_device(rig.page())
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("profile", ["hdd-3.5", "hdd-3.5-epc"])
@pytest.mark.parametrize(("policy", "baseline"), [("auto:10m", "timeout:10m"), ("auto", "classic")])
def test_replay_and_the_ledger_give_the_same_figures(rig, monkeypatch, profile, policy, baseline):
    monkeypatch.setattr("time.localtime", time.gmtime)
    lengths_s = np.random.default_rng(1).lognormal(6, 1.5, 400).round()
    starts_s = MONDAY_S + (lengths_s + 7).cumsum() - lengths_s
    np.savetxt(
        rig.folder / "t.csv",
        np.c_[starts_s, lengths_s],
        "%d",
        ",",
        header="start_s,idle_s",
        comments="",
    )
    values = {"profile": profile, "policy": policy, "baseline": baseline, "trace": "t.csv"}
    rig.start("poll_interval_s = 600\n" + table("d", "seed = 3", kind="simulated", **values))
    rig.wait(starts_s[-1] + lengths_s[-1] - starts_s[0] + 1)

    trace = api.read_trace(rig.folder / "t.csv")
    replay = api.compare(trace, api.load_profile(profile), [policy], seed=3, baseline=baseline)
    status, ours, theirs = rig.status(), replay.policies[policy], replay.baseline
    joules = [status["estimated_joules"][key] for key in ("governed", "baseline", "optimal")]
    assert joules == pytest.approx([ours.joules, theirs.joules, replay.optimal_joules])
    assert status["spin_ups"] == ours.entries["standby"] > 50
    entries = rig.metrics()("baseline_entries_total", state="standby")
    assert entries == pytest.approx(theirs.entries["standby"])
    assert status["baseline_spin_ups"] == round(entries)


@pytest.mark.parametrize("seed", range(4))
def test_restarts_and_kills_earn_no_spin_ups(rig, drive, seed):
    """An adversary teaches it long periods, and then returns right after each early stop."""
    rng, timeouts = Random(seed), 0
    rig.start("poll_interval_s = 10\n" + disk_table("probe_interval_s = 600", policy="auto:600"))
    for number in range(70):
        stops, began_s = len(drive.moves), rig.loop.time()
        while rig.loop.time() - began_s < (4_000 if number % 3 else 560):
            rig.wait(20)
            if number % 3 == 0 and len(drive.moves) > stops:
                break
        timeouts += number % 3 > 0
        if ending := rng.choice([None, rig.kill, rig.stop]):
            ending()
        rig.io("sda")
        if ending:
            rig.start()
        assert len(drive.moves) <= timeouts + 5
    assert len(drive.moves) > timeouts


def test_the_credits_survive_a_restart_and_are_kept_apart_by_mode(rig, drive):
    rig.start("poll_interval_s = 10\n" + disk_table(policy="auto:600"))
    live(rig, *[5_000] * 12)
    before = rig.status()["promise"]
    assert before["credit_joules"] == pytest.approx(10 * 4 * 600, abs=400)
    rig.stop()
    rig.start("poll_interval_s = 10\n" + disk_table(policy="auto:10m"))
    assert rig.status()["promise"]["credit_joules"] == pytest.approx(
        before["credit_joules"], abs=400
    )
    rig.wait(11)
    assert rig.status()["forecast"]["chance"] > 0.9
    rig.reload(disk_table(policy="auto:600", mode="observe"))
    assert rig.metrics()("promise_credit_joules") == pytest.approx(5 * 4 * 600, abs=400)


def test_status_names_the_guard_that_cost_more(rig, drive, capsys):
    rig.start("poll_interval_s = 10\n" + disk_table(policy="auto:600"))
    rig.service.keep_awake("d", True)
    live(rig, 10 * HOUR_S)
    text = shown(rig, capsys)
    assert "not kept against a timeout of 10 min, because of the keep-awake switch" in text
    assert "the policy itself has 6 spin-ups and" in text
    assert "switch has cost 3" in text
    assert "0 today; 0 since 00:00, where your timeout makes 1" in text
    assert rig.metrics()("promise_excess_joules_total", reason="switch") > 3 * 30_000
    assert "governor_energy_bound_joules" not in rig.metrics().text


@pytest.mark.parametrize("keys", ['policy = "auto"', 'policy = "paper"\npredictor = "forecast"'])
def test_status_shows_the_forecast_and_not_a_guess_that_is_long_past(rig, drive, capsys, keys):
    text = disk_table(profile="hdd-3.5").replace('policy = "timeout:100"', keys)
    rig.start("poll_interval_s = 10\n" + text)
    live(rig, *[20, 30, 8_000] * 15)
    rig.wait(4_000)
    forecast = rig.status()["forecast"]
    low_s, high_s = forecast["likely_more_s"]
    assert (forecast["chance"] > 0.9, 2_000 < low_s < 4_000 < high_s < 6_000) == (True, True)
    text = shown(rig, capsys)
    assert "predicted" not in text
    assert "% that it stays unused for the 114 s in which a stop pays likely " in text


@pytest.mark.parametrize("policy", ["auto", "auto:600"])
def test_a_monitor_that_wakes_the_disk_wakes_it_under_the_baseline_too(rig, drive, policy):
    rig.start(disk_table(policy=policy, profile="hdd-3.5"))
    for _ in range(6 * 120):
        drive.state = "active"
        rig.wait(30)
    assert rig.status()["saved_joules"]["baseline"] > -2 * HOUR_S
    assert len(drive.moves) <= (6 if policy == "auto:600" else 27)


@pytest.mark.parametrize(
    ("mode", "timers_s", "idle_b_s"),
    [("observe", {}, 480), ("control", {}, 0), ("control", {64: 500}, 100)],
)
def test_the_baseline_gets_the_drives_own_timers(rig, drive, mode, timers_s, idle_b_s):
    """From the drive where it is asked, and otherwise from the profile."""
    drive.own_timers_s = timers_s
    rig.start(disk_table(policy="never", profile="hdd-3.5-epc", mode=mode))
    rig.wait(1_000)
    expected = 4.42 * (600 - idle_b_s) + 3.03 * idle_b_s + 400 + 0.94 * 400
    assert rig.status()["estimated_joules"]["baseline"] == pytest.approx(expected)


def test_a_devices_own_floor_and_budget_replace_the_profiles(rig, drive):
    keys = 'not_before_s = "1m"\nmax_spin_ups_per_day = 400\nprobe_interval_s = "1h"'
    rig.start(disk_table(keys, policy="timeout:1s", profile="hdd-3.5-epc"))
    rig.wait(59)
    assert drive.moves == []
    rig.wait(2)
    assert drive.moves == ["standby"]
    assert [wear["per_day"] for wear in rig.status()["wear"]] == [400, 400]


def test_discovered_disks_are_held_to_ten_minutes(rig, drive):
    rig.start("discover = true")
    assert rig.status("ata-A")["promise"]["timeout_s"] == 600


def credits_of(rig, name="d"):
    promise = rig.status(name)["promise"]
    return promise["credit_spin_ups"], round(promise["credit_joules"])


def test_a_store_that_is_read_late_still_gives_the_credits(rig, drive):
    rig.machine.add_disk("sdb", "B")
    rig.drives["sdb"] = AtaDrive()
    old = "poll_interval_s = 10\n" + disk_table(policy="auto:600", profile="hdd-3.5")
    rig.start(old)
    live(rig, *[5_000] * 12)
    before = credits_of(rig)
    rig.stop()
    with locked(rig):
        rig.start(old + disk_table(name="new", path="/dev/sdb", policy="auto:600"))
        rig.wait(20)
        assert credits_of(rig) == (0, 0)
    rig.wait(60)
    assert (credits_of(rig), credits_of(rig, "new")[0]) == (before, 5)


def test_a_stop_that_reports_an_error_is_charged_all_the_same(rig, drive, monkeypatch):
    rig.start("poll_interval_s = 10\n" + disk_table(policy="auto:600", profile="hdd-3.5"))
    live(rig, *[5_000] * 12)
    move, moves = drive.move, len(drive.moves)

    def move_and_fail(condition):
        move(condition)
        raise OSError(errno.EIO, "the bridge gave up")

    monkeypatch.setattr(drive, "move", move_and_fail)
    while len(drive.moves) == moves:
        rig.wait(10)
    live(rig, 0)
    status = rig.status()
    assert (credits_of(rig)[0], status["spin_ups"], status["baseline_spin_ups"]) == (4, 13, 12)


def test_what_a_guard_costs_is_shown_at_once_and_after_a_restart(rig, drive, capsys):
    rig.start("poll_interval_s = 10\n" + disk_table(policy="auto:600", profile="hdd-3.5"))
    rig.service.keep_awake("d", True)
    rig.wait(10 * HOUR_S)
    assert "but the keep-awake switch has cost 34 Wh more than that" in shown(rig, capsys)
    rig.stop()
    rig.start()
    assert "but the keep-awake switch has cost 34 Wh more than that" in shown(rig, capsys)
