"""What a later release has stored is carried along or refused, and never taken for damage."""

import json
import math
import shutil
import sqlite3
import sys
from contextlib import closing

import pytest

from governor import GovernorError
from governor.core.units import HOUR_S
from governor.history.device import RECENT_PERIODS
from governor.history.hours import Rest
from governor.store import format, shapes
from governor.store.database import Contents, Database
from governor.store.folder import backlog_path
from tests.support.devices import table
from tests.support.project import ROOT, sh
from tests.support.store_faults import locked

DEVICE = table(kind="simulated", policy="auto:10m", keys='workload = "random"\nseed = 1')
NOVELTIES = {
    "a longer tally": "json_insert(saved, '$.days.simulated.total[#]', 1)",
    "a longer wake": "json_insert(saved, '$.wakes[0][#]', 'more')",
    "a wake with names": """json_set(saved, '$.wakes[0]',
        json('{"at_s": 1, "state": "standby", "best_guess": null, "joules": 4}'))""",
    "no object": "'[]'",
    "longer credits": """json_insert(saved, '$.credits."control:600"[#]', 1)""",
    "a key in the wear": "json_set(saved, '$.wear.entries_s', json('[1]'))",
    "a key in the days": "json_set(saved, '$.days.simulated.zone', 'CET')",
    "another type": "json_set(saved, '$.keep_awake', json('{\"until\": 5}'))",
}
UNKNOWN = {name: f"UPDATE devices SET saved = {edit}" for name, edit in NOVELTIES.items()} | {
    "a longer cause": """UPDATE uses SET cause = '["read", null, null, false, null, false, 7]'""",
    "other steps": """UPDATE periods SET steps = '[{"at": 1.0, "state": "standby"}]'""",
    "another kind of array": """UPDATE learned SET shape = '{"sizes": [3], "type": "f4"}'""",
    "another column": "ALTER TABLE periods ADD COLUMN joules",
    "a renamed column": "ALTER TABLE devices RENAME COLUMN saved TO fields",
    "a renamed table": "ALTER TABLE periods RENAME TO stretches",
}
OLD_ODD_PERIOD = f"""INSERT INTO periods
    WITH RECURSIVE old(n) AS (SELECT {RECENT_PERIODS} UNION SELECT n - 1 FROM old WHERE n > 0)
    SELECT 'd', -n, -n, 1, NULL, iif(n < {RECENT_PERIODS}, '[]', '[[1, "standby", 2]]') FROM old"""
"""This period lies before those that a daemon keeps in memory."""
LATER_KEY = """UPDATE devices SET saved = json_set(saved, '$.jobs', json('{"é": [1, null]}'))"""


@pytest.fixture
def file(rig):
    """A daemon has run for some hours, has stopped, and has left this store."""
    rig.start("poll_interval_s = 10\n" + DEVICE)
    rig.wait(3 * HOUR_S)
    rig.stop()
    return rig.folder / "state/governor.db"


def run_sql(file, statement):
    with closing(sqlite3.connect(file)) as db, db:
        return db.execute(statement).fetchall()


def stored(file):
    return json.loads(run_sql(file, "SELECT saved FROM devices")[0][0])


@pytest.mark.parametrize("novelty", UNKNOWN)
def test_an_unknown_shape_stops_the_start_and_is_left_alone(rig, file, novelty):
    run_sql(file, UNKNOWN[novelty])
    before = file.read_bytes()
    with pytest.raises(GovernorError, match=r"governor\.db has .* upgrade governor"):
        rig.start()
    assert file.read_bytes() == before
    assert sorted(each.name for each in file.parent.iterdir()) == [
        "governor.db",
        "wear-is-recorded",
    ]


@pytest.mark.parametrize("novelty", UNKNOWN)
def test_an_unknown_shape_in_a_store_that_opens_late_is_reported_and_left_alone(rig, file, novelty):
    run_sql(file, UNKNOWN[novelty])
    before = file.read_bytes()
    with locked(rig):
        rig.start()
    rig.wait(HOUR_S)
    assert "upgrade governor" in rig.problems()[0]
    rig.stop()
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    "statement", [*UNKNOWN.values(), OLD_ODD_PERIOD, "CREATE TABLE jobs (at_s)"]
)
def test_an_unknown_shape_in_the_backlog_is_reported_and_left_alone(rig, file, statement):
    config = rig.service.config
    (folder := backlog_path(config.state_folder, config.runtime_folder)).mkdir()
    run_sql(backlog := shutil.copy(file, folder / "governor.db"), statement)
    before, periods = backlog.read_bytes(), stored(file)["lifetime"]["simulated"]["periods"]
    rig.start()
    rig.wait(HOUR_S)
    assert "upgrade governor" in rig.problems()[0]
    rig.stop()
    assert backlog.read_bytes() == before
    assert stored(file)["lifetime"]["simulated"]["periods"] > periods


def test_an_unknown_shape_in_an_old_period_is_carried_along(rig, file):
    run_sql(file, OLD_ODD_PERIOD)
    before = run_sql(file, "SELECT * FROM periods")
    rig.start()
    rig.wait(HOUR_S)
    rig.stop()
    assert set(before) < set(run_sql(file, "SELECT * FROM periods"))


@pytest.mark.parametrize("way", ["at the start", "late", "through the backlog"])
def test_an_unknown_key_and_an_unknown_table_are_carried_along(rig, file, way):
    run_sql(file, LATER_KEY)
    run_sql(file, "CREATE TABLE jobs AS SELECT 7")
    periods = stored(file)["lifetime"]["simulated"]["periods"]
    if way == "late":
        with locked(rig):
            rig.start()
    else:
        rig.start()
    if way == "through the backlog":
        with locked(rig):
            rig.wait(HOUR_S)
            rig.kill()
            rig.start()
    rig.wait(HOUR_S)
    rig.stop()
    assert stored(file)["lifetime"]["simulated"]["periods"] > periods
    assert stored(file)["jobs"] == {"é": [1, None]}
    assert run_sql(file, "SELECT * FROM jobs") == [(7,)]


def test_a_damaged_period_does_not_cost_what_was_learned(rig, file):
    learned = run_sql(file, "SELECT * FROM learned ORDER BY owner, name")
    run_sql(file, "UPDATE periods SET steps = '[[1' WHERE number = 1")
    rig.start()
    rig.stop()
    assert len(rig.logged("starting a new store")) == 1
    assert run_sql(file, "SELECT * FROM learned ORDER BY owner, name") == learned


LATER_RELEASE = """
import sys
from pathlib import Path
from governor.history.tally import Tally
from governor.store.storage import Storage
storage = Storage(Path(sys.argv[1]), None)
records = storage.start()["d"]
days = records.history.calendar.days["simulated"]
days.add(Tally(new_figure=2), max(days.by_day) * 86_400, 0)
assert storage.write_store({"d": records.take_update(whole=True)}, mark=True, flush=False)
print(days.total.new_figure, days.by_day[max(days.by_day)].new_figure)
"""


def test_a_new_field_of_tally_is_stored_and_outlives_a_release_without_it(rig, file, tmp_path):
    shutil.copytree(ROOT / "governor", tmp_path / "governor")
    tally = tmp_path / "governor/history/tally.py"
    tally.write_text(
        tally.read_text().replace("    asleep_s:", "    new_figure: float = 0.0\n    asleep_s:")
    )
    total = stored(file)["days"]["simulated"]["total"]

    assert sh(sys.executable, "-c", LATER_RELEASE, file.parent, cwd=tmp_path) == "2.0 2.0\n"
    assert stored(file)["days"]["simulated"]["total"] == total
    rig.start()
    rig.wait(HOUR_S)
    rig.stop()
    assert sh(sys.executable, "-c", LATER_RELEASE, file.parent, cwd=tmp_path) == "4.0 4.0\n"


def test_any_name_and_any_number_can_be_stored(tmp_path):
    name = b"caf\xe9".decode(errors="surrogateescape")
    fields = format.blank() | {"driver": {name: name}, "lifetime": {"control": {"x": math.inf}}}
    with closing(Database.open(tmp_path / "governor.db", create=True)) as database:
        database.write({"d": Contents(fields)}, "stamp", must_fold=True)
        again = database.devices()["d"]
    assert again["driver"] == {"caf\ufffd": "caf\ufffd"}
    assert again["lifetime"] == {"control": {"x": math.inf}}


def test_a_row_that_has_grown_in_memory_is_not_written():
    wake = {"at_s": 1, "state": "standby", "best_guess": None, "more": 1}
    with pytest.raises(ValueError, match=r"wakes\.0\.more"):
        format.encode(format.blank() | {"wakes": [wake]})


def test_an_hour_has_no_field_that_would_go_unstored():
    assert set(Rest._fields) == set(shapes.HourRow._fields)
