"""A device is believed asleep, and earns, only on evidence."""

import pytest

from governor.core.units import DAY_S, HOUR_S
from tests.support.devices import plugin_table
from tests.support.profiles import disk

STAYS = "wake_on_exit = false"


def belief(rig, name="d"):
    return rig.status(name)["state"], rig.status(name)["evidence"]


def test_no_step_follows_an_answer_of_busy(rig, thing):
    """A poll comes due during the last check, and would get its turn before the command."""
    thing.takes_s["is_idle"] = 2
    rig.start(plugin_table(policy="timeout:102"))
    rig.loop.call_at(106.5, setattr, thing, "is_used", True)
    rig.wait(120)
    assert thing.calls[thing.calls.index("enter") - 1] == "idle"
    assert thing.state == "idle"


@pytest.mark.parametrize("how", ["reload", "restart", "kill"])
def test_a_step_that_is_cut_off_in_its_last_check_did_not_happen(rig, thing, how):
    rig.profile(disk(max_entries_per_day=9))
    thing.takes_s["is_idle"] = 1
    rig.start(plugin_table("poll_interval_s = 30"))
    rig.wait(101.5)
    if how == "reload":
        rig.reload(plugin_table("poll_interval_s = 31"))
    else:
        rig.stop() if how == "restart" else rig.kill()
        rig.start()
    rig.wait(5)
    assert (belief(rig)[0], "enter" in thing.calls, "wake" in thing.calls) == ("idle", False, False)
    assert rig.status()["wear"][0]["left"] == pytest.approx(8 if how == "kill" else 9, abs=0.01)


@pytest.mark.parametrize(
    ("gap", "expected"),
    [
        ("restart", ("standby", "memory")),
        ("long stop", ("idle", "none")),
        ("kill", ("idle", "none")),
        ("power cut", ("idle", "none")),
        ("reboot", ("idle", "none")),
        ("restart, then kill", ("idle", "none")),
        ("rename", ("idle", "none")),
    ],
)
def test_after_a_gap_it_is_asleep_only_if_that_is_sure_but_always_woken(rig, thing, gap, expected):
    rig.start(plugin_table(STAYS))
    rig.wait(200)
    assert belief(rig) == ("standby", "command")
    name = "new" if gap == "rename" else "d"
    {"kill": rig.kill, "power cut": rig.cut_power}.get(gap, rig.stop)()
    if gap == "reboot":
        rig.reboot()
    if gap == "restart, then kill":
        rig.start()
        rig.kill()
    rig.wait(HOUR_S if gap == "long stop" else 5)
    rig.start(plugin_table(STAYS, name))
    assert belief(rig, name) == expected
    thing.is_used = True
    rig.wait(6)
    assert (thing.state, belief(rig, name)) == ("idle", ("idle", "activity"))


def test_a_device_that_was_woken_is_not_woken_again_after_a_kill(rig, thing):
    rig.start(plugin_table())
    rig.wait(200)
    thing.is_used = True
    rig.wait(6)
    rig.kill()
    rig.start()
    rig.wait(20)
    assert thing.calls.count("wake") == 1


def test_a_device_is_woken_after_a_kill_in_the_middle_of_its_command(rig, thing):
    thing.takes_s["enter"] = 10
    rig.start(plugin_table())
    rig.wait(105)
    rig.kill()
    thing.state, thing.is_used = "standby", True
    rig.start()
    assert thing.state == "idle"


def test_a_wake_at_exit_that_fails_leaves_it_in_doubt(rig, thing):
    rig.start(plugin_table())
    rig.wait(200)
    thing.raises["wake"] = OSError("it may have worked")
    rig.stop()
    rig.start()
    assert belief(rig) == ("idle", "none")
    thing.is_used = True
    rig.wait(6)
    assert thing.state == "idle"


def test_a_failed_command_may_have_worked_so_a_wake_follows(rig, thing):
    thing.raises["enter"] = OSError("lost")
    rig.start(plugin_table())
    rig.wait(110)
    assert belief(rig) == ("idle", "doubt")
    thing.is_used = True
    rig.wait(6)
    assert thing.calls.count("wake") == 1


def test_the_time_that_a_command_takes_is_no_saving(rig, thing):
    thing.takes_s["enter"] = 20
    rig.start(plugin_table())
    rig.wait(200)
    assert rig.metrics()("state_seconds_total", state="standby") == pytest.approx(80)


def test_a_wake_is_tried_ever_more_seldom_while_it_is_wanted(rig, thing, monkeypatch):
    tries_s = []

    async def wake():
        tries_s.append(rig.loop.time())
        if len(tries_s) not in (10, 13):
            raise OSError("no")

    rig.start(plugin_table())
    monkeypatch.setattr(thing, "wake", wake)
    for pauses_s in ([1, 2, 4, 8, 16, 32, 60, 60, 60], [1, 2]):
        thing.is_used, first = False, len(tries_s)
        rig.wait(200)
        thing.is_used = True
        rig.wait(DAY_S / 24)
        assert [
            b - a for a, b in zip(tries_s[first:], tries_s[first + 1 :], strict=False)
        ] == pauses_s
        assert rig.status()["problem"] is None
    assert len(rig.logged("a command failed")) == 2


def test_a_stall_drops_the_period_of_a_device_that_is_asked(rig, thing):
    rig.start(plugin_table(policy="never"))
    rig.wait(50)
    rig.stall(HOUR_S)
    thing.is_used = True
    assert rig.status()["estimated_joules"]["always_on"] == pytest.approx(250, abs=5)
    rig.wait(6)
    assert all(length_s < 6 for length_s in rig.periods())


def test_short_stalls_do_not_keep_a_device_awake(rig, thing):
    rig.start(plugin_table())
    for _ in range(3):
        rig.wait(60)
        rig.stall(3.5)
    assert thing.state == "standby"


def test_other_hardware_under_the_same_name_is_not_believed_asleep(rig, thing):
    rig.start(plugin_table(f"{STAYS}\noptions.room = 1"))
    rig.wait(200)
    rig.reload(plugin_table(f"{STAYS}\noptions.room = 2"))
    assert belief(rig) == ("idle", "none")


def test_two_devices_with_the_same_settings_have_a_budget_each(rig, thing):
    """Programs can tell them apart by $GOVERNOR_DEVICE."""
    rig.profile(disk(max_entries_per_day=9))
    rig.start(plugin_table() + plugin_table(name="awake", policy="never"))
    rig.wait(200)
    rig.stop()
    rig.start()
    assert [int(rig.status(name)["wear"][0]["left"]) for name in ("d", "awake")] == [8, 9]
