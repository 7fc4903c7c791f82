import pytest

from governor.core.units import HOUR_S
from tests.support.drives import AtaDrive


def test_it_sleeps_on_time_and_periods_are_measured(rig, govern):
    drive = govern()
    rig.wait(98)
    assert drive.moves == []
    rig.wait(1)
    assert drive.moves == ["standby"]
    rig.wait(200)
    rig.io("sda")
    rig.wait(1)
    assert (rig.periods(), rig.status()["state"]) == ([301], "idle")
    joules = {"governed": 100 * 5 + 400 + 201, "optimal": 701, "always_on": 1505, "baseline": 1505}
    assert rig.status()["estimated_joules"] == pytest.approx(joules)


@pytest.mark.parametrize(("allowance", "moves"), [(8, ["standby"]), (0, [])])
def test_a_health_monitor_is_noise_only_with_an_allowance(rig, govern, allowance, moves):
    drive = govern(keys=f"noise_sectors_per_minute = {allowance}")
    for _ in range(3):
        rig.machine.io("sda", reads=1, read=8)
        rig.wait(59)
    assert drive.moves == moves


@pytest.mark.parametrize(
    ("names", "counters"),
    [(["sda"], {"read": 16}), (["sda"], {"written": 1}), (["sda", "sda1"], {"read": 1})],
    ids=["more than allowed", "a write", "a partition"],
)
def test_real_io_is_never_noise(rig, govern, names, counters):
    govern(keys="noise_sectors_per_minute = 8", partitions=1)
    rig.wait(70)
    rig.io(*names, **counters)
    rig.wait(1)
    assert rig.periods() == [72]


def test_its_own_commands_are_not_activity(rig, govern):
    drive = govern(AtaDrive(on_command=lambda cdb: rig.machine.io("sda", reads=1, read=1)))
    rig.wait(HOUR_S)
    assert len(drive.cdbs) > 50
    assert (drive.moves, rig.periods(), rig.status()["state"]) == (["standby"], [], "standby")


def test_io_during_its_own_command_is_activity(rig, govern):
    drive = govern()
    drive.on_command = lambda cdb: cdb[14] == 0xB0 and rig.machine.io("sda", reads=1, read=8)
    rig.wait(101)
    assert (drive.moves, rig.periods()) == ([], [100])


def test_a_sync_of_nothing_is_idle(rig, govern):
    drive = govern(partitions=1)
    for _ in range(11):
        rig.machine.io("sda", "sda1", writes=1, flushes=1)
        rig.wait(10)
    assert (drive.moves, rig.periods()) == (["standby"], [])


@pytest.mark.parametrize(
    ("names", "counters"),
    [(["sda"], {}), (["dm-1"], {}), (["sda"], {"discarded": 8})],
    ids=["passed to a VM", "only the second holder", "discards"],
)
def test_what_keeps_it_busy(rig, govern, names, counters):
    rig.machine.add_disk("sda", "A", partitions=1)
    rig.machine.add_stack("dm-0", on=["sda1"])
    rig.machine.add_stack("dm-1", on=["sda1"])
    drive = govern()
    for _ in range(10):
        rig.io(*names, **counters)
        rig.wait(30)
    assert (drive.moves, len(rig.periods())) == ([], 10)


def test_an_array_busy_on_its_other_member_lets_this_one_sleep(rig, govern):
    rig.machine.add_disk("sda", "A")
    rig.machine.add_disk("sdb", "B")
    rig.machine.add_stack("md0", on=["sda", "sdb"])
    drive = govern()
    for _ in range(10):
        rig.io("md0", "sdb")
        rig.wait(30)
    assert drive.moves == ["standby"]


def test_a_request_in_flight_is_busy(rig, govern):
    drive = govern()
    rig.io("sda", in_flight=1)
    rig.wait(500)
    assert (drive.moves, rig.status()["activity"]) == ([], "busy")
    rig.io("sda", in_flight=-1)
    rig.wait(102)
    assert drive.moves == ["standby"]


def test_io_after_the_last_poll_is_caught_by_the_last_check(rig, govern):
    drive = govern(policy="timeout:100.5")
    rig.wait(98.7)
    rig.io("sda")
    rig.wait(5)
    assert drive.moves == []


@pytest.mark.parametrize("change", [-500, -1000])
def test_counters_that_go_backwards_invent_no_period(rig, govern, change):
    drive = govern()
    rig.wait(90)
    rig.io("sda", read=change)
    rig.wait(90)
    assert (drive.moves, rig.periods()) == ([], [])
    rig.wait(15)
    assert drive.moves == ["standby"]


def test_a_disk_that_cannot_be_watched_is_never_stopped(rig, govern):
    drive = govern()
    rig.machine.set("sda", "queue/iostats", 0)
    rig.wait(1_000)
    assert (drive.moves, rig.periods(), rig.metrics()("device_up")) == ([], [], 0)
    assert "iostats" in rig.status()["problem"]
    rig.machine.set("sda", "queue/iostats", 1)
    rig.wait(110)
    assert drive.moves == ["standby"]


@pytest.mark.parametrize("after", ["active", "standby"])
def test_a_suspend_is_neither_learned_nor_billed(rig, govern, after):
    drive = govern()
    rig.wait(200)
    rig.clock.suspend(8 * HOUR_S)
    drive.state = after
    rig.wait(10)
    status = rig.status()
    assert (rig.periods(), status["state"]) == ([], {"active": "idle"}.get(after, after))
    assert status["idle_s"] < 10
    assert status["estimated_joules"]["always_on"] < 5 * 212
    assert status["spin_ups"] == 1


@pytest.mark.parametrize("step_s", [-HOUR_S, HOUR_S])
def test_a_step_of_the_wall_clock_changes_nothing(rig, govern, step_s):
    drive = govern()
    rig.clock.wall_offset_s += step_s
    rig.wait(98)
    assert drive.moves == []
    rig.wait(1)
    rig.io("sda")
    rig.wait(1)
    assert (drive.moves, rig.periods()) == (["standby"], [101])


def test_observing_sends_nothing_and_still_keeps_accounts(rig, govern):
    drive = govern(mode="observe")
    rig.wait(500)
    assert rig.status()["state"] == "standby"
    rig.io("sda")
    rig.wait(5)
    rig.stop()
    assert (drive.cdbs, drive.open_modes) == ([], set())
    assert rig.logged("would have woken")


@pytest.mark.parametrize("scraped_first", [False, True])
@pytest.mark.parametrize("was_used", [False, True])
def test_a_stall_counts_as_idle_only_if_no_counter_moved(rig, govern, was_used, scraped_first):
    govern()
    rig.wait(198.5)
    rig.stall(HOUR_S)
    if was_used:
        rig.io("sda")
    if scraped_first:
        rig.metrics()
    rig.wait(0.5)
    asleep_s = rig.metrics()("state_seconds_total", state="standby")
    assert asleep_s == pytest.approx(100 if was_used else 100 + HOUR_S, abs=1.1)
    assert (rig.periods(), len(rig.status()["wakes"])) == ([], was_used)


@pytest.mark.parametrize(
    ("attribute", "gone", "back"), [("size", 0, 9), ("device/state", "offline", "running")]
)
def test_a_disk_that_is_detached_or_offline_earns_nothing(rig, govern, attribute, gone, back):
    govern(mode="observe")
    rig.wait(200 if attribute == "size" else 50)
    rig.machine.set("sda", attribute, gone)
    rig.wait(60)
    before = rig.status()
    rig.wait(HOUR_S)
    assert (before["up"], rig.status()["estimated_joules"]) == (False, before["estimated_joules"])
    rig.machine.set("sda", attribute, back)
    rig.wait(5)
    assert (rig.status()["activity"], rig.status()["state"]) == ("idle", "idle")
