"""Whatever is wrong with the store, what it held stays, and what comes since is added."""

import os
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import Future
from contextlib import closing

import pytest

from governor.core.units import DAY_S, HOUR_S
from governor.export.announcements import state
from governor.setup.check import shared_findings
from governor.store.database import Database
from governor.store.folder import backlog_path
from governor.system import threads
from tests.support.devices import disk_table, table
from tests.support.drives import AtaDrive
from tests.support.profiles import disk
from tests.support.project import need, need_root, sh
from tests.support.store_faults import failing, locked


@pytest.fixture(autouse=True)
def _disk(rig):
    rig.profile(disk(max_entries_per_day=27))
    rig.machine.add_disk("sda", "A", partitions=1)
    rig.drives["sda"] = AtaDrive()


def live(rig, periods, length_s=200):
    for _ in range(periods):
        rig.wait(length_s)
        rig.io("sda", "sda1")
    rig.wait(2)


def wear_left(rig, name="d"):
    return rig.status(name)["wear"][0]["left"]


def learned_again(weights):
    """What is learned again after a kill is learned without the prices of wear."""
    return pytest.approx(weights, abs=0.03)


def stored_periods(rig):
    with closing(Database.open(rig.folder / "state/governor.db", create=False)) as store:
        return len(store.periods("d"))


def backlog_of(rig):
    return backlog_path(rig.service.config.state_folder, rig.service.config.runtime_folder)


@pytest.mark.parametrize("restarts", [0, 2])
def test_a_store_that_is_locked_at_the_start_is_merged_once_it_opens(rig, restarts):
    # Rare draws stop it at once, or never.
    rig.start(disk_table("seed = 1\nprobe_interval_s = 600", policy="auto"))
    live(rig, 20, HOUR_S)
    before = rig.service.snapshot("d")
    rig.stop()
    with locked(rig):
        rig.start()
        for _ in range(restarts):
            live(rig, 1, 50)
            rig.stop()
            rig.start()
        live(rig, 1, HOUR_S)
        meanwhile = rig.service.snapshot("d")
        assert (meanwhile.lifetime["periods"], meanwhile.lifetime["spin_ups"]) == (restarts + 1, 0)
        assert "database is locked" in rig.problems()[0]
        assert state(meanwhile)["saved_kwh"] is None
    rig.wait(31)
    for _ in range(2):
        after = rig.service.snapshot("d")
        assert (after.lifetime["periods"], len(after.recent)) == (21 + restarts,) * 2
        assert after.lifetime["spin_ups"] == before.lifetime["spin_ups"]
        assert (after.weights, after.wakes) == (before.weights, before.wakes)
        assert (after.wear_left["standby"] > 0) == (not restarts)
        assert (rig.problems(), stored_periods(rig)) == ([], 21 + restarts)
        rig.stop()
        rig.start()
    assert not backlog_of(rig).exists()


def test_what_a_long_run_learned_without_the_store_outranks_the_little_in_it(rig):
    rig.start(disk_table(policy="auto"))
    live(rig, 5)
    rig.stop()
    with locked(rig):
        rig.start()
        live(rig, 12, 1_000)
        weights = rig.service.snapshot("d").weights
        rig.stop()
        rig.start()
    rig.wait(31)
    rig.stop()
    rig.start()
    assert rig.service.snapshot("d").weights == weights


def test_a_late_store_brings_back_the_switch_and_the_disk_behind_a_kernel_name(rig):
    rig.profile(disk())
    rig.start(disk_table(path="/dev/sda"))
    rig.service.keep_awake("d", True)
    rig.stop()
    rig.machine.remove_disk("sda")
    for name, serial in (("sda", "B"), ("sdb", "A")):
        rig.machine.add_disk(name, serial)
        rig.drives[name] = AtaDrive()
    with locked(rig):
        rig.start()
        rig.wait(200)
    rig.wait(HOUR_S)
    assert (rig.status()["keep_awake"], rig.drives["sda"].moves) == (True, [])
    rig.service.keep_awake("d", False)
    rig.wait(HOUR_S)
    assert (rig.drives["sda"].moves, rig.drives["sdb"].moves) == ([], ["standby"])


@pytest.mark.parametrize("journal", ["clean", "hot"])
def test_a_store_on_a_read_only_mount_resumes_whole(rig, journal):
    need_root()
    (folder := rig.folder / "state").mkdir()
    sh(need("mount"), "-t", "tmpfs", "none", folder)
    try:
        rig.start(disk_table())
        live(rig, 7)
        rig.stop()
        if journal == "hot":
            script = """import os, sqlite3; db = sqlite3.connect("governor.db")
db.execute("PRAGMA cache_size = 1"); db.execute("DELETE FROM periods")
db.execute("INSERT INTO devices VALUES ('x', zeroblob(9000000))"); os._exit(0)"""
            subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
            assert (folder / "governor.db-journal").exists()
        sh("mount", "-o", "remount,ro", folder)
        rig.start()
        live(rig, 2)
        assert "nothing is being saved" in rig.problems()[0]
        sh("mount", "-o", "remount,rw", folder)
        rig.wait(31)
        assert (rig.problems(), rig.status()["periods"], stored_periods(rig)) == ([], 9, 9)
    finally:
        sh("umount", "--lazy", folder)


def test_a_store_that_is_mounted_late_is_not_overwritten(rig):
    rig.start(disk_table(policy="auto"))
    live(rig, 7)
    rig.service.keep_awake("d", True)
    weights = rig.service.snapshot("d").weights
    rig.stop()
    (rig.folder / "state").rename(rig.folder / "real")
    rig.start()
    rig.wait(1_000)
    shutil.rmtree(rig.folder / "state")
    (rig.folder / "real").rename(rig.folder / "state")
    rig.wait(1_000)
    after = rig.service.snapshot("d")
    assert (after.weights, after.keep_awake, wear_left(rig) < 1) == (weights, True, True)
    assert (after.lifetime["periods"], stored_periods(rig)) == (7, 7)


@pytest.mark.parametrize("damage", ["deleted", "overwritten"])
def test_a_store_that_is_begun_anew_gets_every_device(rig, damage):
    rig.start(disk_table() + table("other", "speed = 50", kind="simulated"))
    live(rig, 9, 150)
    rig.wait(200)
    left, file = wear_left(rig), rig.folder / "state/governor.db"
    file.unlink() if damage == "deleted" else file.write_bytes(b"rubbish" * 9_999)
    rig.call(rig.service.save(["other"]))
    rig.wait(100)
    rig.kill()
    rig.start()
    assert (rig.status()["periods"], wear_left(rig)) == (9, pytest.approx(left, abs=0.1))


def test_a_full_runtime_folder_does_not_block_the_store(rig, monkeypatch):
    need_root()
    (runtime := rig.folder / "run").mkdir()
    sh(need("mount"), "-t", "tmpfs", "-o", "size=1m", "none", runtime)
    try:
        monkeypatch.setenv("RUNTIME_DIRECTORY", str(runtime))
        rig.start(disk_table())
        with locked(rig):
            live(rig, 2)
            rig.wait(40)
            with pytest.raises(OSError, match="No space"):
                (runtime / "filler").write_bytes(bytes(2**21))
            live(rig, 1)
        rig.wait(61)
        assert (stored_periods(rig), rig.problems()) == (3, [])
    finally:
        sh("umount", "--lazy", runtime)


def test_history_shows_a_backlog_that_has_no_store(rig):
    (rig.folder / "state").write_text("a file, not a folder")
    rig.start(disk_table())
    live(rig, 3)
    rig.wait(40)
    assert len(rig.history()) == 3


@pytest.mark.parametrize("backlog_too", [False, True])
@pytest.mark.parametrize("error", [sqlite3.OperationalError("disk is full"), ValueError("odd")])
def test_what_a_failed_write_held_is_written_later(rig, monkeypatch, error, backlog_too):
    rig.start(disk_table(policy="auto"))
    live(rig, 2)
    with failing(monkeypatch, error, backlog_too):
        live(rig, 6)
        rig.wait(HOUR_S)
        assert len(rig.problems()) == 1 + backlog_too
        assert str(error) in rig.problems()[0]
    weights = rig.service.snapshot("d").weights
    rig.wait(61)
    assert (rig.problems(), stored_periods(rig)) == ([], 8)
    rig.kill()
    rig.start()
    assert (rig.service.snapshot("d").weights, wear_left(rig) > 15) == (
        learned_again(weights),
        True,
    )


def test_a_failed_write_at_exit_loses_nothing_and_refills_nothing(rig, monkeypatch):
    rig.start(disk_table())
    with failing(monkeypatch, OSError("read-only")):
        live(rig, 6)
        left = wear_left(rig)
        rig.stop()
    rig.start()
    assert (stored_periods(rig), wear_left(rig)) == (6, pytest.approx(left))


def test_a_step_waits_while_the_store_hangs(rig, monkeypatch):
    rig.start(disk_table())
    hung, real = [], threads.start

    def start(call):
        if "Writer" not in call.__qualname__:
            return real(call)
        hung.append((call, Future()))
        return hung[-1][1]

    monkeypatch.setattr(threads, "start", start)
    rig.wait(HOUR_S)
    assert (rig.drives["sda"].moves, rig.status()["plan"][0]["guard"]["reason"]) == ([], "store")
    assert rig.problems()[0].startswith("the store has not answered for")
    monkeypatch.setattr(threads, "start", real)
    ((call, future),) = hung
    future.set_result(call())
    rig.wait(66)
    assert (rig.drives["sda"].moves, rig.problems()) == (["standby"], [])
    assert wear_left(rig) == pytest.approx(26, abs=0.03)


def test_a_name_that_is_cut_in_the_middle_of_a_character_is_stored(rig):
    rig.machine.add_cpu(0)
    rig.machine.add_process(1, b"init", read_bytes=0)
    rig.start(disk_table("name_processes = true"))
    rig.wait(200)
    rig.machine.add_process(11, "резервная-копия.sh".encode()[:15], 4_096, "/dev/sda")
    live(rig, 3)
    rig.stop()
    rig.start()
    assert rig.status()["wakes"][-1]["best_guess"].endswith("by резервн\ufffd")
    assert (stored_periods(rig), wear_left(rig) < 25) == (3, True)


def test_a_disk_whose_link_is_not_utf_8_is_stored_and_exported(rig):
    rig.machine.add_disk("sdb")
    rig.machine.link("by-id", os.fsdecode(b"usb-\xff"), "sdb")
    rig.start("discover = true")
    rig.wait(60)
    assert (rig.problems(), rig.metrics()("device_up", device="usb-\ufffd")) == ([], 1)


@pytest.mark.parametrize("how", ["reload", "restart", "by way of observing"])
def test_the_wear_follows_the_drive_through_renames(rig, how):
    rig.start(disk_table())
    for before, name in enumerate(("d", "new", "d", "newer")):
        if how == "by way of observing":
            rig.reload(disk_table(name=name, mode="observe"))
        text = disk_table(name=name, path="/dev/sda1" if name == "new" else "/dev/sda")
        if how == "restart":
            rig.stop()
        (rig.start if how == "restart" else rig.reload)(text)
        assert wear_left(rig, name) == pytest.approx(27 - 3 * before, abs=0.7)
        live(rig, 3, 150)


def test_two_drives_that_swap_names_gain_no_wear(rig):
    rig.machine.add_disk("sdb", "B")
    rig.drives["sdb"] = AtaDrive()
    rig.start(disk_table() + disk_table(name="e", path="/dev/sdb"))
    live(rig, 9, 150)
    rig.reload(disk_table(path="/dev/sdb") + disk_table(name="e"))
    assert wear_left(rig, "e") < 19


def test_an_old_name_does_not_empty_the_budget_at_every_boot(rig):
    rig.start(disk_table())
    live(rig, 30, 150)
    rig.reload("poll_interval_s = 60\n" + disk_table(name="new"))
    rig.wait(2 * DAY_S)
    rig.stop()
    rig.reboot()
    rig.start()
    assert wear_left(rig, "new") == 26  # It sleeps, and so owes one.


class TestOnAWatchedDisk:
    @pytest.fixture(autouse=True)
    def _asleep_changed_names(self, rig, _disk):
        rig.machine.mount("sda1", rig.folder)
        rig.start(disk_table(policy="auto"))
        live(rig, 6, 120)
        rig.wait(HOUR_S)
        assert (stored_periods(rig), rig.status()["state"]) == (0, "standby")

    @pytest.mark.parametrize("ending", ["stop", "kill"])
    def test_only_a_power_cut_loses_what_is_unwritten(self, rig, ending):
        before = rig.service.snapshot("d")
        getattr(rig, ending)()
        assert len(rig.history()) == 6
        rig.start()
        assert stored_periods(rig) == 0  # so the disk was not woken
        after = rig.service.snapshot("d")
        assert (after.weights, after.lifetime["periods"]) == (learned_again(before.weights), 6)
        assert after.wear_left == pytest.approx(before.wear_left)
        assert (len(after.recent), len(rig.history())) == (6, 6)

    def test_the_backlog_goes_along_with_the_next_io(self, rig):
        live(rig, 1)
        left = wear_left(rig)
        assert (stored_periods(rig), len(rig.history())) == (7, 7)
        rig.kill()
        rig.start()
        assert wear_left(rig) == pytest.approx(left)

    def test_the_exit_waits_for_the_disk_to_spin_up(self, rig, monkeypatch):
        def slowly(call):
            future = Future()
            rig.loop.call_later(12, lambda: future.set_result(call()))
            return future

        monkeypatch.setattr(threads, "start", slowly)
        rig.call(rig.service.stop(is_shutdown=True))
        assert stored_periods(rig) == 6

    def test_a_crash_before_the_backlog_is_removed_doubles_nothing(self, rig):
        shutil.copytree(backlog_of(rig), rig.folder / "copy")
        live(rig, 1)
        rig.kill()
        shutil.copytree(rig.folder / "copy", backlog_of(rig), dirs_exist_ok=True)
        rig.start()
        rig.wait(HOUR_S)
        live(rig, 1)
        assert (rig.status()["periods"], len(rig.periods())) == (8, 8)
        assert stored_periods(rig) == 8

    def test_a_backlog_does_not_outrank_a_store_that_has_moved_on(self, rig, monkeypatch):
        rig.stop()
        with monkeypatch.context() as patch:
            patch.setenv("RUNTIME_DIRECTORY", f"{os.environ['RUNTIME_DIRECTORY']}/other")
            rig.start()
            live(rig, 10, 50)
            weights = rig.service.snapshot("d").weights
            rig.stop()
        rig.start()
        assert (rig.service.snapshot("d").weights, wear_left(rig)) == (weights, 0)
        assert (rig.status()["periods"], len(rig.history())) == (10, 16)

    def test_a_backlog_that_cannot_be_read_is_left_for_the_next_run(self, rig):
        rig.stop()
        with locked(rig, backlog_of(rig)):
            rig.start()
        rig.wait(HOUR_S)
        rig.stop()
        rig.start()
        assert (rig.status()["periods"], len(rig.history())) == (6, 6)

    def test_a_backlog_that_is_removed_is_begun_again_with_every_device(self, rig):
        rig.reload(table("other", kind="simulated") + disk_table(policy="auto"))
        left = wear_left(rig)
        shutil.rmtree(backlog_of(rig))
        for _ in range(2):
            rig.call(rig.service.save(["other"]))
        rig.kill()
        rig.start()
        assert (wear_left(rig), rig.status()["periods"]) == (pytest.approx(left), 6)

    @pytest.mark.parametrize("reason", ["shutdown", "no backlog", "awake"])
    def test_the_exit_writes_the_store(self, rig, monkeypatch, reason):
        if reason == "no backlog":
            monkeypatch.setattr(rig.service.storage, "write_backlog", lambda _, fold: False)
        if reason == "awake":
            rig.call(rig.service.runners["d"].wake())
        periods, left = len(rig.periods()), wear_left(rig)
        rig.call(rig.service.stop(is_shutdown=reason == "shutdown"))
        rig.reboot()
        rig.start()
        assert (stored_periods(rig), wear_left(rig)) == (periods, pytest.approx(left))

    def test_a_backlog_that_another_user_laid_there_is_not_believed(self, rig):
        need_root()
        rig.kill()
        os.chown(backlog_of(rig), 12_345, -1)
        rig.start()
        assert (rig.status()["periods"], wear_left(rig)) == (0, 0)
        assert "belongs to another user" in rig.problems()[0]

    def test_a_corrupt_backlog_leaves_no_wear(self, rig):
        rig.kill()
        (backlog_of(rig) / "governor.db").write_bytes(b"rubbish" * 999)
        rig.start()
        assert (wear_left(rig), rig.problems()) == (0, [])

    def test_a_runtime_folder_on_the_same_disk_is_not_used(self, rig, monkeypatch):
        rig.stop()
        monkeypatch.setenv("RUNTIME_DIRECTORY", str(rig.folder / "run"))
        rig.start()
        live(rig, 2)
        assert not (rig.folder / "run").exists()


@pytest.mark.parametrize(
    ("filesystem", "source"), [("fuse.mergerfs", "1:2"), ("fuse.shfs", "shfs")]
)
def test_a_store_under_fuse_is_warned_of(rig, filesystem, source):
    rig.machine.mount(None, rig.folder, filesystem, source)
    rig.start(disk_table())
    (warning,) = shared_findings(rig.service.config, {})
    assert (warning.startswith(f"the store lies on {filesystem}"), rig.problems()) == (
        True,
        [warning],
    )
    rig.reload('[devices.d]\nkind = "simulated"')
    assert rig.problems() == []


def test_what_went_to_a_stand_in_joins_the_store_that_is_mounted_late(rig):
    def live(count):
        for _ in range(count):
            rig.wait(300)
            rig.io("sda")
        rig.wait(100)

    rig.start(disk_table(mode="observe"))
    live(7)
    rig.stop()
    (rig.folder / "state").rename(rig.folder / "real")
    rig.start()
    live(5)
    shutil.rmtree(rig.folder / "state")
    (rig.folder / "real").rename(rig.folder / "state")
    rig.wait(1_000)
    assert (rig.status()["periods"], len(rig.history())) == (12, 12)


def test_a_device_that_is_left_out_for_a_while_keeps_what_it_learned(rig):
    rig.machine.add_disk("sdb", "B")
    one = "poll_interval_s = 10\n" + disk_table(mode="observe")
    both = one + disk_table(name="e", path="/dev/sdb", mode="observe", policy="auto")
    rig.start(both)
    for _ in range(15):
        rig.wait(300)
        rig.io("sdb")
    rig.wait(20)
    weights = rig.service.snapshot("e").weights
    rig.stop()
    rig.machine.mount("sda", rig.folder)
    with locked(rig):
        rig.start(one)
        rig.wait(4_000)
        rig.stop()
    rig.start()
    rig.wait(4_000)
    rig.stop()
    rig.start(both)
    assert rig.service.snapshot("e").weights == weights
