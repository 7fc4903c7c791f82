"""The host is suspended only when it will come back, and what goes wrong is told."""

import asyncio
import re
from itertools import pairwise

import pytest

from governor.cli.act import GATE_WAIT_S
from governor.core.units import DAY_S, HOUR_S
from governor.daemon.gate import ANNOUNCING_S
from governor.devices.host.driver import NOTICE_S
from governor.devices.host.settings import LONGEST_HOOK_S
from governor.store.reading import read_memories
from governor.store.writer import SPIN_UP_S, Writer
from tests.support.project import ROOT
from tests.support.tower import DISK

CONTROL = 'mode = "control"\npolicy = "timeout:2m"\n'


def stays_awake(tower, hours=2):
    before = len(tower.unit.sleeps)
    tower.live(hours * HOUR_S)
    assert len(tower.unit.sleeps) == before
    return tower.status()


@pytest.fixture
def drive(tower):
    return tower.add_drive()


def test_it_suspends_only_after_a_trial_which_outlasts_a_restart(tower):
    tower.observe(CONTROL)
    assert "`sudo governor try host`" in stays_awake(tower)["problem"]
    assert tower.try_out() is None
    tower.rig.cut_power()
    tower.rig.start()
    assert tower.until_it_has_slept() == pytest.approx(600 + NOTICE_S, abs=10)


@pytest.mark.parametrize(
    ("woken_after_s", "alarm_works", "said"),
    [(180, False, "its alarm did not wake it"), (5, True, "the network card eth0 woke it")],
)
def test_a_trial_fails_unless_the_alarm_has_ended_it(tower, woken_after_s, alarm_works, said):
    tower.observe(CONTROL)
    tower.unit.woken_after_s, tower.unit.alarm_works = lambda: woken_after_s, alarm_works
    assert tower.try_out().startswith(said)
    assert "governor try host" in stays_awake(tower)["problem"]


def test_a_trial_cuts_no_scrub_short(tower):
    tower.write("sys/block/md0/md/sync_action", "check")
    tower.observe()
    assert tower.try_out() == "nothing was tried, because of check of the array md0"
    assert tower.unit.sleeps == []


@pytest.mark.parametrize(
    ("path", "text"),
    [("sys/power/mem_sleep", "[s2idle] deep"), ("sys/class/dmi/id/bios_version", 2)],
)
def test_a_trial_holds_only_for_that_firmware_and_way_of_suspending(tower, path, text):
    tower.control()
    tower.write(path, text)
    assert "has changed" in stays_awake(tower)["problem"]


def test_a_machine_that_sleeps_through_its_alarm_is_not_suspended_again(tower):
    tower.control()
    tower.unit.alarm_works, tower.unit.woken_after_s = False, lambda: 2 * DAY_S
    tower.until_it_has_slept()
    assert "it slept through its alarm" in stays_awake(tower)["problem"]


def test_a_machine_that_twice_boots_instead_of_resuming_is_not_suspended_again(tower, monkeypatch):
    tower.control()
    approach = type(tower.rig.service.gate).approach

    async def never_back(gate):
        await approach(gate)
        tower.unit.sleeps.append(None)
        await asyncio.Future()

    monkeypatch.setattr(type(tower.rig.service.gate), "approach", never_back)
    for _ in range(2):
        tower.until_it_has_slept()
        tower.rig.cut_power()
        tower.rig.start()
    assert "booted instead of resuming" in stays_awake(tower)["problem"]


@pytest.mark.parametrize("verb", ["look", "suspend"])
def test_it_does_not_suspend_if_roots_unit_fails_or_cannot_set_the_alarm(tower, verb):
    tower.control()
    tower.unit.error = {verb: "no alarm can be set"}
    assert stays_awake(tower)["problem"] == "no alarm can be set"


def test_without_roots_unit_it_says_how_to_install_that(tower):
    tower.unit.is_installed = False
    tower.observe(CONTROL)
    assert "sudo make host" in stays_awake(tower)["problem"]
    assert "sudo make host" in tower.try_out()


def test_in_a_container_control_is_refused_with_the_reason(tower):
    tower.write(".dockerenv")
    tower.observe(CONTROL)
    assert stays_awake(tower)["problem"].startswith("control is refused in a container")
    assert tower.try_out().startswith("control is refused in a container")


@pytest.mark.parametrize(
    ("state", "said"), [("off", "ethtool -s eth0 wol g"), ("absent", "no net")]
)
def test_wake_on_lan_is_checked_before_each_suspend(tower, state, said):
    tower.control()
    tower.until_it_has_slept()
    tower.unit.cards = {"eth0": state}
    assert said in stays_awake(tower)["problem"]
    tower.unit.cards = {"eth0": "on"}
    assert tower.until_it_has_slept() <= 305 + NOTICE_S


def test_it_notices_that_wake_on_lan_is_mended_while_the_owner_still_types(tower):
    tower.unit.cards = {"eth0": "off"}
    tower.control()
    tower.unit.cards = {"eth0": "on"}
    tower.live(400, tower.type)
    assert tower.status()["problem"] is None


def test_no_disk_is_asked_for_a_suspend_that_cannot_be_made(tower, drive):
    tower.unit.cards = {"eth0": "off"}
    tower.control(others=DISK)
    drive.cdbs.clear()
    stays_awake(tower)
    assert drive.cdbs == []


def test_the_owner_may_do_without_wake_on_lan(tower):
    tower.unit.cards = {"eth0": "off"}
    tower.control("needs_wake_on_lan = false")
    tower.until_it_has_slept()
    assert tower.status()["problem"] is None


def test_what_only_root_can_see_is_waited_for(tower):
    tower.control()
    tower.unit.work = {"storage": ["scrub of the pool tank"]}
    assert stays_awake(tower, 8)["host"]["used_by"] == ["scrub of the pool tank"]
    tower.unit.work = {}
    assert 1_200 <= tower.until_it_has_slept() <= 1_530
    tower.unit.blocked_by = "an inhibitor of borg"
    status = stays_awake(tower)
    assert ("an inhibitor of borg blocks it" in status["reason"], status["problem"]) == (True, None)


def test_a_long_scrub_is_no_breach_of_the_promise(tower):
    tower.control("")
    tower.unit.work = {"storage": ["scrub of the pool tank"]}
    stays_awake(tower, 8)
    tower.unit.work = {}
    tower.until_it_has_slept()
    assert sum(tower.rig.service.snapshot("host").totals.excess_joules.values()) == 0


def test_a_desktop_that_is_never_idle_can_be_ignored(tower):
    tower.unit.work = {"terminals": ["the desktop of kodi"]}
    tower.control('ignore_checks = ["terminals"]')
    assert tower.until_it_has_slept() <= 1_200


@pytest.mark.parametrize("late", ["traffic", "typing", "inhibitor", "hold"])
def test_activity_after_the_last_look_calls_the_suspend_off(tower, late):
    tower.control()
    tower.unit.before_gate = {
        "traffic": lambda: tower.send(tower.connect(445), 5_000),
        "typing": tower.type,
        "inhibitor": tower.inhibit,
        "hold": lambda: tower.rig.device("host").demands.hold(600),
    }[late]
    status = stays_awake(tower, 0.4)
    assert len(tower.rig.logged("the step was called off")) == 1
    assert (status["problem"], status["spin_ups"], tower.unit.alarms_s) == (None, 1, [])


def test_a_suspend_that_is_called_off_names_who_has_come_and_gone_again(tower):
    tower.control()
    driver = tower.rig.device("host").driver
    tower.unit.before_gate = lambda: (tower.send(tower.connect(445), 5_000), driver.why_not_now())
    stays_awake(tower, 0.4)
    assert tower.rig.logged("the step was called off")[0]["because"].endswith("on port 445")


def test_a_use_that_is_too_late_to_call_it_off_is_no_second_wake(tower):
    tower.control()
    tower.unit.after_gate, tower.unit.way_down_s = tower.type, 20
    tower.until_it_has_slept()
    tower.live(60)
    assert (tower.status()["spin_ups"], len(tower.status()["wakes"])) == (2, 2)


def test_failed_suspends_back_off_and_are_told_with_their_cause(tower):
    tower.control()
    tower.unit.failing_step = "freeze"
    status = stays_awake(tower, 8)
    assert "a process would not stop, as on a FUSE" in status["problem"]
    assert 5 < sum(request.startswith("suspend") for request in tower.unit.requests) < 12
    assert (status["spin_ups"], status["saved_joules"]["always_on"] < 2_000) == (1, True)
    tower.unit.failing_step = None
    tower.until_it_has_slept(7 * HOUR_S)
    assert tower.status()["problem"] is None


def test_after_a_resume_the_period_begins_again(tower):
    tower.control()
    tower.until_it_has_slept()
    assert tower.until_it_has_slept() == pytest.approx(1_200, abs=10)


def test_useless_wakes_back_off_and_a_use_ends_that(tower):
    tower.control('policy = "timeout:2m"')
    tower.unit.woken_after_s = lambda: 180
    tower.live(12 * HOUR_S)
    awake_s = [later[0] - earlier[1] for earlier, later in pairwise(tower.unit.sleeps)]
    assert awake_s == pytest.approx([NOTICE_S + 900 * 2**n for n in range(5)], abs=10)
    assert tower.status()["problem"].endswith("6 times for nothing, last by the network card eth0")
    tower.type()
    tower.live(30)
    assert tower.status()["problem"] is None


def test_a_wake_that_somebody_uses_is_not_useless(tower):
    tower.control('policy = "timeout:2m"')
    tower.unit.woken_after_s = lambda: 180
    for _ in range(5):
        assert tower.until_it_has_slept() < 150
        tower.send(tower.connect(445), 5_000)


def test_sleep_on_request_suspends_once(tower):
    tower.control()
    tower.live(150)
    assert tower.rig.call(tower.rig.service.runners["host"].sleep()) is None
    tower.rig.wait(600)
    assert len(tower.unit.sleeps) == 1


@pytest.mark.parametrize("mode", ["control", "observe"])
def test_a_self_test_is_waited_for(tower, drive, mode):
    tower.control(others=f'{DISK}mode = "{mode}"')
    drive.self_testing = True
    assert stays_awake(tower, 5)["host"]["used_by"] == ["a self-test of media"]
    assert tower.try_out() == "nothing was tried, because of a self-test of media"
    drive.self_testing = False
    assert 1_200 <= tower.until_it_has_slept() <= 1_530


def test_a_self_test_that_gets_no_further_is_given_up(tower, drive):
    tower.control('policy = "timeout:20m"\nlook_every_s = 300', DISK)
    drive.self_testing = True
    assert tower.until_it_has_slept(4 * DAY_S) == pytest.approx(3 * DAY_S, rel=0.02)


def test_a_hold_on_a_disk_holds_the_host_and_its_hours_do_not(tower, drive):
    tower.control(others=f'{DISK}mode = "control"\nkeep_awake = ["00:00-24:00"]')
    tower.rig.device("media").demands.hold(3 * HOUR_S)
    assert "it was asked to stay awake for media" in stays_awake(tower)["reason"]
    assert tower.until_it_has_slept() == pytest.approx(HOUR_S + NOTICE_S, abs=20)


def test_an_observed_host_asks_no_disk(tower, drive):
    tower.observe(others=DISK)
    tower.live(2 * HOUR_S)
    assert (tower.status()["now"], drive.cdbs) == ("would be asleep", [])


def test_each_resume_is_charged_to_the_disks_which_are_governed_afresh(tower, drive):
    tower.control(others=f'{DISK}mode = "control"\npolicy = "timeout:10m"')
    tower.unit.when_asleep = lambda: setattr(drive, "state", "active")
    for count in range(2, 5):
        tower.until_it_has_slept()
        tower.rig.wait(30)
        assert (tower.rig.status("media")["spin_ups"], drive.state) == (count, "active")
    tower.rig.wait(700)
    assert drive.state == "standby"


def test_no_suspend_overdraws_a_disks_budget(tower, drive):
    disk = f'{DISK}mode = "control"\npolicy = "never"\nmax_spin_ups_per_day = 4'
    tower.control('policy = "timeout:20m"\nwake_at = ["0 * * * *"]', disk)
    tower.live(12 * HOUR_S)
    assert tower.rig.status("media")["spin_ups"] == 4
    tower.live(1_500)
    assert "media, whose wear budget is spent" in tower.status()["reason"]


def test_the_gate_waits_for_all_that_the_daemon_may_do_there():
    unit = (ROOT / "systemd/governor-gate.service").read_text()
    killed_after_s = int(re.search(r"timeout -k \d+ (\d+)", unit)[1])
    assert ANNOUNCING_S + LONGEST_HOOK_S + SPIN_UP_S < GATE_WAIT_S < killed_after_s


@pytest.mark.parametrize("mode_of_its_disk", [None, "observe", "control"])
def test_the_store_is_written_first(tower, drive, mode_of_its_disk):
    if mode_of_its_disk:
        tower.machine.mount("sdb", tower.rig.folder)
    tower.control(others=f'{DISK}policy = "timeout:10m"\nmode = "{mode_of_its_disk or "observe"}"')
    tower.live(2_000, lambda: tower.rig.io("sdb"))
    config, stored = tower.rig.service.config, []

    def read_without_the_buffer():
        stored.append(read_memories(config.state_folder, tower.root)["host"])

    tower.unit.when_asleep = read_without_the_buffer
    tower.until_it_has_slept()
    assert stored[0]["asleep in boot"] == tower.rig.clock.boot_id


def store_on_the_disk(tower, monkeypatch, keys, spin_up_s):
    """A write that may wake the disk then is I/O on it, and takes a while."""
    tower.machine.mount("sdb", tower.rig.folder)
    tower.control(others=f'{DISK}mode = "control"\npolicy = "timeout:2m"\n{keys}')
    write_all = Writer.write_all

    async def write(writer, *, may_wake):
        if may_wake:
            tower.rig.io("sdb", writes=1, written=8)
            await asyncio.sleep(spin_up_s)
        await write_all(writer, may_wake=may_wake)

    monkeypatch.setattr(Writer, "write_all", write)


@pytest.mark.parametrize("spin_up_s", [1, 8])
def test_the_spin_up_for_the_store_is_counted(tower, drive, monkeypatch, spin_up_s):
    store_on_the_disk(tower, monkeypatch, "", spin_up_s)
    tower.live(900)
    asleep_with = tower.rig.status("media")["spin_ups"]
    tower.until_it_has_slept()
    assert tower.rig.status("media")["spin_ups"] == asleep_with + 1


def test_the_stores_disk_is_not_woken_beyond_its_budget(tower, drive, monkeypatch):
    store_on_the_disk(tower, monkeypatch, "max_spin_ups_per_day = 4", 8)
    while tower.rig.metrics()("wear_budget_left", device="media") >= 1:
        tower.rig.io("sdb")
        tower.live(300, tower.type)
    assert "media, whose wear budget is spent" in stays_awake(tower)["reason"]
    assert drive.state == "standby"


def test_a_suspend_whose_alarm_would_ring_on_the_way_is_called_off(tower, drive, monkeypatch):
    store_on_the_disk(tower, monkeypatch, "", 55)
    assert tower.try_out() == "on_sleep or the store has taken until its alarm"
    assert tower.unit.sleeps == []


def test_somebody_elses_suspend_wakes_no_disk_for_the_store(tower, drive):
    tower.machine.mount("sdb", tower.rig.folder)
    tower.control(others=f'{DISK}policy = "timeout:10m"\nmode = "control"')
    tower.live(900)
    files, marks = list(tower.rig.service.config.state_folder.iterdir()), []
    tower.unit.before_gate = tower.unit.when_asleep = lambda: marks.append(
        [file.read_bytes() for file in files]
    )
    tower.suspend_by_hand()
    assert marks[0] == marks[1] != []


def test_time_suspended_is_history(tower):
    tower.control(
        'policy = "timeout:20m"\nwake_at = ["08:00"]\nidle_watts = 42\nsuspended_watts = 2'
    )
    tower.live(8 * HOUR_S)
    ((slept_s, woke_s),), status = tower.unit.sleeps, tower.status()
    saved_joules = 40 * (woke_s - slept_s) - 2_500 * 42 / 23
    assert status["saved_joules"]["baseline"] == pytest.approx(saved_joules, rel=1e-3)
    assert status["asleep_share"] == pytest.approx((woke_s - slept_s) / (8 * HOUR_S), abs=0.01)
    assert None not in [state for _, state in tower.rig.page("host")["changes"]]
