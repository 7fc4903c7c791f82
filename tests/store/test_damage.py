"""A worn SD card returns erased sectors as 0xFF. What can be read is kept, and saving goes on."""

import json
import math
import sqlite3
import stat
from contextlib import closing
from random import Random

import pytest

from governor.cli.machine import show_history
from governor.export.json_text import to_json
from governor.export.page import render_overview
from governor.export.status import render_status
from tests.support.devices import disk_table
from tests.support.store_faults import locked
from tests.support.truth import add_drive, use

DISK = "poll_interval_s = 30\n" + disk_table(
    'probe_interval_s = "1h"', policy="auto:600", profile="hdd-3.5"
)
PERIODS = 300


def live(rig, periods):
    for number in range(periods):
        rig.wait(3_000 if number % 50 == 1 else 60)
        use(rig, "sda")
    rig.wait(61)


@pytest.fixture
def store(rig):
    add_drive(rig)
    rig.start(DISK)
    live(rig, PERIODS)
    rig.stop()
    return rig.folder / "state/governor.db"


def erase(file, text):
    data = file.read_bytes()
    assert text in data
    file.write_bytes(data.replace(text, b"\xff" * len(text), 1))


def test_a_damaged_use_costs_that_use_alone_and_the_owner_is_told(rig, store):
    erase(store, b'["read"')
    damaged = store.read_bytes()
    rig.start()
    status = rig.status()
    assert (status["periods"], len(rig.history()), status["wear"][0]["left"]) == (
        PERIODS,
        PERIODS,
        21,
    )
    assert len(rig.device().records.history.uses) == PERIODS
    assert store.with_suffix(".db.corrupt-1").read_bytes() == damaged
    for render in (render_status, render_overview):
        (problem,) = json.loads(rig.call(render(rig.service)))["problems"]
        assert "the store was damaged" in problem
        assert problem.endswith("governor.db.corrupt-1")


@pytest.mark.parametrize("length", [64, 512])
def test_damage_to_the_schema_is_no_later_release_and_refills_no_budget(rig, length):
    add_drive(rig)
    rig.start(DISK)
    live(rig, 3)
    rig.cut_power()
    file = rig.folder / "state/governor.db"
    data, offsets = file.read_bytes(), range(2_550, 4_096 - length, 7 if length > 64 else 47)
    for offset in offsets:
        file.write_bytes(data[:offset] + b"\xff" * length + data[offset + length :])
        (file.parent / "wear-is-recorded").touch()
        rig.start()
        assert rig.status()["wear"][0]["left"] in (26, 0), offset
        rig.cut_power()


def test_a_damaged_record_keeps_its_other_keys_but_no_wear(rig, store):
    erase(store, b'"changes": [[')
    rig.start()
    assert (rig.status()["periods"], len(rig.history())) == (PERIODS, PERIODS)
    rig.wait(7_200)
    assert "the record of its wear budget of 27 a day was lost" in rig.status()["reason"]


def test_a_damaged_record_in_a_store_that_opens_late_leaves_no_wear_either(rig, store):
    erase(store, b'"came_back_s": {')
    with locked(rig):
        rig.start()
    rig.wait(120)
    assert (rig.status()["periods"], rig.status()["wear"][0]["left"]) == (PERIODS, 0)


def test_what_was_learned_is_dropped_if_it_holds_no_numbers(rig, store):
    with closing(sqlite3.connect(store)) as db, db:
        (doubles,) = db.execute("SELECT doubles FROM learned WHERE name = 'pool'").fetchone()
        db.execute(
            "UPDATE learned SET doubles = ? WHERE name = 'pool'", [b"\xff" * 8 + doubles[8:]]
        )
    rig.start()
    live(rig, 30)
    assert 0 <= rig.status()["forecast"]["chance"] <= 1


def test_a_store_that_has_lost_its_first_sector_keeps_its_history(rig, store):
    store.write_bytes(b"\xff" * 512 + store.read_bytes()[512:])
    rig.start()
    assert (rig.status()["periods"], len(rig.history())) == (PERIODS, PERIODS)


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_wherever_a_stretch_is_erased_saving_goes_on(rig, store, ending):
    rig.start()
    live(rig, 30)
    getattr(rig, ending)()
    sound, rng, kept = store.read_bytes(), Random(0), []
    for at in range(0, len(sound), len(sound) // 40 // 512 * 512):
        for file in store.parent.glob("*.corrupt-*"):
            file.unlink()
        erased = b"\xff" * rng.choice([16, 512, 4_096])
        store.write_bytes((sound[:at] + erased + sound[at + len(erased) :])[: len(sound)])
        rig.reboot()
        rig.start()
        kept.append(len(rig.history()))
        live(rig, 2)
        json.loads(rig.call(render_status(rig.service)), parse_constant=pytest.fail)
        assert not [problem for problem in rig.problems() if "damaged file" not in problem], at
        rig.stop()
        assert len(rig.history()) == kept[-1] + 2, at
    assert sum(kept) > 0.85 * PERIODS * len(kept)


def test_damage_under_a_running_daemon_is_mended_too(rig, store):
    rig.start()
    data = store.read_bytes()
    with store.open("r+b") as file:
        file.write(b"\xff" * 100 + data[100:4_096] + b"\xff" * 4_096)
    live(rig, 30)
    rig.kill()
    rig.start()
    assert (rig.status()["periods"], len(rig.history())) == (PERIODS + 30, PERIODS + 30)


def test_history_prints_what_can_be_read_and_changes_nothing(rig, store, capsys):
    erase(store, b'"standby"]]')
    damaged = store.read_bytes()
    show_history("d", rig.folder / "governor.toml")
    printed = capsys.readouterr()
    assert printed.out.count("\n") >= PERIODS
    assert "is damaged" in printed.err
    assert store.read_bytes() == damaged


def test_json_has_null_for_what_is_no_number():
    assert (
        to_json({"a": [math.nan, -math.inf, 1.5], "b": "NaN"})
        == '{"a": [null, null, 1.5], "b": "NaN"}'
    )


def test_the_store_is_private_even_if_a_release_has_left_it_open(rig, store):
    assert stat.S_IMODE(store.parent.stat().st_mode) == 0o700
    store.chmod(0o644)
    rig.start()
    live(rig, 1)
    (buffer,) = rig.service.config.runtime_folder.glob("governor-buffer-*")
    assert [stat.S_IMODE(file.stat().st_mode) for file in (store, buffer)] == [0o600] * 2
