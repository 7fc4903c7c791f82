"""Small promises of the store and the stepper, each of which a one-line change could break."""

import asyncio
import os
import shutil
import sqlite3
from concurrent.futures import Future
from contextlib import closing

import pytest

from governor import GovernorError, InputError
from governor.core.units import HOUR_S
from governor.daemon.device.governed import GovernedDevice
from governor.history.periods import PeriodLog
from governor.store.buffer import check_owner
from governor.store.database import Contents, Database
from governor.store.folder import Folder, backlog_path
from governor.store.format import blank
from governor.store.parts import Moment
from governor.store.reading import read_history, read_memories
from governor.store.records import AllRecords, Loaded, Records
from governor.store.storage import Storage
from governor.store.writer import Writer
from governor.system import threads
from tests.support.devices import disk_table, plugin_table, table
from tests.support.drives import AtaDrive
from tests.support.profiles import disk
from tests.support.project import need_root
from tests.support.store_faults import failing, locked

WEAR = {"left": {"standby": 3}, "boot_id": "", "uptime_s": 0}


def one(**saved):
    return {"d": Contents(blank(**saved))}


@pytest.fixture
def storage(tmp_path):
    storage = Storage(tmp_path / "state", tmp_path / "no/such/run")
    storage.start()
    yield storage
    storage.close()


def test_a_merge_keeps_both_sides_and_doubts_the_wear():
    records = Records(
        Contents(blank(keep_awake=True, wear_by_hardware={"a": WEAR}, is_partial=True))
    )
    theirs = blank(wear_by_hardware={"b": WEAR}, lifetime={"control": {"periods": 4}})
    records.merge(Contents(theirs), is_known=False, is_doubted=True)
    ours = records.take_update(whole=True).fields
    assert (ours["keep_awake"], ours["lifetime"], ours["state"]) == (
        True,
        theirs["lifetime"],
        "unknown",
    )
    assert ours["wear_by_hardware"] == {"a": None, "b": None}


def test_with_no_more_periods_than_the_store_what_it_learned_wins():
    records = Records(Contents(blank(lifetime={"observe": {}}), learned={"x": "ours"}))
    records.merge(Contents(blank(), learned={"x": "stored"}), is_known=False, is_doubted=False)
    assert records.learned == {"x": "stored"}


def test_a_device_that_comes_later_is_doubted_too():
    records = AllRecords({})
    records.load(Loaded({}, is_known=True))
    assert records["sure"].restart.wear is not None
    records.doubt()
    assert records["late"].restart.wear is None


def test_an_update_that_is_put_back_is_news_again():
    records = Records(Contents())
    records.put_back(records.take_update(whole=False))
    assert records.needs_write


def test_the_backlog_says_whether_it_has_everything(storage, tmp_path):
    assert not Storage(tmp_path / "other", None).write_backlog(one())
    assert (storage.write_backlog(one()), storage.has_backlog) == (True, True)
    shutil.rmtree(tmp_path / "no")
    assert (storage.write_backlog(one()), storage.has_backlog) == (False, False)
    (backlog := storage._backlog.path).mkdir(parents=True)
    (backlog / "governor.db").write_text("damaged" * 99)
    assert storage.write_backlog(one())
    assert (backlog / "governor.db.corrupt-1").exists()


def test_a_store_that_fails_loses_its_marker(storage, monkeypatch):
    assert storage.write_store(one(), mark=True, flush=False)
    with failing(monkeypatch, sqlite3.OperationalError("full")):
        assert not storage.write_store(one(), mark=True, flush=False)
    assert not storage.is_marked


def test_readers_join_the_store_and_the_backlog_and_create_nothing(storage, tmp_path):
    folders = (tmp_path / "state", tmp_path / "no/such/run")
    storage.write_store({"a": Contents(blank(driver={"k": "a"}))}, mark=True, flush=False)
    storage.write_backlog({"b": Contents(), "c": Contents(blank(is_partial=True))})
    assert (read_memories(*folders), read_history(*folders, "a")) == (
        {"a": {"k": "a"}, "b": {}},
        [],
    )
    with pytest.raises(InputError, match=r"governor\.db has no device 'z'; choose from a, b, c"):
        read_history(*folders, "z")
    (tmp_path / "empty").mkdir()
    assert (read_memories(tmp_path / "empty", tmp_path), [*(tmp_path / "empty").iterdir()]) == (
        {},
        [],
    )
    (tmp_path / "empty/governor.db").touch()
    with pytest.raises(GovernorError, match="damaged"):
        read_history(tmp_path / "empty", tmp_path, "a")


def test_root_trusts_a_backlog_of_the_stores_owner_and_no_other(tmp_path):
    need_root()
    for name, owner in (("state", 1_234), ("theirs", 1_234), ("mine", 0), ("other", 99)):
        (tmp_path / name).mkdir()
        os.chown(tmp_path / name, owner, 0)
    check_owner(tmp_path / "theirs", tmp_path / "state")
    check_owner(tmp_path / "mine", tmp_path / "state")
    with pytest.raises(PermissionError):
        check_owner(tmp_path / "other", tmp_path / "state")


@pytest.mark.parametrize("mode", ["control", "observe"])
def test_a_quiet_device_with_nothing_to_record_ahead_writes_seldom(rig, monkeypatch, mode):
    writes, write = [], Database.write
    monkeypatch.setattr(Database, "write", lambda *a: (writes.append(rig.loop.time()), write(*a)))
    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = AtaDrive()
    rig.wait(HOUR_S)
    rig.start(disk_table(mode=mode))
    rig.wait(1_000)
    assert [round(at_s - HOUR_S) for at_s in writes] == [0, 900]


def test_an_exit_with_the_store_locked_leaves_everything_in_the_backlog(rig):
    rig.start(table(kind="simulated"))
    rig.stop()
    with locked(rig):
        rig.start()
        rig.wait(3 * HOUR_S)
        periods = rig.status()["periods"]
        rig.call(rig.service._writer.close(may_wake=False))
        rig.cancel_tasks()
    assert len(rig.history()) == periods > 0


def test_a_hold_runs_on_the_real_clock_also_for_a_simulated_device(rig):
    rig.start(table(kind="simulated", keys='workload = "bursts"\nspeed = 10\nseed = 1'))
    rig.device().demands.hold(100)
    rig.wait(50)
    assert (rig.status()["next_step"]["in_s"], rig.status()["spin_ups"]) == (pytest.approx(500), 0)


def test_each_new_failure_is_logged_once_and_a_wake_clears_only_its_own(rig, thing):
    rig.start(plugin_table())
    for error in ("one", "two", "two"):
        thing.raises["enter"] = OSError(error)
        rig.until(lambda: not thing.raises, 1_000)
    assert [line["error"] for line in rig.logged("a command failed")] == [
        "OSError('one')",
        "OSError('two')",
    ]
    thing.is_used = True
    rig.wait(20)
    assert rig.status()["problem"] == "OSError('two')"
    thing.is_used = False
    rig.wait(120)
    assert ("two" in rig.status()["reason"], rig.status()["next_step"]["in_s"] < 120) == (
        True,
        True,
    )
    rig.wait(200)
    for _ in range(2):
        thing.raises["wake"], thing.is_used = OSError("stuck"), True
        rig.wait(20)
        assert rig.status()["problem"] is None
        thing.is_used = False
        rig.wait(200)
    assert len(rig.logged("a command failed")) == 4


def test_an_update_is_a_copy_and_holds_only_what_is_new():
    records = Records(Contents(blank(), learned={"x": {}}))
    assert records.needs_write
    update = records.take_update(whole=False)
    records.driver["k"] = "later"
    assert (update.fields["driver"], update.learned, records.needs_write) == ({}, {}, False)


def test_the_marker_is_gone_before_a_write_that_leaves_it_off(storage, monkeypatch):
    marked = []
    monkeypatch.setattr(Database, "write", lambda *_: marked.append(storage.is_marked))
    for mark in (True, True, False):
        storage.write_store(one(), mark=mark, flush=False)
    assert (marked[1:], storage.is_behind) == ([True, False], False)


def test_a_store_that_was_replaced_is_not_written_blindly(storage, tmp_path):
    file = tmp_path / "state/governor.db"
    shutil.copy(file, tmp_path / "copy")
    (tmp_path / "copy").replace(file)
    assert not storage.write_store(one(), mark=True, flush=False)
    assert "was replaced" in storage.problems[0]


def test_a_new_store_that_cannot_be_made_has_nothing_to_wait_for(tmp_path):
    (tmp_path / "file").touch()
    assert not Storage(tmp_path / "file/state", None).start()["d"].is_partial


def test_a_backlog_without_its_marker_leaves_no_wear(storage, tmp_path):
    storage.write_backlog(one(wear=WEAR))
    storage._backlog.mark(False)
    storage.close()
    again = Storage(tmp_path / "state", tmp_path / "no/such/run")
    assert again.start()["d"].restart.wear is None
    again.close()


def test_the_exit_gives_up_on_a_device_that_will_not_be_handed_back(rig, thing):
    rig.start(plugin_table("command_timeout_s = 5"))
    rig.wait(200)
    rig.device().driver.release = lambda: asyncio.sleep(HOUR_S)
    rig.stop()
    assert (rig.loop.time(), len(rig.logged("the device could not be handed back"))) == (206, 1)


def test_the_exit_waits_ten_seconds_for_a_store_that_hangs(rig, monkeypatch):
    rig.start(table(kind="simulated"))
    monkeypatch.setattr(threads, "start", lambda call: Future())
    rig.stop()
    assert (rig.loop.time(), len(rig.logged("the last write did not finish"))) == (10, 1)


def test_a_step_that_is_held_anyway_asks_no_veto_and_no_drive(rig):
    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = drive = AtaDrive()
    rig.start(disk_table())
    rig.wait(10)
    sent = len(drive.cdbs)
    rig.service.keep_awake("d", True)
    rig.wait(200)
    assert len(drive.cdbs) == sent


def test_a_reader_makes_no_file_and_a_second_writer_is_refused(storage, tmp_path):
    with pytest.raises(sqlite3.OperationalError):
        Database.open(tmp_path / "none.db", create=False)
    with pytest.raises(GovernorError, match="another governor"):
        Storage(tmp_path / "state", None).start()


def test_a_database_that_is_no_store_is_not_taken_for_one(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE devices (device, saved)")
    with pytest.raises(GovernorError, match="damaged"):
        Database.open(tmp_path / "other.db", create=False)


def test_after_a_boot_only_the_uptime_has_surely_passed():
    assert Moment(boot_id="a", uptime_s=500).age_s(Moment(boot_id="b", uptime_s=200)) == 200


class Disks:
    is_held = False

    def could_be_woken(self):
        return self.is_held

    def are_busy(self):
        return False


@pytest.fixture
def writer(rig):
    storage = Storage(rig.folder / "state", rig.folder / "run")
    writer = Writer(storage, rig.clock, Disks(), lambda name, learned: None)
    task = rig.loop.create_task(writer.run())
    yield writer
    task.cancel()
    storage.close()


@pytest.mark.parametrize("was_written", [False, True])
def test_a_store_on_a_watched_disk_is_written_once_and_loses_its_marker(rig, writer, was_written):
    if was_written:
        rig.call(writer.write_ahead("d"))
    writer._disks.is_held, stamps = True, []
    for _ in range(3):
        stamps.append(writer._storage._stamp)
        rig.call(writer.write_ahead("d"))
    assert (stamps[0] != stamps[1] == stamps[2], writer._storage.is_marked) == (True, False)


def test_the_marker_is_set_only_by_a_write_that_leaves_no_news_out(rig, writer):
    rig.call(writer.write_ahead("a", "b"))
    writer._storage._store.mark(False)
    writer.records["b"].note_change()
    rig.call(writer.write_ahead("a"))
    assert (writer._storage.is_marked, writer.records["b"].needs_write) == (True, False)


def test_a_store_that_failed_is_not_opened_again_for_every_step(rig, writer, monkeypatch):
    rig.wait(HOUR_S)
    with failing(monkeypatch, OSError("full")):
        for _ in range(2):
            rig.call(writer.write_ahead("d"))
    for wait_s, is_open in ((5, False), (30, True)):
        rig.wait(wait_s)
        rig.call(writer.write_ahead("d"))
        assert writer._storage.is_open == is_open


def test_a_write_that_cannot_even_begin_loses_nothing(rig, writer, monkeypatch):
    monkeypatch.setattr(threads, "start", lambda call: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        rig.call(writer._to_store(["d"], mark=True, flush=False))
    assert writer.records["d"].needs_write


def test_wear_that_is_given_back_is_stored_soon(rig):
    rig.profile(disk(max_entries_per_day=9))
    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = AtaDrive(refuses_stops=True)
    rig.start(disk_table())
    rig.wait(140)
    rig.kill()
    rig.start()
    assert rig.status()["wear"][0]["left"] == 9


def test_the_last_write_goes_to_the_store_and_is_the_last(rig, writer):
    writer.records["d"].holds.is_switch_on = True
    rig.call(writer.close(may_wake=False))
    assert not rig.call(writer.write_ahead("d"))
    assert (list(read_memories(rig.folder / "state", rig.folder)), writer._storage.has_backlog) == (
        ["d"],
        False,
    )


def test_a_backlog_that_was_removed_is_not_mistaken_for_a_corrupt_one(storage):
    storage.write_backlog(one())
    (other := storage._backlog.path / "other").write_text("damaged" * 99)
    other.replace(storage._backlog.file)
    assert [storage.write_backlog(one()) for _ in range(2)] == [False, True]


def test_a_store_whose_file_alone_is_read_only_is_a_problem(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: path.is_dir())
    (storage := Storage(tmp_path, None)).start()
    assert storage.problems == [f"nothing is being saved in {tmp_path}: it is read-only"]
    storage.close()


def test_what_was_learned_is_brought_up_to_date_only_before_a_merge(rig, writer):
    filled = []
    writer._fill = lambda name, learned: filled.append(learned)
    rig.call(writer.write_ahead("d"))
    assert filled == [False]
    writer._storage._close_database()
    writer._storage._stamp = "another"
    rig.call(writer._reopen())
    assert filled == [False, True]


def test_a_folder_that_is_not_locked_gets_no_marker(tmp_path):
    (folder := Folder(tmp_path)).mark(True)
    assert (folder.is_marked, [*tmp_path.iterdir()]) == (False, [])


def test_a_corrupt_store_leaves_no_wear_even_beside_a_sound_backlog(tmp_path):
    first = Storage(tmp_path / "state", tmp_path / "run")
    first.start()
    first.write_backlog(one(wear=WEAR))
    first.close()
    (tmp_path / "state/governor.db").write_bytes(b"no database" * 100)
    second = Storage(tmp_path / "state", tmp_path / "run")
    assert second.start()["d"].restart.wear is None
    second.close()


def test_a_backlog_that_is_not_this_runs_is_left_out_of_the_store(tmp_path):
    storage = Storage(tmp_path / "state", tmp_path / "run")
    storage.start()
    foreign = Folder(backlog_path(tmp_path / "state", tmp_path / "run"))
    with closing(foreign.open()) as db:
        db.write({"d": Contents(blank(), [PeriodLog(1, 2, None, [])])}, None)
    foreign.unlock()
    assert storage.write_store(one(), mark=True, flush=False)
    storage.close()
    assert read_history(tmp_path / "state", tmp_path / "elsewhere", "d") == []


def test_with_no_runtime_folder_the_store_is_written_all_the_same(tmp_path):
    storage = Storage(tmp_path, None)
    storage.start()
    assert storage.write_store(one(), mark=True, flush=False)
    storage.close()


def test_the_log_names_the_folder_that_fails(rig):
    (rig.folder / "state").write_text("in the way")
    rig.start(table(kind="simulated"))
    assert rig.logged("governing on without the store")[0]["folder"] == str(rig.folder / "state")


def test_a_write_for_many_devices_lets_steps_in_between(rig, monkeypatch):
    async def note():
        turns.append(len(filled))

    turns, filled = [], []
    rig.start("".join(table(f"d{n}", kind="simulated") for n in range(40)))
    monkeypatch.setattr("governor.store.writer.let_others_run", note)
    monkeypatch.setattr(
        GovernedDevice, "fill_records", lambda self, learned: filled.append(self.name)
    )
    rig.call(rig.service.save(rig.service.names()))
    assert turns == [16, 32]
