"""Why a device is awake, and when it will stop, as `status` and the page say it.

Set GOVERNOR_SEEDS to run more seeds than the 12 of `make test` and the 4 of `make quick`.
"""

import os
import re
import time
from random import Random

import pytest

from governor.core.reasons import Reason, guard_reasons
from governor.core.units import DAY_S, HOUR_S
from tests.support.devices import disk_table, plugin_table
from tests.support.drives import AtaDrive
from tests.support.project import ROOT
from tests.support.rig import MONDAY_S
from tests.support.tower import DISK

SEEDS = range(int(os.environ.get("GOVERNOR_SEEDS", 12)))
POLL = "poll_interval_s = 10\n"


def start(rig, keys="", **values):
    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = drive = AtaDrive()
    rig.start(POLL + disk_table(keys, **{"policy": "timeout:10m"} | values))
    rig.wait(11)
    return drive


def use(rig, then_s=20):
    rig.io("sda")
    rig.wait(then_s)


def said(rig, name="d"):
    return rig.status(name)["reason"]


def test_it_tells_the_last_use_and_the_time_of_the_stop_and_then_since_when_it_sleeps(rig):
    start(rig, 'veto = ["true"]', mode="observe")
    assert said(rig).startswith("Watched since 00:00, and not used in that time. Would go to")
    assert said(rig).endswith("unless it is used first or your veto objects.")
    rig.reload(POLL + disk_table(policy="timeout:10m"))
    rig.wait(11)
    use(rig, 190)
    expected = "Last read 3 min ago. Goes to sleep at 00:10, in 7 min, unless it is used first."
    assert said(rig) == expected
    rig.wait(3 * HOUR_S)
    assert said(rig) == "Last read 3 h ago. Asleep since 00:10."


def test_it_names_who_has_used_it(rig):
    wakers = 'wakers = [{who = "smbd", every_s = "1h"}]\nworkload = "evenings"\nseed = 1'
    rig.start(
        f'[devices.d]\nkind = "simulated"\nmode = "control"\npolicy = "timeout:10m"\n{wakers}'
    )
    rig.wait(0.618 * HOUR_S + 180)
    rig.device().demands.hold(4 * HOUR_S)
    assert said(rig) == "Last read 3 min ago by smbd. Kept awake at your request until 04:40."


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('keep_awake = ["00:05-06:30"]', "until 06:30: its keep-awake hours are 00:05-06:30."),
        ('keep_awake = ["00:05-01:00", "01:00-02:00"]', "until 02:00: its keep-awake hours are 01"),
        ('keep_awake = ["00:00-24:00"]', "Kept awake: its keep-awake hours are 00:00-24:00."),
        ('keep_awake = ["00:02-00:05", "00:11-06:30"]', "Goes to sleep at 00:10"),
        ("max_spin_ups_per_day = 0", "Kept awake: its wear budget is set to 0."),
        ('not_before_s = "25m"', "Goes to sleep at 00:25"),
    ],
)
def test_a_guard_is_told_of_before_the_step_is_due(rig, keys, expected):
    start(rig, keys)
    assert expected in said(rig)


def test_a_spent_budget_is_told_of_with_the_time_at_which_it_has_room(rig):
    start(rig, "max_spin_ups_per_day = 1")
    rig.wait(HOUR_S)
    use(rig)
    assert said(rig).endswith(
        "Kept awake until 01:00 tomorrow: its wear budget of 1 a day is spent."
    )


def test_a_hold_for_a_command_has_no_end_that_could_be_named(rig):
    start(rig)
    rig.device().demands.hold(90, "a command's lease")
    assert said(rig).endswith("Kept awake: it was asked to stay awake while a command runs.")
    assert rig.status()["stops_in_s"] is None
    rig.device().demands.hold(2 * HOUR_S)
    assert said(rig).endswith("Kept awake at your request until 02:00 at least.")


def test_a_disk_that_is_read_all_the_time_is_promised_no_stop_until_that_ends(rig):
    start(rig)
    for _ in range(10):
        use(rig, 30)
    assert said(rig).endswith(
        "Goes to sleep after 10 min without use, but none of its last pauses was over 30 s."
    )
    assert rig.status()["stops_in_s"] is None
    rig.wait(60)
    assert "Goes to sleep at 00:14" in said(rig)


def test_the_unused_half_of_a_mirror_says_that_its_array_is_read(rig):
    for name, serial in (("sda", "A"), ("sdb", "B")):
        rig.machine.add_disk(name, serial)
        rig.drives[name] = AtaDrive()
    keys = {"policy": "timeout:10m", "group": "tank"}
    rig.start(POLL + disk_table(**keys) + disk_table("", "e", "/dev/disk/by-id/ata-B", **keys))
    for _ in range(10):
        use(rig, 35)
    assert re.fullmatch(
        r"Its array was last read \d+ s ago\. .* none of its last .*", said(rig, "e")
    )
    rig.wait(120)
    assert rig.status("e")["stops_in_s"] == pytest.approx(rig.status()["stops_in_s"])


@pytest.mark.parametrize("share_in_use", [0.5, 0.99, 1.1])
def test_a_member_waits_for_its_busy_array_until_the_time_that_is_named_at_most(rig, share_in_use):
    for name, serial in (("sda", "A"), ("sdb", "B")):
        rig.machine.add_disk(name, serial)
        rig.drives[name] = AtaDrive()
    keys = {"policy": "auto:10m", "profile": "hdd-3.5", "group": "tank"}
    rig.start(POLL + disk_table(**keys) + disk_table("", "e", "/dev/disk/by-id/ata-B", **keys))
    for _ in range(4):
        use(rig, 5)
    assert said(rig, "e").endswith("at the latest: its array is in use.")
    began_s, in_s = rig.loop.time(), rig.status("e")["stops_in_s"]
    while rig.loop.time() < began_s + share_in_use * in_s:
        use(rig, 5)
    rig.wait(began_s + in_s + 1 - rig.loop.time())
    assert rig.drives["sdb"].state == "standby"


def test_a_stop_that_has_failed_is_not_promised_again(rig, thing):
    rig.start(POLL + plugin_table())
    thing.raises["enter"] = OSError("it is jammed")
    rig.wait(130)
    assert re.search(r"The last stop failed: .*jammed.* tried again at 00:02\.$", said(rig))
    assert rig.status()["stops_in_s"] is None
    rig.device().demands.hold(8 * HOUR_S)
    assert said(rig).endswith("It is tried again at 08:02.")


def test_a_hold_is_told_of_while_the_disk_is_in_use_too(rig):
    start(rig)
    rig.device().demands.hold(HOUR_S)
    use(rig, 10)
    assert said(rig) == "In use. Kept awake at your request until 01:00 at least."


def test_hours_that_the_clock_is_set_out_of_hold_it_no_longer(rig):
    drive = start(rig, 'keep_awake = ["00:00-06:00"]')
    rig.wait(700)
    rig.clock.wall_offset_s += 7 * HOUR_S
    rig.wait(11)
    assert drive.state == "standby"


@pytest.mark.parametrize("keys", ['policy = "timeout:1h"', 'keep_awake = ["00:00-05:00"]'])
def test_a_disk_stops_with_a_host_that_suspends_first(tower, keys):
    tower.add_drive()
    tower.control(others=f'{DISK}mode = "control"\n{keys}\n')
    tower.live(60)
    assert "Goes to sleep with the machine at 00:2" in said(tower.rig, "media")
    in_s = tower.rig.status("media")["stops_in_s"]
    assert tower.until_it_has_slept() == pytest.approx(in_s, abs=6)


def test_keep_awake_hours_end_by_the_clock_that_will_be_in_force(rig, monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    rig.clock.wall_offset_s = MONDAY_S + 82 * DAY_S + 23 * HOUR_S  # It is the night of the change.
    start(rig, 'keep_awake = ["00:00-06:30"]')
    assert "Kept awake until 06:30:" in said(rig)
    assert rig.status()["stops_in_s"] == pytest.approx(5.5 * HOUR_S - 11, abs=1)


def test_a_host_that_is_not_trusted_yet_is_promised_no_suspend(tower):
    tower.observe('mode = "control"')
    tower.live(30)
    assert "Kept awake: " in said(tower.rig, "host")
    assert "governor try host" in said(tower.rig, "host")


def test_every_reason_starts_at_zero_and_is_in_the_manual(rig):
    start(rig, policy="auto:600")
    metrics = rig.metrics()
    assert [metrics("guard_delays_total", reason=each) for each in ("hold", "self_test")] == [0, 0]
    assert metrics("promise_excess_joules_total", reason="hold") == 0
    reasons = {reason for kind in ("disk", "host", "mqtt") for reason in guard_reasons(kind)}
    assert set(Reason) - reasons == {Reason.SLEEP, Reason.SLOW_COMMAND}
    manual = (ROOT / "docs/policy.md").read_text()
    assert [reason for reason in reasons if f"`{reason}`" not in manual] == []


def stop_comes_as_named(rig, name, slept_at_s):
    """Return whether a time was named. If so, leave the device alone and see it come true."""
    status, now_s = rig.status(name), rig.loop.time()
    named = re.search(r"(?:sleep at|until) (\d\d:\d\d)(?!.* at least)", status["reason"])
    if (in_s := status["stops_in_s"]) is None:
        assert not named, status["reason"]
        return False
    if in_s >= 1:
        expected = time.strftime("%H:%M", time.gmtime(round(rig.clock.wall_s() + in_s)))
        assert named[1] == expected
    rig.wait(in_s + 1)
    assert slept_at_s() == pytest.approx(now_s + in_s, abs=1), status["reason"]
    return True


def random_keys(rng):
    first, length = rng.randrange(24 * 60), rng.choice([5, 45, 400])
    hours = "-".join(f"{at // 60 % 24:02}:{at % 60:02}" for at in (first, first + length))
    choices = [
        f'keep_awake = ["{hours}"]\nwake_for_keep_awake = {rng.choice(["true", "false"])}',
        f"max_spin_ups_per_day = {rng.choice([3, 8])}",
        f"not_before_s = {rng.choice([30, 900])}",
    ]
    return "\n".join(each for each in choices if rng.random() < 0.6)


@pytest.mark.parametrize("seed", SEEDS)
def test_whenever_a_time_is_named_and_nothing_else_happens_a_disk_stops_then(rig, seed):
    rng, stops_s = Random(seed), []

    class Watched(AtaDrive):
        epc = True

        def move(self, state):
            super().move(state)
            if state == "standby":
                stops_s.append(rig.loop.time())

    keys, names = random_keys(rng) + "\nprobe_interval_s = 3600", ["a", "b"][: rng.choice([1, 2])]
    values = {
        "policy": rng.choice(["auto:600", "auto:600", "auto", "timeout:200"]),
        "profile": rng.choice(["hdd-3.5", "hdd-3.5-epc"]),
    } | ({"group": "tank"} if len(names) > 1 else {})
    for name in names:
        rig.machine.add_disk(f"sd{name}", name)
        rig.drives[f"sd{name}"] = Watched() if name == "a" else AtaDrive()
    tables = (disk_table(keys, name, f"/dev/disk/by-id/ata-{name}", **values) for name in names)
    rig.start("poll_interval_s = 120\n" + "".join(tables))
    named = 0
    for _ in range(12):
        rig.io(f"sd{rng.choice(names)}")
        rig.wait(241)
        if rng.random() < 0.3:
            rig.device("a").demands.hold(rng.choice([100, 2_000, 9_000]))
        if rng.random() < 0.15:
            rig.service.keep_awake("a", not rig.status("a")["keep_awake"])
        rig.wait(rng.choice([0, 0, 100, 400, 2_000]))
        if rng.random() < 0.6:
            named += stop_comes_as_named(rig, "a", lambda: stops_s and stops_s[-1])
        rig.service.keep_awake("a", False)
    assert named


@pytest.mark.parametrize("seed", SEEDS)
def test_whenever_a_time_is_named_and_nothing_else_happens_the_host_suspends_then(tower, seed):
    rng, rig, began_s = Random(seed), tower.rig, []
    tower.add_drive()
    tower.write("etc/cron.d/mine", f"{rng.randrange(60)} */4 * * * root backup.sh")
    policy = rng.choice(["auto:20m", "timeout:20m"])
    tower.control(f'policy = "{policy}"', DISK)
    driver = rig.device("host").driver
    enter = driver.enter
    driver.enter = lambda state: began_s.append(rig.loop.time()) or enter(state)
    named = 0
    for _ in range(6):
        rig.io("sdb")
        rig.wait(rng.choice([60, 300]))
        if rng.random() < 0.5:
            rig.device(rng.choice(["host", "media"])).demands.hold(rng.choice([300, 1_800]))
        named += stop_comes_as_named(rig, "host", lambda: began_s and began_s[-1])
        rig.wait(rng.choice([120, 600]))
    assert named
