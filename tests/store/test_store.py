import random
import shutil
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from governor import GovernorError, read_trace
from governor.core.units import DAY_S, HOUR_S
from governor.store import database
from governor.store.database import Database
from tests.support.profiles import as_toml, disk
from tests.support.project import governor, need, need_root, sh, wait_for

DEVICE = '[devices.d]\nkind = "simulated"\nprofile = "disk.toml"\nworkload = "random"\nseed = 1\n'
EAGER = DEVICE + 'policy = "timeout:0"\n'


def wear_left(rig):
    return rig.status()["wear"][0]["left"]


@pytest.fixture
def used(rig):
    """A service that has run for half a day with a wear budget."""
    rig.profile(disk(max_entries_per_day=20))
    rig.start("poll_interval_s = 10\n" + DEVICE)
    rig.wait(DAY_S / 2)
    return rig


def test_a_restart_keeps_what_was_learned_the_wear_the_totals_and_the_history(used):
    before = used.service.snapshot("d")
    used.stop()
    used.start()
    after = used.service.snapshot("d")
    assert after.weights == before.weights
    assert after.wear_left == pytest.approx(before.wear_left)
    assert after.lifetime == pytest.approx(before.lifetime)
    assert [record[:3] for record in after.recent] == [record[:3] for record in before.recent]
    assert after.running.predicted_s == before.running.predicted_s
    assert used.metrics()("energy_joules_total") == 0


def test_a_changed_profile_keeps_the_history_and_the_wear(used):
    periods, left = used.periods(), wear_left(used)
    used.stop()
    used.start(DEVICE.replace("disk.toml", "hdd-3.5-epc"))
    assert used.periods() == periods
    assert used.status()["wear"][1] == {
        "state": "standby",
        "left": left + 27 - 20,
        "per_day": 27,
    }


def test_what_would_have_been_saved_never_counts_as_saved(rig):
    rig.machine.add_disk("sda")
    text = '[devices.d]\nkind = "disk"\npath = "/dev/sda"\nprobe = false\n'
    rig.start(text)
    rig.wait(HOUR_S)
    would_have = rig.status()["saved_joules"]["always_on"]
    rig.reload(text + 'mode = "control"\npolicy = "never"\ncommands = "ata"')
    assert rig.status()["saved_joules"]["always_on"] == 0 < would_have


def test_a_kill_loses_at_most_half_a_minute_of_history(used):
    ends_s = [record.start_s + record.idle_s for record in used.service.snapshot("d").recent]
    old_enough = sum(end_s < used.clock.wall_s() - 41 for end_s in ends_s)
    used.kill()
    assert len(used.history()) >= old_enough > 20


@pytest.mark.parametrize("trouble", ["none", "wall clock", "reboot", "corrupt", "failing writes"])
def test_a_crash_loop_cannot_refill_the_budget(rig, monkeypatch, trouble):
    def fail(*_):
        raise sqlite3.OperationalError("database or disk is full")

    rig.profile(disk(max_entries_per_day=5))
    entries = 0
    for run in range(12):
        rig.start(EAGER)
        with monkeypatch.context() as patch:
            if trouble == "failing writes":
                patch.setattr(Database, "write", fail)
            rig.wait(1_200)
        entries += rig.metrics()("state_entries_total")
        rig.kill()
        if trouble == "wall clock":
            rig.clock.wall_offset_s += 400 * DAY_S
        elif trouble == "reboot":
            rig.clock.boot_id, rig.clock.uptime_offset_s = f"boot {run}", -rig.loop.time()
        elif trouble == "corrupt":
            (rig.folder / "state/governor.db").write_bytes(b"rubbish" * 999)
    assert 1 <= entries <= 5


def test_time_spent_stopped_counts_towards_the_day_after_which_entries_come_back(used):
    lefts = []
    for stopped_s in (DAY_S / 2 - 60, DAY_S / 2 + 120):
        used.stop()
        used.wait(stopped_s)
        used.start()
        lefts.append(wear_left(used))
    assert lefts == [0, 20]


@pytest.mark.parametrize(
    "damage", ["overwritten", "emptied", "cut short", "a page zeroed", "a bad record"]
)
def test_a_corrupt_store_is_moved_aside_and_never_deleted(used, damage):
    used.stop()
    path = used.folder / "state/governor.db"
    data = path.read_bytes()
    if damage == "a bad record":
        with closing(sqlite3.connect(path)) as db, db:
            db.execute("UPDATE devices SET saved = '{'")
    else:
        spoilt = {"overwritten": b"x" * 5_000, "emptied": b"", "cut short": data[:9_000]}
        path.write_bytes(spoilt.get(damage, data[:4_096] + bytes(4_096) + data[8_192:]))
    damaged = path.read_bytes()
    used.start()
    used.wait(HOUR_S)
    assert Path(used.logged("starting a new store")[0]["moved_to"]).read_bytes() == damaged
    assert used.history()


def test_a_newer_format_is_refused_and_left_alone(used):
    used.stop()
    with closing(sqlite3.connect(path := used.folder / "state/governor.db")) as db:
        db.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(GovernorError, match="has format 99"):
        used.start()
    assert path.read_bytes() == before


def test_the_history_is_bounded(rig, monkeypatch):
    monkeypatch.setattr(database, "HISTORY_PERIODS", 25)
    rig.start(DEVICE + "speed = 1000")
    rig.wait(100)
    latest = rig.periods()[-25:]
    rig.stop()
    assert [round(record.idle_s) for record in rig.history()] == latest


def test_the_real_process_survives_kills_at_any_moment(daemon):
    (daemon.folder / "disk.toml").write_text(as_toml(disk(max_entries_per_day=4)))
    (daemon.folder / "t.txt").write_text("0.02\n")
    busy = '[devices.busy]\nkind = "simulated"\nspeed = 1e5\n'
    limited = EAGER.replace('workload = "random"', 'trace = "t.txt"\nrepeat = true')
    steps, rng = 0, random.Random(0)
    for _ in range(6):
        daemon.start(f'log_level = "debug"\n{busy}{limited}')
        time.sleep(rng.uniform(0, 0.15))
        daemon.stop(signal.SIGKILL)
        assert not daemon.logged("starting a new store")
        steps += sum(line["device"] == "d" for line in daemon.logged("step"))
    assert 1 <= steps <= 4


def test_history_prints_a_trace_that_replay_reads(daemon):
    daemon.start('[devices."a b"]\nkind = "simulated"\nspeed = 1e5\nseed = 1')
    wait_for(lambda: daemon.status("a b")["periods"] > 20)
    daemon.stop()
    daemon.start()  # its clock starts again, so the history runs backwards there
    wait_for(lambda: daemon.metrics()("idle_period_seconds_count") > 5)
    daemon.stop()
    history = governor("history", "a b", "--config", daemon.config).stdout
    (daemon.folder / "h.csv").write_text(history)
    trace = read_trace(daemon.folder / "h.csv")
    stored = daemon.history("a b")
    assert trace.idle_s == pytest.approx([record.idle_s for record in stored], abs=1e-5)
    assert (
        governor(
            "replay", "-", "--profile", "hdd-3.5", "--predictor", "trace", input=history
        ).returncode
        == 0
    )
    wrong = governor("history", "a c", "--config", daemon.config)
    assert (wrong.returncode, "did you mean 'a b'" in wrong.stderr) == (2, True)


def test_a_second_daemon_on_the_same_store_is_refused(daemon):
    daemon.start("")
    for command in ("run", "restore"):
        second = governor(command, "--config", daemon.config)
        assert (second.returncode, "another governor is using" in second.stderr) == (1, True)


@pytest.mark.parametrize("options", ["ro", "size=4k"], ids=["read-only", "full"])
def test_a_disk_that_takes_no_writes_does_not_stop_the_governing(daemon, options):
    need_root()
    (folder := daemon.folder / "state").mkdir()
    sh(need("mount"), "-t", "tmpfs", "-o", options, "none", folder)
    try:
        daemon.start('[devices.d]\nkind = "simulated"\nspeed = 1e4\nseed = 1')
        wait_for(lambda: daemon.status()["spin_ups"] > 2)
        assert "nothing is being saved" in governor("status", "--url", daemon.url).stdout
        assert len(daemon.logged("governing on without the store")) == 1
        sh("mount", "-o", "remount,rw,size=9m", folder)
        periods = daemon.status()["periods"]
        assert daemon.stop() == 0
        assert len(daemon.history()) >= periods
    finally:
        sh("umount", "--lazy", folder)


def test_saving_resumes_in_a_folder_that_was_removed(used):
    shutil.rmtree(used.folder / "state")
    used.wait(HOUR_S)
    assert used.history()
