"""The promise holds for mirrors, monitors and requests, and `status` says when it does not."""

from random import Random

import pytest

import governor as api
from governor.cli.machine import show_history
from governor.cli.status import print_device, print_overview
from governor.core.units import DAY_S, HOUR_S
from tests.support.devices import disk_table
from tests.support.truth import EPC, add_drive, household, most_in_a_day, use

POLL = "poll_interval_s = 60\n"


def disk(keys="", probe_interval="1h", **values):
    keys = f'probe_interval_s = "{probe_interval}"\n{keys}'
    return disk_table(keys, **{"policy": "auto:600", "profile": "hdd-3.5"} | values)


def shown(rig, capsys, name="d"):
    print_device(rig.page(name))
    return " ".join(capsys.readouterr().out.split())


def array(rig, poll_s=60, keys="", **values):
    drives = add_drive(rig), add_drive(rig, "sdb", "B")
    paths = {"d": "/dev/disk/by-id/ata-A", "e": "/dev/disk/by-id/ata-B"}
    tables = (disk(f'group = "md0"\n{keys}', name=n, path=p, **values) for n, p in paths.items())
    rig.start(f"poll_interval_s = {poll_s}\n{''.join(tables)}")
    return drives


def test_the_unused_half_of_a_mirror_sleeps_on_and_its_history_has_its_own_periods(rig, capsys):
    (_, half), rng = array(rig), Random(2)
    for at_s in household(1, days=4):
        rig.wait(at_s - rig.loop.time())
        use(rig, *["sda", "sdb"][: 1 + (rng.random() < 0.1)])
    use(rig, "sda", "sdb")
    rig.wait(121)
    assert 0 < half.more_spin_ups <= 5
    assert half.more_joules <= 5 * 3.5 * 600
    assert "Promise no worse than" in shown(rig, capsys, "e")

    show_history("e", rig.folder / "governor.toml")
    (file := rig.folder / "history.csv").write_text(capsys.readouterr().out)
    replay = api.compare(
        api.read_trace(file), api.load_profile("hdd-3.5"), [], baseline="timeout:600"
    )
    assert replay.baseline.entries["standby"] == rig.status("e")["baseline_spin_ups"] > 3


def test_five_wakes_in_vain_are_the_last_and_status_says_so(rig, capsys):
    _, half = array(rig)
    for _ in range(9):
        rig.wait(HOUR_S)
        use(rig, "sda")
    rig.wait(HOUR_S)
    assert 3 <= half.ours.spin_ups <= 5
    assert "it sleeps on while its array is used" in shown(rig, capsys, "e")
    assert len(rig.status("e")["wakes"]) == half.ours.spin_ups


def test_a_stripe_wakes_at_once_every_time(rig):
    _, second = array(rig, poll_s=20)
    for gap_s in Random(0).choices([200, 400, 3_000], k=45):
        rig.wait(gap_s - 1)
        use(rig, "sda")
        rig.wait(21)
        assert second.state == "active"
        use(rig, "sdb")
    assert second.ours.spin_ups > 10


def test_under_a_short_timeout_an_array_wakes_as_one_and_a_lost_bet_is_owned_up(rig, capsys):
    _, second = array(rig, poll_s=1, keys="not_before_s = 0", policy="auto:5")
    rig.wait(100)
    use(rig, "sda")
    rig.wait(1.5)
    assert second.state == "active"
    rig.wait(100)
    assert "but waking with its array has cost" in shown(rig, capsys, "e")


@pytest.mark.parametrize("read_every_s", [20, 60])
def test_a_member_stops_once_in_a_long_film_on_another(rig, read_every_s):
    _, half = array(rig, poll_s=20)
    for _ in range(7_200 // read_every_s):
        use(rig, "sda")
        rig.wait(read_every_s)
    assert (half.state, half.ours.spin_ups) == ("standby", 0)
    use(rig, "sdb")
    assert half.more_joules <= 5 * 3.5 * 600


def test_wakes_without_io_leave_a_stripe_its_bets(rig):
    first, second = array(rig)
    for _ in range(8):
        rig.wait(2 * HOUR_S)
        second.wake_without_io()
    for is_last in (False, True):
        use(rig, "sda", *["sdb"] * (not is_last))
        rig.wait(61 if is_last else 2 * HOUR_S)
    assert (first.state, second.state) == ("active", "active")


def test_a_stripe_that_cannot_stop_early_still_wakes_as_one(rig):
    _, second = array(rig, poll_s=20, keys="max_spin_ups_per_day = 999", policy="auto:120")
    for _ in range(30):
        rig.wait(979)
        use(rig, "sda")
        rig.wait(21)
        assert second.state == "active"
        use(rig, "sdb")
    assert second.ours.spin_ups == 30


def test_wakes_for_a_group_after_a_rivals_stops_spend_the_budget_too(rig):
    _, half = array(rig, policy="timeout:1h")
    for _ in range(40):
        rig.wait(660)
        half.state = "standby"
        use(rig, "sda")
    assert half.ours.spin_ups == 27


def test_a_promise_that_a_hold_has_broken_is_kept_again_once_that_is_earned_back(rig):
    add_drive(rig)
    rig.start("poll_interval_s = 120\n" + disk())
    rig.device().demands.hold(2 * HOUR_S)
    reasons = []
    for _ in range(25):
        rig.wait(3 * HOUR_S)
        use(rig, "sda")
        reasons.append(rig.status()["promise"]["not_kept"])
    assert (reasons[0], reasons[-1]) == ("`governor hold`", None)


def test_figures_from_before_the_promise_are_not_passed_off_as_keeping_it(rig):
    add_drive(rig)
    rig.start(POLL + disk(policy="timeout:120", baseline="timeout:600"))
    for _ in range(9):
        rig.wait(300)
        use(rig, "sda")
    rig.reload(POLL + disk())
    assert rig.status()["promise"]["not_kept"] == "an earlier policy or release"


def assert_one_spin_up_after_a_silent_wake(rig, drive, woken_after_s):
    rig.wait(woken_after_s)
    drive.wake_without_io()
    rig.wait(HOUR_S)
    use(rig, "sda")
    assert rig.status()["baseline_spin_ups"] == drive.theirs.spin_ups == 1


def test_a_wake_that_may_have_come_before_the_timeouts_stop_earns_nothing(rig):
    drive = add_drive(rig, after_wake="repeat")
    rig.start(POLL + disk('timeout_after_wake = "repeat"', "10m", policy="timeout:120"))
    assert_one_spin_up_after_a_silent_wake(rig, drive, 200)


def test_nor_does_one_that_is_found_just_before_a_deeper_step(rig):
    drive = add_drive(rig, states=EPC)
    values = {"profile": "hdd-3.5-epc", "policy": "timeout:120,240,900", "baseline": "timeout:600"}
    rig.start(POLL + disk('timeout_after_wake = "restart"', **values))
    assert_one_spin_up_after_a_silent_wake(rig, drive, 500)


def test_reading_a_drives_timers_gives_the_timeout_no_second_stop(rig):
    drive = add_drive(rig, states=EPC)
    drive.state = "standby"
    rig.start(POLL + disk(profile="hdd-3.5-epc"))
    rig.wait(HOUR_S / 2)
    drive.wake_without_io()
    rig.wait(3 * HOUR_S)
    use(rig, "sda")
    rig.wait(60)
    status = rig.status()
    assert (status["spin_ups"], status["baseline_spin_ups"]) == (1, 0)
    assert status["promise"]["credit_spin_ups"] == 4


def test_a_member_that_a_rival_has_stopped_is_woken_only_for_a_credit(rig):
    _, half = array(rig)
    for _ in range(40):
        rig.wait(660)
        half.state = "standby"
        use(rig, "sda")
    assert half.ours.spin_ups <= 5


@pytest.mark.parametrize("how", ["wake_for_keep_awake", "wake"])
def test_wakes_that_were_asked_for_are_counted_apart(rig, capsys, how):
    drive, hours = add_drive(rig), 'keep_awake = ["06:00-06:05"]\nwake_for_keep_awake = true'
    rig.start("poll_interval_s = 600\n" + disk("" if how == "wake" else hours))
    for _ in range(8):
        rig.wait(6 * HOUR_S)
        if how == "wake":
            rig.call(rig.service.runners["d"].wake())
        rig.wait(18 * HOUR_S - 1)
        use(rig, "sda")
        rig.wait(1)
    assert (drive.ours.spin_ups, drive.never_asked.spin_ups) == (16, 8)
    assert "8 since 5 January, where your timeout makes 8; and 8 that you asked" in shown(
        rig, capsys
    )
    verdict = rig.page()["summary"]["verdict"]
    assert "1 spin-up a day, where your timeout makes 1, and 1 that you asked for" in verdict
    assert rig.metrics()("asked_spin_ups_total", policy="governed") == 8


def test_stops_that_were_asked_for_can_break_the_promise_and_status_says_so(rig, capsys):
    drive = add_drive(rig)
    rig.start(POLL + disk())
    for _ in range(8):
        rig.wait(300)
        rig.call(rig.service.runners["d"].sleep())
        use(rig, "sda")
    rig.wait(60)
    asked = int(rig.metrics()("promise_excess_spin_ups_total", reason="sleep"))
    assert drive.more_spin_ups == 8 == asked + 5 - rig.status()["promise"]["credit_spin_ups"]
    text = shown(rig, capsys)
    assert "Promise not kept against a timeout of 10 min" in text
    assert f"but `governor sleep` has cost {asked} spin-ups more than that" in text
    print_overview({"summaries": [], "devices": [rig.status()]})
    assert "promise not kept, because of `governor sleep`" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("after_wake", "stops"), [("stay-awake", 6), ("restart", 13), ("repeat", 13)]
)
def test_the_disk_is_stopped_after_each_silent_wake_if_the_timeout_would_be(rig, after_wake, stops):
    drive = add_drive(rig, after_wake=after_wake)
    rig.start(POLL + disk(f'timeout_after_wake = "{after_wake}"', probe_interval="5m"))
    for _ in range(12):
        rig.wait(HOUR_S + 130)
        drive.wake_without_io()
    rig.wait(HOUR_S)
    use(rig, "sda")
    assert (len(drive.stops_s), rig.status()["baseline_spin_ups"]) == (stops, drive.theirs.spin_ups)


def test_a_stop_by_the_drives_own_timer_is_the_baselines_too_and_earns_nothing(rig):
    drive = add_drive(rig)
    rig.start(POLL + disk('not_before_s = "10m"', policy="auto:1h"))
    for _ in range(8):
        rig.wait(300)
        drive.state = "standby"
        rig.wait(2 * HOUR_S)
        use(rig, "sda")
    rig.wait(60)
    status = rig.status()
    assert (status["spin_ups"], status["baseline_spin_ups"]) == (8, 8)
    assert status["promise"]["credit_spin_ups"] == 5


@pytest.mark.parametrize("trouble", ["none", "restarts", "kills", "power cuts", "clock steps"])
def test_no_day_has_more_spin_ups_than_the_limit(rig, trouble):
    drive, rng = add_drive(rig), Random(0)
    rig.start("poll_interval_s = 120\n" + disk(policy="timeout:120"))
    for number in range(150):
        rig.wait(rng.choice([480, 1_800]))
        if trouble == "clock steps":
            rig.clock.wall_offset_s += rng.choice([-2, 2]) * DAY_S
        elif trouble != "none" and number % 7 == 0:
            {"restarts": rig.stop, "kills": rig.kill, "power cuts": rig.cut_power}[trouble]()
            rig.start()
        use(rig, "sda")
    assert (
        most_in_a_day(drive.spin_ups_s) == most_in_a_day(drive.stops_s) == 27 < len(drive.stops_s)
    )
    figures, status = rig.page()["summary"]["figures"], rig.status()
    assert figures["most_spin_ups"]["a_day"] <= 27 + 1e-9
    assert figures["spin_ups_a_day"] / figures["baseline_spin_ups_a_day"] == pytest.approx(
        status["spin_ups"] / status["baseline_spin_ups"]
    )


@pytest.mark.parametrize("idle_s", [0, 60, HOUR_S], ids=["in use", "spinning", "asleep"])
def test_a_resume_costs_one_spin_up_on_each_side(rig, idle_s):
    add_drive(rig)
    rig.start(POLL + disk())
    use(rig, "sda")
    rig.wait(61 + idle_s)
    rig.clock.suspend(HOUR_S)
    rig.drives["sda"].resume()
    rig.wait(61)
    status = rig.status()
    assert (status["spin_ups"], status["baseline_spin_ups"], status["wear"][0]["left"]) == (
        1,
        1,
        26,
    )
    rig.cut_power()
    rig.start()
    assert rig.status()["wear"][0]["left"] == 26


def test_a_suspend_counts_towards_a_hold_and_the_budgets_day(rig):
    drive = add_drive(rig)
    rig.start(POLL + disk("max_spin_ups_per_day = 2", policy="timeout:120"))
    for _ in range(2):
        rig.wait(600)
        use(rig, "sda")
    rig.device().demands.hold(DAY_S)
    rig.wait(600)
    rig.clock.suspend(DAY_S)
    rig.wait(600)
    assert (len(drive.stops_s), drive.state) == (3, "standby")


@pytest.mark.parametrize(("suspended_s", "is_left_alone"), [(HOUR_S, True), (6 * HOUR_S, False)])
def test_a_restless_drives_rest_runs_on_through_a_suspend(rig, suspended_s, is_left_alone):
    drive = add_drive(rig)
    rig.start(POLL + disk(policy="timeout:120", probe_interval="1m"))
    for _ in range(100):
        rig.wait(20)
        drive.state = "active"
    assert len(drive.moves) == 3
    rig.clock.suspend(suspended_s)
    rig.wait(600)
    assert (len(drive.moves) == 3) == is_left_alone


def test_a_drive_that_is_seldom_asked_is_not_taken_for_restless(rig):
    drive = add_drive(rig)
    rig.start(POLL + disk(policy="timeout:120", probe_interval="30m"))
    for _ in range(6):
        rig.wait(2_000)
        drive.state = "active"
    assert len(drive.moves) == 6
