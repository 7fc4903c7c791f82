"""A runner can be asked to act, and others can follow what it does."""

import asyncio

import pytest

from governor.core.demands import Demand
from tests.support.devices import disk_table, plugin_table
from tests.support.drives import AtaDrive, ScsiDrive
from tests.support.profiles import disk


def start(rig, drive=None, keys="", **values):
    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = drive or AtaDrive()
    rig.start(disk_table(keys, **values))
    rig.wait(10)
    return rig.service.runners["d"], rig.drives["sda"]


@pytest.mark.parametrize(("kind", "keys"), [(AtaDrive, ""), (ScsiDrive, 'commands = "scsi"')])
def test_a_disk_sleeps_and_wakes_when_asked_and_then_begins_a_new_period(rig, kind, keys):
    runner, drive = start(rig, kind(), keys)
    assert (rig.call(runner.sleep()), drive.state) == (None, "standby")
    rig.wait(20)
    assert (rig.call(runner.wake()), drive.state, rig.periods()) == (None, "active", [30])
    assert rig.status()["wakes"][0]["best_guess"] == "it was asked to wake"
    rig.wait(99)
    assert drive.moves == ["standby"]
    rig.wait(2)
    assert (drive.moves, rig.status()["spin_ups"]) == (["standby"] * 2, 2)


def test_a_plug_in_is_woken_when_asked_or_says_why_not(rig, thing):
    rig.start(plugin_table())
    rig.wait(200)
    thing.raises["wake"] = OSError("stuck")
    runner = rig.service.runners["d"]
    assert rig.call(runner.wake()) == "OSError('stuck')"
    assert (rig.call(runner.wake()), thing.state) == (None, "idle")


def test_a_wake_that_the_drive_refuses_changes_nothing(rig):
    runner, drive = start(rig)
    rig.wait(100)
    drive.refuses_stops = True
    assert "refused to start" in rig.call(runner.wake())
    assert (rig.status()["state"], rig.periods()) == ("standby", [])


@pytest.mark.parametrize(
    ("limits", "traits", "refusal"),
    [
        ({"not_before_s": 50}, {}, "it never sleeps within 50 s of a use"),
        ({"max_entries_per_day": 0}, {}, "its wear budget is set to 0"),
        ({}, {"self_testing": True}, "a self-test is running"),
    ],
)
def test_guards_bind_a_request_to_sleep(rig, limits, traits, refusal):
    rig.profile(disk(**limits))
    runner, drive = start(rig, AtaDrive(**traits), policy="never")
    assert (rig.call(runner.sleep()), drive.moves) == (refusal, [])
    rig.wait(41)
    assert drive.moves == ["standby"] * ("not_before_s" in limits)


def test_a_disk_in_use_is_not_put_to_sleep(rig):
    runner, drive = start(rig)
    rig.io("sda")  # since the last poll
    assert (rig.call(runner.sleep()), drive.moves) == ("it is in use", [])


def test_when_observing_a_request_sends_nothing(rig):
    runner, drive = start(rig, mode="observe")
    assert (rig.call(runner.sleep()), rig.status()["state"]) == (None, "standby")
    assert (rig.call(runner.wake()), rig.status()["state"], drive.cdbs) == (None, "idle", [])


def test_a_hold_outlives_a_reload_and_ends_on_time_or_when_lifted(rig):
    _, drive = start(rig)
    rig.device().demands.hold(500)
    rig.reload(disk_table(policy="timeout:101"))
    rig.wait(499)
    assert (drive.moves, rig.status()["plan"][0]["guard"]["reason"]) == ([], "hold")
    rig.wait(2)
    assert drive.moves == ["standby"]
    rig.io("sda")
    rig.device().demands.hold(9_000)
    rig.wait(500)
    rig.device().demands.hold(0)
    rig.wait(1)
    assert drive.moves == ["standby"] * 2


def test_a_request_to_a_device_that_is_being_stopped_gets_an_answer(rig, thing):
    thing.takes_s["enter"] = 20
    rig.start(plugin_table())
    runner = rig.service.runners["d"]
    asked = [rig.loop.create_task(ask()) for ask in (runner.sleep, runner.wake)]
    rig.wait(1)
    rig.reload("")
    asked.append(rig.loop.create_task(runner.wake()))
    assert rig.call(asyncio.gather(*asked)) == ["the device was stopped"] * 3


def test_events_can_be_followed_across_reloads(rig):
    start(rig)
    events = []
    with rig.service.events.connected(events.append):
        rig.reload(disk_table(policy="timeout:50"))
        rig.wait(60.5)
        rig.io("sda")
        rig.wait(2)
    assert [event[1:] for event in events] == [
        ("idle", 10, "idle", None),
        ("stepped", 60, "standby", None),
        ("busy", 71, "standby", None),
        ("woke", 71, "standby", "read on sda"),
        ("idle", 71, "idle", None),
    ]


def test_a_wake_that_is_lost_on_its_way_back_leaves_the_disk_in_doubt(rig):
    runner, drive = start(rig, keys="probe = false")
    rig.wait(100)
    drive.lose_next(0x40)
    assert "Input/output error" in rig.call(runner.wake())
    assert (rig.status()["state"], rig.status()["evidence"]) == ("idle", "doubt")


@pytest.mark.parametrize("set_s", [0, -5_000])
def test_a_demand_that_is_announced_later_wakes_the_device_when_it_begins(rig, monkeypatch, set_s):
    _, drive = start(rig)
    demands, job = (
        rig.device().demands,
        Demand("cron", "job", "a job runs", 1_000, 2_000, wakes=True),
    )
    monkeypatch.setattr(demands, "listed", lambda now: [job])
    demands.changed("job")
    rig.clock.wall_offset_s += set_s
    states = []
    for at_s in (990, 1_010, 1_990, 2_010):
        rig.wait(at_s - rig.loop.time())
        states.append(drive.state)
    assert states == ["standby", "active", "active", "standby"]


def test_a_demand_that_begins_as_it_is_announced_wakes_the_device(rig, monkeypatch):
    _, drive = start(rig)
    rig.wait(1_000)
    assert drive.state == "standby"
    job = Demand("cron", "job", "a job runs", rig.loop.time(), 2_000, wakes=True)
    monkeypatch.setattr(rig.device().demands, "listed", lambda now: [job])
    rig.device().demands.changed("job")
    rig.wait(1)
    assert drive.state == "active"
