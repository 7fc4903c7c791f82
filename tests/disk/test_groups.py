"""Arrays that sleep and wake together, and disks that are found."""

import asyncio
import threading
import time
from random import Random

import pytest

from governor import InputError
from governor.core.units import HOUR_S
from governor.devices.disk.causes.finder import CauseFinder
from governor.devices.disk.control import DiskControl
from governor.setup.init import FirstConfig
from tests.support.devices import disk_table
from tests.support.drives import AtaDrive
from tests.support.profiles import disk

NAMES = ("sda", "sdb", "sdc")


def array(rig, keys='group = "md"', head="", make=AtaDrive, **values):
    for name in NAMES:
        rig.machine.add_disk(name, name)
        rig.drives[name] = make()
    rig.start(head + "".join(disk_table(keys, name, f"/dev/{name}", **values) for name in NAMES))
    return [rig.drives[name] for name in NAMES]


def stop_in_s(rig, name):
    return (rig.status(name)["next_step"] or {"in_s": 0})["in_s"]


def test_a_group_has_one_random_plan_and_each_pays_its_wear(rig):
    rig.profile(disk(max_entries_per_day=500))
    drives, rng = array(rig, policy="classic"), Random(0)
    for _ in range(30):
        rig.io(rng.choice(NAMES))
        rig.wait(3)
        assert len({drive.state for drive in drives}) == 1
        assert len({round(stop_in_s(rig, name), 6) for name in NAMES}) == 1
        rig.wait(rng.uniform(5, 200))
    for name in NAMES:  # These make three stops, whatever the draws.
        rig.io(name)
        rig.wait(110)
    for name, drive in zip(NAMES, drives, strict=True):
        assert rig.status(name)["spin_ups"] == len(drive.moves) == len(drives[0].moves) > 10
        assert rig.status(name)["wear"] == rig.status("sda")["wear"]
        assert rig.status(name)["wear"][0]["left"] < 499


def test_io_on_one_member_at_the_last_moment_stops_none(rig):
    drives = array(rig, head="poll_interval_s = 30\n")
    rig.wait(99)
    rig.io("sdc")
    rig.wait(5)
    assert [drive.moves for drive in drives] == [[]] * 3


def test_the_others_wake_in_turn_if_they_are_staggered(rig):
    drives = array(rig, 'group = "md"\nstagger_s = 4')
    rig.wait(200.5)
    rig.io("sdb")
    for expected in ("standby standby", "active standby", "active active"):
        rig.wait(4)
        assert f"{drives[0].state} {drives[2].state}" == expected
    assert rig.status("sdc")["wakes"][0]["best_guess"] == "read on sdb"


def test_the_baseline_leaves_a_member_asleep_that_nobody_uses(rig):
    array(rig, baseline="timeout:100")
    for _ in range(10):
        rig.wait(1_000)
        for _ in range(50):
            rig.io("sda")
            rig.wait(1)
    rig.wait(1_000)
    used, unused = rig.status("sda"), rig.status("sdb")
    assert (used["baseline_spin_ups"], unused["baseline_spin_ups"], unused["spin_ups"]) == (
        11,
        1,
        11,
    )
    assert used["saved_joules"]["baseline"] == pytest.approx(0, abs=1)
    wake_joules = rig.service.snapshot("sdb").profile.states[1].wake_joules
    assert unused["saved_joules"]["baseline"] == pytest.approx(
        -10 * (4 * 149 + wake_joules), abs=20
    )


def test_a_missing_member_holds_nobody_up_and_an_observed_one_is_sent_nothing(rig):
    drives = array(rig)
    rig.reload(
        "".join(
            disk_table('group = "md"', n, f"/dev/{n}", mode=m)
            for n, m in zip(NAMES, ("control", "observe", "control"), strict=True)
        )
    )
    rig.io("sdc", in_flight=1)
    rig.wait(2)
    rig.machine.remove_disk("sdc")
    sent = len(drives[1].cdbs)
    rig.wait(200)
    rig.io("sda")
    rig.wait(5)
    assert (drives[0].moves, len(drives[1].cdbs)) == (["standby"], sent)


def test_the_members_spin_up_at_the_same_time(live_rig):
    """Each start returns only once the other has begun."""
    both = threading.Barrier(2, timeout=20)
    drives = array(live_rig, head="poll_interval_s = 0.02\n", policy="timeout:0.3")
    live_rig.until(lambda: all(live_rig.status(name)["state"] == "standby" for name in NAMES))
    for drive in drives:
        drive.on_command = lambda cdb: cdb[14] == 0x40 and both.wait()
    live_rig.io("sda")
    live_rig.until(lambda: all(len(drive.moves) == 2 for drive in drives))
    assert not both.broken


def test_init_groups_arrays_and_leaves_pools_of_single_disks_apart(rig):
    machine = rig.machine
    for letter in "abcdefghi":
        machine.add_disk(f"sd{letter}", letter, partitions=2)
    machine.add_stack("md0", on=["sda1", "sdb1"])
    machine.add_stack("md1", on=["sdb2", "sdc2"])
    for name in ("sdd1", "sde"):
        machine.write(machine.sys / f"fs/btrfs/12345678-9abc/devices/{name}", "")
    machine.write(machine.sys / "fs/btrfs/alone/devices/sdh1", "")
    for name in ("sdf/sdf1", "sdg/sdg1"):
        number = (machine.sys / "block" / name / "dev").read_text().strip()
        machine.write(
            machine.root / f"run/udev/data/b{number}", "E:ID_FS_TYPE=zfs_member\nE:ID_FS_LABEL=tank"
        )
    machine.mount(None, "/mnt/pool", "fuse.mergerfs", "/mnt/h:/mnt/i")
    text = FirstConfig(rig.config("").settings.paths).text
    devices = rig.config(text[text.index("[devices") :]).devices.values()
    expected = ["md0"] * 3 + ["btrfs-12345678"] * 2 + ["tank"] * 2 + [None] * 2
    assert [device.settings.group for device in devices] == expected


def test_what_is_found_can_be_controlled_but_for_what_is_excluded(rig):
    for name, rotational in (("sda", 1), ("sdb", 1), ("sdc", 0)):
        rig.machine.add_disk(name, name.upper(), rotational=rotational)
        rig.drives[name] = AtaDrive()
    table = '[discover]\nmode = "control"\npolicy = "timeout:5m"\nexclude = ["*-SDB"]\n'
    rig.start(table)
    rig.machine.add_disk("sdd", "SDD")
    rig.drives["sdd"] = AtaDrive()
    rig.wait(400)
    assert [len(drive.moves) for drive in rig.drives.values()] == [1, 0, 0, 1]
    assert rig.service.names() == ["ata-SDA", "ata-SDC", "ata-SDD"]
    rig.reload(table.replace("control", "observe").replace("*-SDB", "/dev/sdd"))
    assert {n: rig.status(n)["mode"] for n in rig.service.names()} == {
        f"ata-SD{x}": "observe" for x in "ABC"
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('discover = "yes"', "true, false or a table"),
        ('[discover]\nmode = "contorl"', "discover.mode"),
        ('[discover]\nexclude = "sda"', "discover.exclude"),
        ('[discover]\npath = "/dev/sda"', "has its own"),
        (disk_table('group = "d"'), "a device's name"),
    ],
)
def test_bad_keys_are_named(rig, text, message):
    with pytest.raises(InputError, match=message):
        rig.config(text)


def test_keep_awake_hours_can_wake_a_disk_once_at_their_start(rig, govern, monkeypatch):
    monkeypatch.setattr("time.localtime", time.gmtime)
    drive = govern(keys='keep_awake = ["01:10-02:00"]\nwake_for_keep_awake = true')
    for until_s, state in (
        (4_190, "standby"),
        (4_210, "active"),
        (7_190, "active"),
        (7_300, "standby"),
    ):
        rig.wait(until_s - rig.loop.time())
        assert drive.state == state
    rig.wait(3 * HOUR_S)
    assert len(drive.moves) == 2


def test_a_member_keeps_a_policy_of_its_own(rig):
    drives = array(rig)
    policies = zip(NAMES, ("timeout:100", "never", "timeout:900"), strict=True)
    rig.reload("".join(disk_table('group = "md"', n, f"/dev/{n}", policy=p) for n, p in policies))
    rig.io("sda")
    rig.wait(500)
    assert [len(drive.moves) for drive in drives] == [1, 0, 0]


def test_a_member_that_its_own_timer_has_stopped_is_woken_too(rig):
    drives = array(rig, 'group = "md"\nprobe = false', policy="timeout:1h")
    rig.wait(600)
    drives[1].state = "standby"
    rig.io("sda")
    rig.wait(3)
    assert drives[1].state == "active"


def test_a_slow_search_for_the_cause_does_not_delay_the_wake(rig, monkeypatch):
    async def slowly(causes):
        await asyncio.sleep(5)

    monkeypatch.setattr(CauseFinder, "cause_of_use", slowly)
    drives = array(rig)
    rig.wait(400.5)
    rig.io("sdb")
    rig.wait(1)
    assert [drive.state for drive in drives] == ["active"] * 3


def test_a_use_during_a_stall_drops_the_periods_of_the_members_that_were_used(rig):
    array(rig)
    rig.wait(400)
    rig.io("sda", "sdb")
    rig.stall(3000)
    rig.wait(3)
    assert [rig.periods(name) for name in NAMES] == [[], [], []]
    assert [rig.status(name)["idle_s"] > 3_000 for name in NAMES] == [False, False, True]


def test_no_member_that_was_used_is_credited_with_sleep_in_a_stall(rig):
    array(rig)
    rig.wait(400)
    before_s = rig.metrics()("state_seconds_total", device="sdb", state="standby")
    rig.io("sda", "sdb")
    rig.stall(3000)
    assert rig.service.snapshot("sdb").totals.state_s["standby"] == pytest.approx(before_s, abs=2)


def test_a_member_learns_the_cause_of_a_use_even_if_the_used_disk_has_since_gone(rig, monkeypatch):
    array(rig)
    rig.wait(900)
    monkeypatch.setattr(DiskControl, "wake_ahead", lambda control: asyncio.sleep(8))
    slow_request = rig.loop.create_task(rig.service.runners["sdb"].wake())
    rig.wait(0.1)
    rig.io("sda")
    rig.wait(2)
    rig.machine.remove_disk("sda")
    rig.call(slow_request)
    rig.wait(30)
    assert str(rig.service.snapshot("sdb").last_cause) == "read on sda"
