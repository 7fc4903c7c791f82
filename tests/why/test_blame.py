"""Nobody is blamed without evidence. The set-ups are those that owners have reported."""

from random import Random

import pytest

from governor.core.units import DAY_S, HOUR_S
from governor.history.uses import ASKED, ASKED_IN_WORDS, Cause, Use
from governor.store.format import decode_uses, encode_use
from tests.why.kernel import DOCKER, every, in_order, nas_table, priced, shown, timers

SONARR = "Sonarr (container abababababab)"


def test_two_temperature_polls_are_named_and_the_disk_sleeps(rig, nas):
    nas.process(7, "python.d.plugin", "/system.slice/netdata.service")
    nas.process(8, "middlewared", "/system.slice/middlewared.service")
    nas.thread(9, 8, "IoThread")
    rig.start(nas_table("control"))
    every(
        rig,
        4,
        (300, lambda: nas.command("python.d.plugin", 7)),
        (300, lambda: nas.command("IoThread", 9)),
    )
    assert rig.drives["sda"].state == "standby"
    assert priced(rig) == []
    assert timers(rig) == {
        ("python.d.plugin (netdata.service)", 300),
        ("middlewared (middlewared.service)", 300),
    }


def test_an_hourly_listing_is_named_though_it_skips_hours(rig, nas):
    rig.start(nas_table("control"))
    for hour in range(24):
        if hour not in (4, 5, 6, 13, 14, 20):
            nas.fork("systemd", 1, pid := 100 + 2 * hour)
            nas.attach(pid, "/system.slice/sanoid.service")
            nas.fork("sanoid", pid, pid + 1)
            nas.read("zfs", pid + 1)
            nas.exit("zfs", pid + 1)
        rig.wait(HOUR_S)
    assert timers(rig) == {("zfs (sanoid.service)", 3600)}


def test_a_monitor_that_wakes_the_drive_each_minute_is_priced_and_wears_nothing(rig, nas):
    nas.process(7, "smartctl", "/system.slice/pvedaemon.service")
    rig.start(nas_table("control"))
    every(rig, 8, (60, lambda: nas.command("smartctl", 7, 8, wakes=True)))
    assert priced(rig) == ["smartctl (pvedaemon.service)"]
    assert len(rig.drives["sda"].moves) <= 9


@pytest.mark.parametrize("stopper", ["hd-idle", "hdparm"])
def test_a_rivals_stops_and_monitors_take_no_blame_from_the_real_cause(rig, nas, stopper):
    nas.process(7, "Sonarr", DOCKER)
    nas.thread(9, 7, ".NET TP Worker")
    rig.start(nas_table("observe"))
    rig.wait(20)
    for tick in range(40):
        nas.read(".NET TP Worker", 9)
        rig.wait(200)
        if tick % 2:
            nas.command("smartd", 5)
        rig.wait(430)
        nas.command(stopper, 8)
        rig.wait(270)
    sonarr, smartd = in_order(rig)
    assert (sonarr["who"], round(sonarr["every_s"])) == (SONARR, 900)
    assert sonarr["joules_per_day"] == rig.why()["avoidable_joules_per_day"] > 2 * DAY_S
    assert (smartd["who"], smartd["role"], smartd["joules_per_day"]) == ("smartd", "bystander", 0)


def test_the_repeated_stops_of_hd_idle_are_no_timer(rig, polls):
    rig.start(nas_table("observe"))
    for _ in range(2):
        rig.wait(20)
        rig.io("sda")
        for _ in range(10):
            rig.wait(630)
            polls.send(1)
    assert [source["access"] for source in in_order(rig)] == ["read"]


@pytest.mark.parametrize(("option", "is_advised"), [("-n standby", False), ("", True)])
def test_smartd_is_told_to_skip_sleeping_disks_only_if_it_does_not(rig, nas, option, is_advised):
    rig.machine.write(rig.machine.root / "etc/smartd.conf", f"DEVICESCAN {option} -m root")
    rig.start(nas_table("observe"))
    every(rig, 4, (1_800, lambda: nas.command("smartd", 7)))
    assert ["Add -n standby" in source["advice"] for source in in_order(rig)] == [is_advised]


@pytest.mark.parametrize(
    ("after_wake", "every_s", "is_warned"),
    [("restart", 600, True), ("restart", 1_800, False), ("stay-awake", 600, False)],
)
def test_polls_are_warned_of_only_where_they_outrun_a_drives_own_timer(
    rig, nas, capsys, after_wake, every_s, is_warned
):
    rig.start(nas_table("observe", f'timeout_after_wake = "{after_wake}"', "auto:20m"))
    every(rig, 4, (every_s, lambda: nas.command("udisksd", 7)))
    assert ("own standby timer" in shown(rig, capsys)) == is_warned


@pytest.mark.parametrize("times", [1, 2])
def test_what_has_hardly_happened_is_not_projected_over_a_year(rig, nas, capsys, times):
    rig.start(nas_table("control"))
    for _ in range(times):
        rig.wait(1_000)
        nas.command("governor", 7, 4, wakes=True)
        rig.wait(20)
        nas.read("governor", 7)
        rig.wait(20)
    assert priced(rig) == []
    assert shown(rig, capsys).count("too early to price") == 2


def test_wakes_that_were_asked_for_are_use_and_no_timer(rig, nas):
    rig.start(nas_table("control"))
    every(rig, 12, (3_600, lambda: rig.call(rig.service.runners["d"].wake())))
    (source,) = in_order(rig)
    assert (source["access"], source["role"], source["every_s"]) == ("request", "use", None)


def test_an_asked_wake_that_the_second_release_stored_is_read_as_one():
    (use,) = decode_uses([encode_use(Use(1, 0, 1, False, Cause(ASKED_IN_WORDS)))])
    assert use.cause == ASKED


def test_peoples_use_is_shown_apart(rig, nas, capsys):
    rig.start(nas_table("observe"))
    rng = Random(0)
    for _ in range(12):
        nas.read("vgs", 7)
        rig.wait(at_s := rng.uniform(100, 3_000))
        nas.read("smbd", 8)
        rig.wait(3_600 - at_s)
    assert [(s["who"], s["role"]) for s in in_order(rig)] == [("vgs", "culprit"), ("smbd", "use")]
    assert "people's own: 12 times reads smbd" in shown(rig, capsys)


def test_a_film_is_neither_blamed_while_it_plays_nor_mended_afterwards(rig, nas):
    rig.start(nas_table("observe"))
    every(rig, 2, (20, lambda: nas.read("smbd", 8)))
    assert [(s["role"], s["joules_per_day"] > 0) for s in in_order(rig)] == [("use", True)]
    rig.wait(HOUR_S)
    assert (timers(rig), rig.why()["mended"]) == ({("smbd", 0)}, [])


@pytest.mark.parametrize(("hours", "role"), [(2, "use"), (7, "culprit")])
def test_what_never_pauses_for_hours_is_no_person(rig, nas, hours, role):
    rig.start(nas_table("observe"))
    rng = Random(0)
    while rig.loop.time() < hours * HOUR_S:
        rig.wait(rng.uniform(5, 200))
        nas.read("python3", 7)
    assert [(s["role"], s["every_s"]) for s in in_order(rig)] == [(role, None)]


@pytest.mark.parametrize("every_s", [10, 45, 60])
def test_a_writer_owns_its_flushes_and_has_its_own_rhythm(rig, nas, every_s):
    """The log keeps a pace of its own, and a reader comes in between."""
    rig.start(nas_table("observe"))
    rng = Random(0)
    every(
        rig,
        11.2 * every_s / HOUR_S,
        (every_s, lambda: nas.dirty("stamp", 7)),
        (31, lambda: nas.write_out("xfsaild/sda")),
        (13, lambda: rng.random() < 0.3 and nas.read("smbd", 8)),
    )
    assert timers(rig) == {("stamp", every_s), ("smbd", 0)}
    assert [(s["who"], s["access"]) for s in in_order(rig) if s["joules_per_day"]] == [
        ("stamp", "write")
    ]


def test_a_writer_is_not_taken_to_have_stopped_while_the_kernel_holds_its_changes_back(rig, nas):
    rig.start(nas_table("observe"))
    every(rig, 0.5, (10, lambda: nas.dirty("stamp", 7)), (600, nas.write_out))
    assert (timers(rig), rig.why()["mended"]) == ({("stamp", 10)}, [])


def test_culprits_beyond_the_eighth_are_culprits_still(rig, nas):
    rig.start(nas_table("observe", poll_s=5))
    jobs = [(900 + 50 * n, lambda n=n: nas.read(f"job{n}", 10 + n)) for n in range(11)]
    every(rig, 5, *jobs)
    assert [(s["role"], s["who"]) for s in in_order(rig)][8] == ("culprit", "3 others")
    assert rig.why()["possible_asleep_share"] > 0.95


def test_what_is_worth_keeping_is_not_among_the_things_to_stop(rig, nas):
    rig.start(nas_table("observe", poll_s=60))
    every(rig, 6 * 24, (int(DAY_S), lambda: nas.read("snapraid", 7)))
    assert [(s["role"], s["joules_per_day"] > 0) for s in in_order(rig) if s["who"]] == [
        ("use", True)
    ]


def test_changes_that_are_written_to_another_disk_blame_nobody_here(rig, nas):
    rig.start(nas_table("observe"))
    every(rig, 1, (60, lambda: nas.dirty("stamp", 7)))
    assert in_order(rig) == []
