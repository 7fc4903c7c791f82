"""The daily figures, the timeline, and the verdict that is made of them."""

import json
from itertools import pairwise
from random import Random

import pytest

from governor.cli.status import print_device
from governor.core.units import DAY_S, HOUR_S
from governor.export.status import render_status
from governor.history.days import DAYS_KEPT, Days
from governor.history.tally import Tally
from governor.history.timeline import MOST_MARKS, Timeline
from tests.support.devices import disk_table
from tests.support.drives import AtaDrive
from tests.support.profiles import disk
from tests.support.rig import MONDAY_S
from tests.support.store_faults import locked


def start(rig, mode="control", keys='baseline = "timeout:2h"', policy="timeout:1h"):
    if not rig.drives:
        rig.machine.add_disk("sda", "A")
        rig.drives["sda"] = AtaDrive()
    keys += "\nprobe_interval_s = 3600"
    rig.start("poll_interval_s = 30\n" + disk_table(keys, mode=mode, policy=policy))


def live(rig, hours):
    for _ in range(hours // 4):
        rig.io("sda")
        rig.wait(4 * HOUR_S)


def verdicts(rig):
    return [s["verdict"] for s in json.loads(rig.call(render_status(rig.service)))["summaries"]]


def test_it_says_when_to_come_back_and_then_gives_its_verdict(rig):
    start(rig)
    live(rig, 8)
    assert verdicts(rig)[0].endswith("Come back after 00:00 tomorrow.")
    live(rig, 40)
    assert (
        "Asleep 75% of the time; 6 spin-ups a day, where your timeout makes 6" in verdicts(rig)[0]
    )


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_the_days_survive_a_restart_and_the_time_between_is_in_none(rig, end):
    start(rig)
    live(rig, 32)
    getattr(rig, end)()
    rig.wait(4 * HOUR_S)
    start(rig)
    live(rig, 8)
    snapshot = rig.service.snapshot("d")
    first, second = snapshot.days.by_day.values()
    assert (first.spin_ups, rig.status()["spin_ups_today"]) == (6, 4)
    assert (first.watched_s, second.watched_s) == pytest.approx((DAY_S, 16 * HOUR_S), abs=1_000)
    gaps_s = [b[0] - a[0] for a, b in pairwise(snapshot.timeline.changes) if a[1] is None]
    assert max(gaps_s) == pytest.approx(4 * HOUR_S, abs=1_000)


def test_what_was_observed_is_no_part_of_the_verdict_on_control(rig):
    start(rig, "observe")
    live(rig, 28)
    assert verdicts(rig)[0].startswith("Yes, this would be better than your timeout")
    rig.stop()
    start(rig)
    assert verdicts(rig)[0].startswith("Too early")
    assert rig.metrics()("account_energy_joules_total", account="control") == 0
    assert rig.status()["asleep_share"] == 0


@pytest.mark.parametrize("seed", range(5))
def test_days_add_up_to_the_total_and_stay_bounded(seed):
    rng, days, at_s = Random(seed), Days(0), 0.0
    while at_s < 50 * DAY_S:
        at_s += (span_s := rng.expovariate(1 / DAY_S))
        days.add(Tally(span_s, span_s / 2, 1), at_s, span_s)
        *whole, _ = days.by_day.values()
        assert [day.watched_s for day in whole] == pytest.approx([DAY_S] * len(whole))
    assert (len(days.by_day), days.total.watched_s) == (DAYS_KEPT, pytest.approx(at_s))


def test_a_restless_timeline_stays_bounded_and_keeps_its_long_stretches():
    timeline = Timeline()
    for at_s in (*range(0, 20_000, 5), *range(50_000, 70_000, 5)):
        timeline.note(at_s, "ab"[at_s % 2])
        timeline.note_wake(at_s)
    assert max(len(timeline.changes), len(timeline.wakes_s)) <= MOST_MARKS
    assert max(b[0] - a[0] for a, b in pairwise(timeline.changes)) >= 30_000
    assert timeline.wakes_s[-1] == 69_995


@pytest.mark.parametrize("seed", range(4))
def test_a_crowded_timeline_keeps_each_states_time_near_where_it_was(seed):
    rng, timeline, at_s, asleep_s = Random(seed), Timeline(), 0, [0, 0, 0, 0]
    for turn in range(10**6):
        state = rng.choice(["idle", "parked"]) if turn % 2 else "standby"
        length_s = rng.choice([60, 60, rng.randrange(1, 200)])
        timeline.note(at_s, state)
        if at_s + length_s >= DAY_S:
            break
        asleep_s[int(at_s // (6 * HOUR_S))] += length_s * (state == "standby")
        at_s += length_s
    assert timeline.is_crowded
    assert timeline.rest_between(0, DAY_S, "standby").asleep_s == sum(asleep_s)
    quarters = [
        timeline.rest_between(n * 6 * HOUR_S, (n + 1) * 6 * HOUR_S, "standby") for n in range(4)
    ]
    assert [each.asleep_s for each in quarters] == pytest.approx(asleep_s, abs=HOUR_S / 2)
    assert max(b[0] - a[0] for a, b in pairwise(timeline.changes)) < HOUR_S


def test_a_machine_that_is_off_at_night_is_judged_by_whole_days(rig):
    for _ in range(4):
        start(rig)
        live(rig, 8)
        rig.stop()
        rig.wait(16 * HOUR_S)
    start(rig)
    assert "Asleep 75% of the time; 2 spin-ups a day" in verdicts(rig)[0]


def test_a_disk_is_asleep_in_a_suspend_as_under_its_baseline(rig):
    start(rig)
    rig.wait(1_500)
    rig.clock.suspend(8 * HOUR_S)
    rig.wait(60)
    changes = rig.service.snapshot("d").timeline.changes
    assert sum(b[0] - a[0] for a, b in pairwise(changes) if a[1] is None) < 5
    total = rig.service.snapshot("d").days.total
    assert (total.asleep_s, total.baseline_asleep_s) == (8 * HOUR_S, 8 * HOUR_S)
    assert total.baseline_joules == 1_560 * 5 + 400  # The time awake, and the resume.


def test_a_clock_that_is_set_late_gives_the_date(rig):
    rig.clock.wall_offset_s = 0
    start(rig)
    rig.wait(100)
    rig.clock.wall_offset_s = MONDAY_S
    live(rig, 28)
    assert verdicts(rig)[0].endswith("That covers the time since 5 January.")


def test_another_baseline_begins_another_verdict(rig):
    start(rig)
    live(rig, 28)
    rig.reload(disk_table(baseline="never"))
    assert verdicts(rig)[0].startswith("Too early")


def test_a_reload_costs_an_observed_disk_no_spin_up(rig):
    start(rig, "observe")
    live(rig, 4)
    rig.reload(disk_table(mode="observe", policy="timeout:50m"))
    rig.wait(2 * HOUR_S)
    assert (rig.status()["spin_ups_today"], rig.status()["now"]) == (1, "would be asleep")


@pytest.mark.parametrize("change", ["none", "used", "replaced", "absent"])
def test_only_an_untouched_disk_would_still_be_asleep_after_a_restart(rig, change):
    start(rig, "observe")
    rig.wait(2 * HOUR_S)
    rig.stop()
    if change == "used":
        rig.io("sda")
    elif change != "none":
        rig.machine.remove_disk("sda")
    if change == "replaced":
        rig.machine.add_disk("sda", "B")
        rig.start(disk_table(mode="observe", policy="timeout:1h", path="/dev/disk/by-id/ata-B"))
    else:
        rig.start()
    if change == "absent":
        rig.wait(HOUR_S)
        rig.machine.add_disk("sda", "A")
    rig.wait(120)
    assert rig.status()["state"] == ("standby" if change == "none" else "idle")


def test_a_moment_of_observing_keeps_the_record_of_real_sleep(rig):
    start(rig)
    live(rig, 24)
    for mode in ("observe", "control"):
        rig.reload(disk_table(mode=mode))
        rig.wait(10)
    assert rig.status()["asleep_share"] == pytest.approx(0.75, abs=0.02)


def test_supposed_sleep_in_a_store_that_is_read_late_is_no_real_sleep(rig):
    start(rig, "observe")
    live(rig, 8)
    rig.stop()
    with locked(rig):
        start(rig, policy="never")
        rig.wait(100)
    rig.wait(100)
    assert rig.periods()  # so the store has been read
    assert rig.status()["asleep_share"] == 0


def test_the_counters_behind_grafanas_savings_begin_at_zero_and_keep_the_modes_apart(rig):
    def joules(account):
        return rig.metrics()("account_energy_joules_total", account=account, policy="always_on")

    start(rig)
    live(rig, 8)
    rig.kill()
    start(rig)
    assert joules("control") == 0  # anything between that and the last value is counted twice
    live(rig, 4)
    before = joules("control")
    rig.reload(disk_table(mode="observe"))
    rig.wait(HOUR_S)
    assert joules("observe") == pytest.approx(before / 4, rel=0.05)


def test_status_claims_no_more_of_a_day_than_it_has_watched(rig, capsys):
    rig.start('[devices.d]\nkind = "simulated"')
    rig.wait(600)
    print_device(rig.page())
    assert "of the last 10 min" in capsys.readouterr().out


def test_a_timeout_that_never_stops_the_disk_is_valid_json(rig):
    start(rig, keys='baseline = "timeout:inf"')
    assert json.loads(rig.call(render_status(rig.service)))["summaries"][0]["timeout_s"] is None


@pytest.mark.parametrize(
    ("policy", "baseline", "state", "saved_joules"),
    [
        ("timeout:120,300,600", "timeout:120,300,600", "idle_c", 0),
        ("timeout:120,300,600", "timeout:600", "idle_c", (3.03 - 2.19) * (4 * HOUR_S - 300)),
        ("timeout:600", "timeout:600", "idle_a", 0),
    ],
)
def test_an_unconfirmed_stop_leaves_the_baseline_only_the_states_it_has_anyway(
    rig, policy, baseline, state, saved_joules
):
    class ParksOnly(AtaDrive):
        epc = True

        def move(self, state):
            if state != "standby":
                super().move(state)

    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = ParksOnly(own_timers_s={64: 120})
    rig.start(disk_table(policy=policy, baseline=baseline, profile="hdd-3.5-epc"))
    live(rig, 4)
    assert rig.status()["state"] == state
    assert rig.status()["saved_joules"]["baseline"] == pytest.approx(saved_joules, abs=500)


def test_a_stop_that_is_not_confirmed_is_one_for_the_timeout_too(rig):
    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = AtaDrive(ignores_stops=True)
    start(rig)
    live(rig, 48)
    rig.io("sda")
    rig.wait(60)
    assert verdicts(rig)[0].startswith(
        "About the same as your timeout: it uses the same energy. "
        "Asleep 0% of the time; 6 spin-ups a day, where your timeout makes 6."
    )


def test_a_solid_state_disk_is_no_part_of_the_verdict_on_disks(rig):
    rig.machine.add_disk("sda", "A")
    rig.machine.add_disk("sdb", "B", rotational=0)
    rig.start("discover = true")
    summaries = json.loads(rig.call(render_status(rig.service)))["summaries"]
    assert [each["devices"] for each in summaries] == [["ata-A"], ["ata-B"]]


def test_a_disk_that_is_mostly_unplugged_is_judged_by_whole_days(rig):
    start(rig)
    for _ in range(7):
        live(rig, 4)
        rig.machine.remove_disk("sda")
        rig.wait(20 * HOUR_S)
        rig.machine.add_disk("sda", "A")
        rig.drives["sda"].state = "active"
        rig.wait(60)
    assert "1 spin-up a day" in verdicts(rig)[0]


def test_a_machine_that_is_on_one_day_in_six_is_judged_by_all_of_them(rig):
    start(rig)
    live(rig, 28)
    rig.stop()
    rig.wait(5 * 28 * HOUR_S)
    start(rig)
    assert "1 spin-up a day" in verdicts(rig)[0]


@pytest.mark.parametrize("step_s", [-2 * HOUR_S, 400 * DAY_S, -400 * DAY_S])
def test_a_clock_that_is_wrong_for_a_while_leaves_the_verdict_alone(rig, step_s):
    start(rig)
    live(rig, 28)
    for each_s in (step_s, -step_s):
        rig.clock.wall_offset_s += each_s
        rig.wait(60)
        assert "spin-up" in verdicts(rig)[0]
    assert "6 spin-ups a day" in verdicts(rig)[0]


def test_auto_t_is_compared_with_its_own_timeout_however_that_is_spelled(rig):
    start(rig, keys="", policy=" auto:20m")
    live(rig, 28)
    assert rig.status()["baseline"] == "timeout:20m"
    rig.stop()
    start(rig, keys='baseline = "timeout:1200"', policy="auto:20m")
    assert "where your timeout makes 6" in verdicts(rig)[0]


@pytest.mark.parametrize("clock", ["right", "behind at each boot", "set back for good"])
def test_the_nights_count_whatever_the_clock_does(rig, clock):
    start(rig)
    behind_s = 400 * DAY_S * (clock == "behind at each boot")
    for day in range(5):
        live(rig, 8)
        rig.stop()
        rig.wait(16 * HOUR_S)
        rig.clock.wall_offset_s -= behind_s
        start(rig)
        rig.wait(60)
        rig.clock.wall_offset_s += behind_s - 30 * DAY_S * (
            clock == "set back for good" and not day
        )
        rig.wait(60)
    assert "2 spin-ups a day" in verdicts(rig)[0]


@pytest.mark.parametrize(("timeout_s", "is_used"), [(100, True), (700, False)])
def test_a_use_or_a_step_just_before_midnight_moves_no_joules_to_the_next_day(
    rig, timeout_s, is_used
):
    rig.machine.add_disk("sda", "A")
    rig.wait(DAY_S - 710)
    rig.start(disk_table('baseline = "never"', mode="observe", policy=f"timeout:{timeout_s}"))
    rig.wait(700)
    for _ in range(60):
        if is_used:
            rig.io("sda")
        rig.wait(2)
    first_day = rig.page()["days"][-2]
    assert first_day["baseline_joules"] == pytest.approx(710 * disk().states[0].watts, rel=0.02)
