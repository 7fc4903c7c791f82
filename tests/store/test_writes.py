"""The store is written seldom and little, and yet a kill or a power cut loses little."""

import json
import sqlite3
from contextlib import closing
from random import Random

import psutil
import pytest

from governor.core.units import DAY_S, HOUR_S
from governor.store import changes, database, writer
from governor.store.database import Database
from tests.support.devices import disk_table
from tests.support.store_faults import locked
from tests.support.truth import EPC, add_drive, use

POLL = "poll_interval_s = 10\n"


def disk(**values):
    return disk_table(
        'probe_interval_s = "1h"', **{"policy": "auto:600", "profile": "hdd-3.5"} | values
    )


def live(rig, periods, length_s=30):
    for _ in range(periods):
        rig.wait(length_s)
        use(rig, "sda")


@pytest.fixture(params=["a runtime folder", "none"])
def has_runtime_folder(request, rig, monkeypatch):
    if request.param == "none":
        monkeypatch.setenv("RUNTIME_DIRECTORY", str(rig.folder / "state"))
    return request.param != "none"


@pytest.mark.parametrize(("is_read", "most_megabytes"), [(True, 50), (False, 10)])
def test_eight_disks_cause_few_writes(rig, is_read, most_megabytes):
    """This is half of what a day may have. The rest is for folding, which comes more seldom."""
    names = [f"sd{letter}" for letter in "abcdefgh"]
    for name in names:
        rig.machine.add_disk(name, name)
    tables = (disk(name=n, path=f"/dev/disk/by-id/ata-{n}", mode="observe") for n in names)
    rig.start("poll_interval_s = 5\n" + "".join(tables))
    rig.wait(HOUR_S / 2)
    process, written = psutil.Process(), 0
    for _ in range(180):
        if is_read:
            rig.machine.io(*names)
        written -= process.io_counters().write_chars
        rig.wait(10)
        written += process.io_counters().write_chars
    assert 0 < written * DAY_S / 1_800 / 1e6 < most_megabytes


@pytest.mark.parametrize("parks", [1, 2, 15, 16, 17, 90])
@pytest.mark.parametrize("ending", ["stop", "kill", "cut_power"])
def test_parks_are_written_in_advance_and_none_is_lost(rig, monkeypatch, ending, parks):
    drive, commits, write = add_drive(rig, states=EPC), [], Database.write
    rig.start(POLL + disk(profile="hdd-3.5-epc", policy="timeout:120,130,900"))
    monkeypatch.setattr(Database, "write", lambda *a: commits.append(write(*a)))
    live(rig, parks, 160)
    rig.wait(11)
    assert drive.moves.count("idle_b") == parks
    ahead = sum(park <= parks for park in (1, 2, 4, 8, 16, 32, 49, 66, 83))
    assert len(commits) <= 1 + ahead + parks * 160 / writer.STORE_EVERY_S
    getattr(rig, ending)()
    rig.start()
    counted = 329 - rig.status()["wear"][0]["left"]
    assert parks <= counted <= parks + (0 if ending == "stop" else min(parks - 1, 16))


def test_a_loop_of_crashes_spends_no_parks(rig):
    add_drive(rig, states=EPC)
    rig.start(POLL + disk(profile="hdd-3.5-epc", policy="timeout:120,130,900"))
    rig.wait(160)
    for _ in range(10):
        rig.kill()
        rig.start()
        rig.wait(20)
    assert rig.status()["wear"][0]["left"] == 328


@pytest.mark.parametrize("ending", ["kill", "cut_power"])
def test_a_kill_loses_30_seconds_and_a_power_cut_15_minutes(rig, has_runtime_folder, ending):
    add_drive(rig)
    rig.start(POLL + disk())
    live(rig, 85)
    getattr(rig, ending)()
    lost = 85 - len(rig.history())
    rig.start()
    assert lost <= (2 if ending == "kill" else 31)
    assert rig.status()["periods"] == 85 - lost


@pytest.mark.parametrize("where", ["the store", "the backlog"])
@pytest.mark.parametrize("quiet_s", [200, 700, 2_500, 3_500])
def test_a_kill_in_a_quiet_period_loses_30_seconds_of_every_total(rig, quiet_s, where):
    add_drive(rig)
    if where == "the backlog":
        rig.machine.mount("sda", rig.folder)
    rig.start(POLL + disk(policy="timeout:300", baseline="timeout:3000"))
    rig.wait(quiet_s)
    before, watched_s = rig.page(), rig.why()["watched_s"]
    rig.kill()
    for _ in range(2):  # The quiet time is added once.
        rig.start()
        after = rig.page()
        assert after["estimated_joules"] == pytest.approx(before["estimated_joules"], abs=30 * 4.4)
        assert after["days"][-1] == pytest.approx(before["days"][-1], abs=30 * 4.4)
        assert after["watched_s"] == pytest.approx(before["watched_s"], abs=30)
        assert rig.why()["watched_s"] == pytest.approx(watched_s, abs=30)
        rig.kill()


@pytest.mark.parametrize("written_every", [25, 1_000])
def test_what_a_kill_has_kept_from_being_stored_is_learned_again(rig, monkeypatch, written_every):
    monkeypatch.setattr(writer, "LEARNED_EVERY_PERIODS", written_every)
    add_drive(rig)
    rig.start(POLL + disk(policy="paper"))
    for length_s in Random(0).choices([30, 60, 200], k=60):
        live(rig, 1, length_s)
    rig.wait(60)
    before = rig.service.snapshot("d")
    for _ in range(2):
        rig.kill()
        rig.start()
        rig.wait(20)
        after = rig.service.snapshot("d")
        assert after.weights == pytest.approx(before.weights)
        assert after.running.predicted_s == pytest.approx(before.running.predicted_s)


def test_folding_changes_nothing_that_can_be_read(rig, monkeypatch):
    monkeypatch.setattr(database, "FOLD_BYTES_A_DEVICE", 20_000)
    add_drive(rig)
    rig.start(POLL + disk())
    live(rig, 150)
    rig.wait(40)
    with closing(sqlite3.connect(rig.folder / "state/governor.db")) as db:
        (folded,) = db.execute("SELECT count(*) FROM periods").fetchone()
    assert 0 < folded < 150
    assert [period[:2] for period in rig.history()] == [
        period[:2] for period in rig.service.snapshot("d").recent
    ]


@pytest.mark.parametrize("folds", [False, True])
def test_a_reader_gets_each_period_once_though_the_daemon_writes(rig, monkeypatch, folds):
    add_drive(rig)
    rig.start(POLL + disk())
    live(rig, 3)
    rig.call(rig.service.save(["d"]))
    live(rig, 5)
    periods = Database.periods

    def late(*arguments):
        monkeypatch.setattr(Database, "periods", periods)
        monkeypatch.setattr(database, "FOLD_BYTES_A_DEVICE", 1 if folds else 10**9)
        live(rig, 2)
        rig.wait(11)
        rig.call(rig.service.save(["d"]))
        return periods(*arguments)

    monkeypatch.setattr(Database, "periods", late)
    starts_s = [period.start_s for period in rig.history()]
    assert (len(starts_s), starts_s) == (10, [period.start_s for period in rig.history()])


def test_the_exit_leaves_no_frames_even_where_it_may_not_wake_the_stores_disk(rig):
    drive = add_drive(rig)
    rig.machine.mount("sda", rig.folder)
    rig.start(POLL + disk())
    live(rig, 8, 900)
    rig.wait(900)
    rig.stop()
    (backlog,) = rig.service.config.runtime_folder.glob("*/governor.db")
    rows = 0
    for file in (rig.folder / "state/governor.db", backlog):
        with closing(sqlite3.connect(file)) as db:
            rows += len(db.execute("SELECT * FROM periods").fetchall())
            assert not db.execute("SELECT * FROM changes").fetchall()
    assert (drive.state, rows) == ("standby", 8)


@pytest.mark.parametrize("seed", range(20))
def test_frames_rebuild_any_record(seed):
    rng = Random(seed)

    def value(depth):
        if depth and rng.random() < 0.7:
            return {key: value(depth - 1) for key in rng.sample(["a", "b", 1, 2], rng.randrange(5))}
        return rng.choice([None, 0, 1.5, "a", [], [1, None]])

    before, frames = None, b""
    for _ in range(8):
        after = {key: value(3) for key in rng.sample("xyz", rng.randint(1, 3))}
        frames += changes.pack({"d": changes.change(before, after, (), ())})
        pending = changes.by_device(frame for _, frame in changes.unpack(frames))["d"]
        assert pending.applied_to({"stale": 1}) == json.loads(json.dumps(after))
        before = after


def test_a_frame_that_a_kill_has_cut_short_costs_only_itself(rig):
    add_drive(rig)
    rig.start(POLL + disk())
    live(rig, 10)
    rig.kill()
    whole = len(rig.history())
    (buffer,) = rig.service.config.runtime_folder.glob("governor-buffer-*")
    buffer.write_bytes(buffer.read_bytes()[:-5])
    rig.start()
    live(rig, 10)
    rig.kill()
    assert len(rig.history()) == 2 * whole - 1


def test_frames_that_an_earlier_release_has_passed_over_are_dropped(rig):
    add_drive(rig)
    rig.start(POLL + disk())
    live(rig, 3)
    rig.wait(11)
    rig.stop()
    rig.start()
    live(rig, 40)
    rig.kill()
    with closing(sqlite3.connect(rig.folder / "state/governor.db")) as db, db:
        db.execute("UPDATE stamp SET stamp = 'an earlier release'")
    for _ in range(2):
        rig.start()
        assert (rig.status()["periods"], len(rig.history())) == (3, 3)
        rig.stop()


def test_a_device_that_is_gone_is_neither_read_nor_written_until_it_is_back(rig, monkeypatch):
    add_drive(rig)
    rig.start(POLL + disk(name="old", mode="observe", policy="auto"))
    live(rig, 12, 300)
    rig.wait(20)
    before = rig.service.snapshot("old")
    rig.stop()

    touched, write, uses = [], Database.write, Database.uses
    monkeypatch.setattr(Database, "write", lambda *a: (touched.extend(a[1]), write(*a)))
    monkeypatch.setattr(Database, "uses", lambda *a: (touched.append(a[1]), uses(*a))[1])
    rig.start(POLL + disk(name="new", mode="observe"))
    rig.wait(HOUR_S)
    rig.stop()
    rig.start()
    assert set(touched) == {"new"}

    rig.reload(POLL + disk(name="old", mode="observe", policy="auto"))
    after = rig.service.snapshot("old")
    assert (after.weights, len(after.recent), rig.why("old")["watched_s"] > 3_600) == (
        before.weights,
        12,
        True,
    )


def test_a_store_that_opens_late_keeps_the_current_hour_and_the_wear(rig):
    drive = add_drive(rig)
    rig.start(POLL + disk())
    live(rig, 2, 700)
    rig.wait(100)
    rig.kill()
    with locked(rig):
        rig.start()
        rig.wait(700)
        assert "only the store can tell how much wear is left" in rig.status()["reason"]
    rig.wait(100)
    status = rig.status()
    assert status["watched_s"] == pytest.approx(2_300, abs=30)
    assert rig.why()["watched_s"] == pytest.approx(2_300, abs=30)
    assert (drive.state, status["wear"][0]["left"]) == ("standby", 24)


def test_a_commit_outlives_a_power_cut(tmp_path):
    with closing(Database.open(tmp_path / "governor.db", create=True)) as store:
        assert store._db.execute("PRAGMA synchronous").fetchone() == (3,)
