"""Dumps of stores that releases wrote. Each must open, whole, in every later release."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from governor.store.folder import backlog_path
from governor.why.advice import ATIME
from tests.released import second_release
from tests.support.drives import AtaDrive
from tests.support.profiles import disk

MEDIA = '[devices.media]\nkind = "disk"\npath = "/dev/sda"\nprofile = "disk.toml"\n'
CORRECTED = {
    "/overview/summaries/0/timeout_s": 600.0,
    "/devices/media/wear/0/left": 1,
    "/devices/spare/wear/0/left": 18,
    "/why/media/replayed_asleep_share": 0.4170796,
    "/why/media/possible_asleep_share": 0.9995955,
    "/why/media/avoidable_joules_per_day": 208_587.0,
    "/why/media/sources/0/joules_per_day": 208_587.0,
    "/why/media/sources/0/advice": ATIME,
    "/why/spare/replayed_asleep_share": 0.9908313,
    "/why/spare/possible_asleep_share": 0.9908313,
    "/why/spare/avoidable_joules_per_day": 0.0,
    "/why/spare/sources/0/order": 1,
    "/why/spare/sources/1/order": 2,
    "/why/spare/sources/1/is_avoidable": False,
    "/why/spare/sources/1/joules_per_day": 0.0,
}
"""Two spellings of one timeout are the same timeout.
A wear budget has whole entries, which come back a day after each spin-up and not bit by bit.
What has happened once is not projected, and a timer is priced as if it had always run."""
SENTENCES = ("/verdict", "/now", "/trouble")
"""These are for people, and may be worded anew. The figures behind them are compared."""


def restore(dump, folder):
    folder.mkdir()
    with closing(sqlite3.connect(folder / "governor.db")) as db:
        db.executescript(Path(__file__).with_name(dump).read_text())


def lay_out(rig, dump):
    restore(dump, rig.folder / "state")
    (rig.folder / "state/wear-is-recorded").touch()
    rig.profile(disk(max_entries_per_day=20))


def test_format_1_keeps_what_was_learned(rig):
    lay_out(rig, "format-1-learned.sql")
    rig.start("""[devices.d]\nkind = "simulated"\nprofile = "disk.toml"\nworkload = "random"
        seed = 1\nkeep_awake = ["00:00-24:00"]""")
    status = rig.status()
    assert (status["periods"], len(rig.periods())) == (10, 10)
    assert status["wear"][0]["left"] == 12  # It has stored 12.92.
    assert status["leading_expert"] == {
        "name": "learned:pooled",
        "weight": pytest.approx(0.946, abs=1e-3),
    }
    assert status["predicted_s"] == pytest.approx(44.33, abs=1e-2)


@pytest.mark.parametrize(("mode", "totals"), [("observe", (1, 1323.5)), ("control", (3, 2873))])
def test_format_1_keeps_a_disks_totals_wakes_and_identity(rig, mode, totals):
    lay_out(rig, "format-1-devices.sql")
    for name, serial in (("sda", "B"), ("sdb", "A")):
        rig.machine.add_disk(name, serial)
        rig.drives[name] = AtaDrive()
    for _ in range(2):  # also once this release has written it
        rig.start(f'{MEDIA}mode = "{mode}"')
        status = rig.status("media")
        assert (status["periods"], status["estimated_joules"]["governed"]) == totals
        assert (status["details"]["disk"], len(status["wakes"])) == ("sdb", 3)
        assert status["wear"][0]["left"] == 17  # It has stored 17.34.
        assert rig.periods("media") == [501, 300, 50, 700]
        rig.stop()


def test_format_1_knows_which_device_was_left_asleep(live_rig, tmp_path):
    lay_out(live_rig, "format-1-devices.sql")
    live_rig.start(f"""[devices.lamp]\nkind = "command"\nprofile = "disk.toml"\nmode = "control"
        activity = ["echo", "busy"]\nenter.standby = ["true"]\nwake = ["touch", "{tmp_path}/on"]""")
    live_rig.until((tmp_path / "on").exists)


@pytest.fixture
def killed(rig, thing):
    """Release fb8fa57 has just been killed, and has left a store and a backlog."""
    second_release.set_up(rig)
    config = rig.config(second_release.configuration())
    restore("fb8fa57-store.sql", config.state_folder)
    restore(
        "fb8fa57-backlog.sql", backlog := backlog_path(config.state_folder, config.runtime_folder)
    )
    (backlog / "wear-is-recorded").touch()
    rig.stall(second_release.KILLED_S)
    for drive in rig.drives.values():
        drive.state = "standby"
    return rig


def leaves(value, path=""):
    if not (value and isinstance(value, dict | list)):
        return {path: value or None if isinstance(value, dict | list) else value}
    items = (
        value.items() if isinstance(value, dict) else [("length", len(value)), *enumerate(value)]
    )
    return {p: leaf for key, inner in items for p, leaf in leaves(inner, f"{path}/{key}").items()}


def rows_in(file):
    """Return what a store holds, but for the stamp, which every write changes."""
    with closing(sqlite3.connect(file)) as db:
        tables = ("periods", "uses", "learned")
        rows = {table: set(db.execute(f"SELECT * FROM {table}")) for table in tables}
        return rows | {name: json.loads(text) for name, text in db.execute("SELECT * FROM devices")}


def test_the_second_releases_store_and_backlog_give_the_answers_that_it_gave(killed):
    released = leaves(json.loads(Path(__file__).with_name("fb8fa57-answers.json").read_text()))
    killed.start(second_release.configuration())
    killed.wait(15)
    answers = leaves(second_release.answers(killed))
    released = {path: leaf for path, leaf in released.items() if not path.endswith(SENTENCES)}
    released |= CORRECTED
    assert {path: answers.get(path, "gone") for path in released} == pytest.approx(released)


def test_the_second_releases_sleeping_device_is_woken(killed, thing):
    thing.state, thing.is_used = "standby", True
    killed.start(second_release.configuration())
    assert thing.state == "idle"


def test_devices_that_are_not_configured_are_written_back_as_the_second_release_left_them(killed):
    config = killed.config("")
    store = config.state_folder / "governor.db"
    stored = rows_in(store)
    backlog = rows_in(backlog_path(config.state_folder, config.runtime_folder) / "governor.db")
    killed.start("")
    killed.stop()
    written = rows_in(store)
    for name in second_release.NAMES:
        assert leaves(backlog[name]).items() <= leaves(written[name]).items()
    for table in ("periods", "uses"):
        assert stored[table] < written[table]
        assert len(written[table]) == len(stored[table]) + len(backlog[table])
    latest = {row[:3]: row for row in (*stored["learned"], *backlog["learned"])}
    assert written["learned"] == set(latest.values())
