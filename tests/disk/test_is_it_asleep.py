import time

import pytest

from governor.core.units import DAY_S, HOUR_S
from tests.support.devices import disk_table
from tests.support.drives import AtaDrive, ScsiDrive
from tests.support.profiles import disk

EPC = {"profile": "hdd-3.5-epc", "policy": "timeout:200,400,900"}


def saved_joules(rig):
    return rig.status()["saved_joules"]["always_on"]


def test_a_silent_spin_up_is_noticed_counted_and_undone_within_the_budget(rig, govern):
    rig.profile(disk(max_entries_per_day=3))
    drive = govern()
    for _ in range(6):
        rig.wait(600)
        drive.state = "active"
    rig.wait(600)
    metrics = rig.metrics()
    assert drive.moves == ["standby"] * 3
    assert (metrics("silent_wakes_total"), metrics("state_entries_total")) == (3, 3)
    assert metrics("wear_budget_left") < 1
    assert rig.status()["state"] == "idle"
    assert "monitor" in rig.status()["wakes"][0]["best_guess"]


def test_a_stop_that_is_refused_is_retried_ever_more_seldom(rig, govern):
    drive = govern(AtaDrive(refuses_stops=True))
    rig.wait(5 * HOUR_S)
    assert sum(cdb[14] == 0xE0 for cdb in drive.cdbs) == 9  # after 0, 1, 3, 7, … 255 min
    assert (rig.status()["state"], rig.metrics()("command_failures_total")) == ("idle", 9)
    assert (saved_joules(rig), len(rig.logged("a command failed"))) == (pytest.approx(0), 1)
    assert "refused" in rig.status()["problem"]
    assert "refused" in rig.status()["reason"]


def test_the_back_off_grows_across_periods(rig, govern):
    drive = govern(AtaDrive(refuses_stops=True))
    for _ in range(100):
        rig.wait(150)
        rig.io("sda")
    assert sum(cdb[14] == 0xE0 for cdb in drive.cdbs) == 8


@pytest.mark.parametrize(("trait", "left"), [("refuses_stops", 9), ("gives_no_state", 8)])
def test_only_a_stop_that_surely_did_not_happen_is_free_of_wear(rig, govern, trait, left):
    rig.profile(disk(max_entries_per_day=9))
    govern(AtaDrive(**{trait: True}))
    rig.wait(100)
    assert rig.metrics()("wear_budget_left") == pytest.approx(left, abs=0.01)


def test_a_sleeping_drive_that_stops_answering_is_not_asleep(rig, govern):
    drive = govern()
    rig.wait(110)
    drive.gives_no_state = True
    rig.wait(60)
    assert rig.status()["state"] == "idle"


@pytest.mark.parametrize(("every_s", "stops"), [(30, 3), (200, 18)])
def test_a_drive_that_is_woken_right_after_each_stop_is_left_alone(rig, govern, every_s, stops):
    drive = govern()
    for _ in range(int(HOUR_S / every_s)):
        rig.wait(every_s)
        drive.state = "active"
    assert len(drive.moves) == stops
    assert ("soon after each stop" in rig.status()["reason"]) == (stops == 3)
    assert rig.status()["saved_joules"]["baseline"] > -HOUR_S


def test_probing_can_be_turned_off(rig, govern):
    drive = govern(AtaDrive(query_wakes=True, epc=True), "probe = false", **EPC)
    rig.wait(HOUR_S)
    assert (drive.moves, drive.state, rig.status()["state"]) == (["standby"], "standby", "standby")
    rig.stop()
    assert 0xE5 not in [cdb[14] for cdb in drive.cdbs]


@pytest.mark.parametrize("make", [lambda: AtaDrive(epc=True), ScsiDrive], ids=["ata", "scsi"])
def test_it_steps_down_state_by_state(rig, govern, make):
    drive = make()
    govern(drive, 'commands = "scsi"' * isinstance(drive, ScsiDrive), **EPC)
    rig.wait(1_000)
    assert (drive.moves, drive.state) == (["idle_b", "idle_c", "standby"], "standby")


@pytest.mark.parametrize(("own", "moves"), [("standby", []), ("idle_c", ["standby"])])
def test_a_state_reached_by_the_drives_own_timer_is_adopted(rig, govern, own, moves):
    drive = govern(AtaDrive(epc=True), **EPC)
    drive.state = own
    rig.wait(250)
    assert (rig.status()["state"], drive.state) == (own, own)
    rig.wait(1_000)
    assert drive.moves == moves
    assert rig.status()["wear"][1]["left"] < 27


def test_no_idle_state_is_sent_to_a_drive_that_may_be_deeper(rig, govern):
    drive = govern(AtaDrive(epc=True), **EPC)
    drive.gives_no_state = True
    rig.wait(800)
    assert drive.moves == []


def test_a_drive_found_asleep_is_left_asleep(rig, govern):
    drive = govern(AtaDrive(epc=True, state="standby"), **EPC)
    rig.wait(HOUR_S)
    assert (rig.status()["state"], rig.status()["spin_ups"]) == ("standby", 0)
    assert {cdb[14] for cdb in drive.cdbs} == {0xE5}


def test_a_runtime_suspended_disk_is_sent_nothing(rig, govern):
    drive = govern()
    drive.cdbs.clear()
    rig.machine.set("sda", "device/power/runtime_status", "suspended")
    rig.wait(DAY_S / 24)
    assert rig.status()["state"] == "standby"
    rig.stop()
    assert drive.cdbs == []


def test_states_that_the_drive_lacks_are_left_out(rig, govern):
    drive = govern(AtaDrive(epc=False), **EPC)
    rig.wait(1_000)
    assert (drive.moves, rig.status()["states"]) == (["standby"], ("idle_a", "standby"))
    assert rig.status()["problem"] == "the drive cannot enter idle_b, idle_c"


def test_the_drives_own_recovery_times_price_the_wait(rig, govern):
    govern(AtaDrive(epc=True), "wait_price_watts = 500", profile="hdd-3.5-epc", policy="envelope")
    expected_s = [(20 + 500 * 0.4) / 1.39, (60 + 500 * 1.6) / 0.84, (320 + 500 * 9) / 1.25]
    assert [step["at_s"] for step in rig.status()["plan"]] == pytest.approx(expected_s)


def test_with_probing_off_a_usb_bridge_is_asked_nothing(rig, govern):
    drive = govern(AtaDrive(state="standby", query_wakes=True), "probe = false", bus="usb")
    rig.wait(HOUR_S)
    assert (drive.cdbs, 'commands = "ata"' in rig.status()["problem"]) == ([], True)


@pytest.mark.parametrize("keys", ["", "probe = false"])
def test_a_drive_that_may_be_asleep_is_asked_nothing_that_could_wake_it(rig, govern, keys):
    drive = govern(AtaDrive(state="standby", gives_no_state=True, epc=True), keys)
    rig.wait(HOUR_S)
    assert {cdb[14] for cdb in drive.cdbs} <= {0xE0, 0xE5}


def test_io_between_a_stop_and_its_check_is_an_ordinary_wake(rig, govern):
    drive = govern()
    drive.on_command = lambda cdb: drive.moves and cdb[14] == 0xE5 and rig.io("sda")
    rig.wait(100)
    status = rig.status()
    assert (status["problem"], status["spin_ups"], rig.periods()) == (None, 1, [100])


def test_starting_on_a_sleeping_disk_shows_no_saving_over_the_baseline(rig, govern):
    govern(AtaDrive(state="standby"))
    rig.wait(HOUR_S)
    joules = rig.status()["estimated_joules"]
    assert [joules["baseline"], joules["optimal"]] == pytest.approx([joules["governed"]] * 2)


def test_a_drive_found_asleep_is_fitted_when_it_works_and_loses_no_period(rig, govern):
    govern(AtaDrive(epc=True, state="standby"), **EPC)
    for _ in range(2):
        rig.io("sda")
        rig.wait(1_000)
    assert rig.periods()[-1] == 1_000
    assert rig.service.snapshot("d").profile.states[-1].recovery_s == 11


def test_a_disk_whose_stops_failed_is_stopped_once_they_work(rig, govern):
    drive = govern(AtaDrive(refuses_stops=True))
    rig.wait(DAY_S)
    drive.refuses_stops = False
    rig.wait(6 * HOUR_S)
    assert (drive.moves, rig.status()["problem"]) == (["standby"], None)


def test_a_late_first_answer_invents_no_saving(rig, govern):
    drive = govern(AtaDrive(state="standby", gives_no_state=True), policy="timeout:10")
    drive.gives_no_state = False
    rig.wait(HOUR_S)
    status = rig.status()
    assert (status["state"], status["evidence"], status["spin_ups"]) == ("standby", "answer", 0)
    assert status["saved_joules"]["baseline"] == pytest.approx(0, abs=1e-6)


def test_a_slow_first_answer_invents_no_saving(live_rig):
    rig = live_rig
    rig.machine.add_disk("sda", "A")
    drive = rig.drives["sda"] = AtaDrive(state="standby")
    drive.on_command = lambda cdb: len(drive.cdbs) == 1 and time.sleep(0.2)
    rig.start("poll_interval_s = 0.02\n" + disk_table(baseline="timeout:0.5"))
    rig.until(lambda: rig.status()["state"] == "standby" and (rig.status()["idle_s"] or 0) > 0.7)
    assert rig.status()["saved_joules"]["baseline"] == pytest.approx(0, abs=1e-6)


def test_a_drive_that_comes_back_in_a_state_that_was_left_out_is_not_flooded(rig, govern):
    drive = govern(AtaDrive(epc=False), **EPC)
    drive.state = "idle_b"
    rig.clock.suspend(60)
    drive.on_command = lambda cdb: len(drive.cdbs) > 99 and setattr(drive, "state", "active")
    rig.wait(1_000)
    assert (drive.moves, len(drive.cdbs) < 20) == (["standby"], True)
