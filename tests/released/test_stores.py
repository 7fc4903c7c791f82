"""Dumps of stores that releases wrote. Each must open, whole, in every later release."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.drives import AtaDrive
from tests.support.profiles import disk

MEDIA = '[devices.media]\nkind = "disk"\npath = "/dev/sda"\nprofile = "disk.toml"\n'


def lay_out(rig, dump):
    (rig.folder / "state").mkdir()
    (rig.folder / "state/wear-is-recorded").touch()
    with closing(sqlite3.connect(rig.folder / "state/governor.db")) as db:
        db.executescript(Path(__file__).with_name(dump).read_text())
    rig.profile(disk(max_entries_per_day=20))


def test_format_1_keeps_what_was_learned(rig):
    lay_out(rig, "format-1-learned.sql")
    rig.start("""[devices.d]\nkind = "simulated"\nprofile = "disk.toml"\nworkload = "random"
        seed = 1\nkeep_awake = ["00:00-24:00"]""")
    status = rig.status()
    assert (status["periods"], len(rig.periods())) == (10, 10)
    assert status["wear"][0]["left"] == pytest.approx(12.92, abs=0.01)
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
        assert status["wear"][0]["left"] == pytest.approx(17.34, abs=0.01)
        assert rig.periods("media") == [501, 300, 50, 700]
        rig.stop()


def test_format_1_knows_which_device_was_left_asleep(live_rig, tmp_path):
    lay_out(live_rig, "format-1-devices.sql")
    live_rig.start(f"""[devices.lamp]\nkind = "command"\nprofile = "disk.toml"\nmode = "control"
        activity = ["echo", "busy"]\nenter.standby = ["true"]\nwake = ["touch", "{tmp_path}/on"]""")
    live_rig.until((tmp_path / "on").exists)
