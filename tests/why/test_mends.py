"""The owner sees a culprit soon, mends it, and sees that it has worked."""

from random import Random

import pytest

from governor.core.units import DAY_S, HOUR_S
from governor.history.uses import MOST_USES, Cause, Use
from tests.support.devices import disk_table
from tests.why.kernel import every, in_order, nas_table, priced, shown, timers


def tick(rig, count, every_s, touch):
    for _ in range(count):
        touch()
        rig.wait(every_s)


def mends(rig):
    return [mend["text"] for mend in rig.why()["mended"]]


@pytest.fixture
def lived_in(rig, nas):
    """People have used the disk for two days."""
    rig.start(disk_table(profile="hdd-3.5", policy="auto:600"))
    rng, records, at_s = Random(0), rig.device().records, rig.clock.wall_s() - 2 * DAY_S
    while (at_s := at_s + (idle_s := rng.lognormvariate(4, 2.5) + 2)) < rig.clock.wall_s():
        records.add_use(Use(at_s, 0, idle_s, False, Cause("read", "vault (/srv)")))
    rig.wait(700)
    return nas


@pytest.mark.parametrize("who", ["scanner", None])
def test_a_new_timer_is_found_soon_priced_as_it_runs_and_cleared_soon(rig, lived_in, who):
    asleep_share = rig.why()["replayed_asleep_share"]
    tick(rig, 20, 10, lambda: lived_in.read(who, 7) if who else rig.io("sda"))
    first = in_order(rig)[0]
    assert (first["who"], round(first["every_s"]), first["role"]) == (who, 10, "culprit")
    assert first["joules_per_day"] / DAY_S == pytest.approx(3.5 * asleep_share, rel=0.1)

    rig.wait(9 * 10)
    assert [source["role"] for source in in_order(rig)] == ["use"]
    assert mends(rig)[0].startswith(f"Mended: {who or 'whatever read every 10 s'} has been quiet")


@pytest.mark.parametrize("slip_s", [1, 2.5, 5, 14])
@pytest.mark.parametrize("who", ["scanner", None])
def test_a_timer_that_slips_stays_listed(rig, lived_in, who, slip_s):
    def touch():
        return lived_in.read(who, 7) if who else rig.io("sda")

    tick(rig, 30, 10, touch)
    rig.wait(slip_s)
    for _ in range(12):
        tick(rig, 1, 10, touch)
        assert ((who, 10) in timers(rig), mends(rig)) == (True, [])


def test_a_timer_that_a_long_copy_hides_has_not_stopped(rig, nas):
    rig.start(nas_table("observe"))
    tick(rig, 20, 10, lambda: nas.read("scanner", 7))
    tick(rig, 200, 1, lambda: nas.read("cp", 8))
    assert (priced(rig), mends(rig)) == (["scanner"], [])


def test_one_earlier_pause_does_not_put_off_the_mend_but_a_nightly_one_does(rig, nas):
    rig.start(nas_table("observe", poll_s=10))
    for pauses, is_mended in enumerate([True, True, False]):
        rig.wait(16 * HOUR_S * bool(pauses))
        tick(rig, 30, 300, lambda: nas.read("indexer", 7))
        rig.wait(9 * 300)
        assert bool(mends(rig)) == is_mended


@pytest.fixture
def mended(rig, nas):
    """Docker has kept the disk awake from Monday until Tuesday at 14:10."""
    nas.process(7, "dockerd", "/system.slice/docker.service")
    rig.start(nas_table("control", policy="timeout:600", poll_s=30))
    rig.wait(300)
    tick(rig, 38 * 12 + 2, 300, lambda: nas.read("dockerd", 7))
    rig.wait(HOUR_S - 300)
    return nas


def test_a_mend_is_told_with_what_it_has_brought(rig, mended, capsys):
    share = rig.why()["mended"][0]["asleep_share_since"]
    assert share == pytest.approx(5 / 6, abs=0.01)
    assert (
        "Mended: dockerd has been quiet since Tuesday 14:10. Asleep 83% since, against 0% before."
        in shown(rig, capsys)
    )


def test_a_mend_outlasts_a_kill_and_its_uses_but_not_the_week(rig, mended):
    rig.why()
    rig.wait(40)
    rig.kill()
    rig.start(nas_table("control", policy="timeout:600", poll_s=600))
    rig.wait(6.5 * DAY_S)
    records, now_s = rig.device().records, rig.clock.wall_s()
    for number in range(MOST_USES):
        records.add_use(Use(now_s - MOST_USES + number, 0, 1, False, None))
    (text,) = mends(rig)
    assert text.endswith("since 6 January, 14:10. Asleep 100% since, against 0% before.")
    rig.wait(0.6 * DAY_S)
    assert mends(rig) == []


def test_a_mend_is_taken_back_when_the_timer_returns(rig, mended):
    assert mends(rig)
    tick(rig, 3, 300, lambda: mended.read("dockerd", 7))
    assert (mends(rig), priced(rig)) == ([], ["dockerd (docker.service)"])


def test_a_timer_that_was_made_rarer_is_not_called_quiet(rig, mended):
    tick(rig, 6, 7_200, lambda: mended.read("dockerd", 7))
    assert mends(rig)[0].startswith("Mended: what dockerd did every 5 min has been quiet")


def test_a_timer_that_gets_another_name_is_not_mended(rig, nas):
    rig.start(nas_table("observe"))
    for name in ("date", "stamp.sh"):
        tick(rig, 70, 60, lambda name=name: nas.read(name, 7))
    assert (timers(rig), mends(rig)) == ({("stamp.sh", 60)}, [])


def test_a_chore_with_no_rhythm_is_mended_too(rig, nas):
    rig.start(nas_table("observe"))
    rng = Random(0)
    for _ in range(200):
        tick(rig, 1, rng.uniform(5, 100), lambda: nas.read("rsyslogd", 7))
    assert priced(rig) == ["rsyslogd"]
    rig.wait(700)
    assert (priced(rig), mends(rig)[0][:31]) == ([], "Mended: rsyslogd has been quiet")


def test_a_monitor_that_no_longer_wakes_the_drive_is_mended(rig, nas):
    rig.start(nas_table("control", policy="timeout:600"))
    every(rig, 3, (1_800, lambda: nas.command("smartd", 7, 8, wakes=True)))
    rig.wait(1_778)
    every(rig, 2, (1_800, lambda: nas.command("smartd", 7)))
    assert mends(rig)[0].startswith("Mended: smartd has let the drive sleep since Monday 02:30.")


@pytest.mark.parametrize(("who", "count", "every_s"), [("dd", 25, 5), (None, 300, 20)])
def test_a_download_or_a_film_that_nobody_saw_blamed_is_no_mend(rig, nas, who, count, every_s):
    rig.start(nas_table("observe"))
    rig.wait(9)
    tick(rig, count, every_s, lambda: nas.read(who, 7) if who else rig.io("sda"))
    rig.wait(HOUR_S)
    assert (mends(rig), priced(rig), timers(rig)) == ([], [], {(who, 0)})


@pytest.mark.parametrize(("who", "hours", "count"), [("dockerd", 3, 1), ("rsync", 7, 0)])
def test_what_has_kept_the_disk_busy_is_cleared_once_it_ends(rig, nas, who, hours, count):
    rig.start(nas_table("observe", poll_s=30))
    rig.wait(100)
    tick(rig, 120 * hours, 30, lambda: nas.read(who, 7))
    rig.wait(HOUR_S)
    assert (priced(rig), len(mends(rig))) == ([], count)


def test_a_disk_that_sleeps_through_its_groups_use_claims_no_mend(rig, nas):
    keys = {"mode": "observe", "profile": "hdd-3.5", "policy": "auto:600", "group": "tank"}
    rig.start(
        "poll_interval_s = 5\n" + disk_table(**keys) + disk_table("", "e", "/dev/sdb", **keys)
    )
    for _ in range(12):
        tick(rig, 4, 300, lambda: nas.read("a.sh", 7))
        assert rig.why("e")["mended"] == []
    rig.stop()
    rig.start()
    assert any(use.cause and use.cause.is_of_group for use in rig.device("e").records.history.uses)


def test_a_timer_that_another_hides_is_not_called_mended(rig, nas):
    rig.start(nas_table("observe"))
    tick(rig, 12, 900, lambda: nas.read("a.sh", 7))
    tick(rig, 36, 300, lambda: nas.read("b.sh", 8))
    assert (priced(rig), mends(rig)) == (["b.sh"], [])


@pytest.mark.parametrize("gaps_s", [(60, 60), (30, 400)])
def test_a_timer_that_gets_quicker_or_loses_its_rhythm_is_not_mended(rig, mended, gaps_s):
    rng = Random(0)
    assert mends(rig)
    for _ in range(40):
        tick(rig, 1, rng.uniform(*gaps_s) + 60, lambda: mended.read("dockerd", 7))
    assert mends(rig) == []


def test_a_mend_moves_with_a_clock_that_is_set(rig, mended):
    assert mends(rig)
    rig.clock.wall_offset_s -= 2 * HOUR_S
    rig.wait(60)
    assert "since Tuesday 12:10" in mends(rig)[0]
    tick(rig, 4, 300, lambda: mended.read("dockerd", 7))
    assert mends(rig) == []


def test_a_chore_that_stopped_before_anybody_asked_is_neither_blamed_nor_mended(rig, nas):
    rig.start(nas_table("observe", poll_s=10))
    rig.wait(60)
    for gap_s in (900, 1_400, 700, 30 * HOUR_S):
        tick(rig, 1, gap_s, lambda: nas.read("rsyslogd", 7))
    for _ in range(2):
        assert (priced(rig), mends(rig)) == ([], [])
        rig.wait(60)


def test_what_was_shown_before_a_restart_is_mended_after_it(rig, nas):
    rig.start(nas_table("observe"))
    tick(rig, 20, 60, lambda: nas.read("a.sh", 7))
    assert priced(rig) == ["a.sh"]
    rig.stop()
    rig.start()
    rig.wait(600)
    assert len(mends(rig)) == 1


def test_peoples_later_use_cancels_no_mend(rig, nas):
    rig.start(nas_table("observe"))
    tick(rig, 36, 300, lambda: rig.io("sda"))
    rig.wait(3_000)
    rng = Random(0)
    for _ in range(100):
        tick(rig, 1, rng.uniform(5, 40), lambda: rig.io("sda"))
    assert len(mends(rig)) == 1


@pytest.mark.parametrize(("other", "after_s"), [("b.sh", 2), (None, 30)])
def test_a_timer_is_mended_beside_another_of_its_interval(rig, nas, other, after_s):
    rig.start(nas_table("observe"))
    rig.wait(9)
    for minute in range(80):
        tick(rig, 1, after_s + 2, lambda m=minute: m < 70 and nas.read("a.sh", 7))
        tick(rig, 1, 58 - after_s, lambda: nas.read(other, 8) if other else rig.io("sda"))
    assert [text[:27] for text in mends(rig)] == ["Mended: a.sh has been quiet"]
