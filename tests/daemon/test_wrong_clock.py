"""A machine with no clock of its own boots with a wrong one, which is set some minutes later."""

import os
import shutil
import sys

import numpy as np
import pytest

import governor as api
from governor.cli.machine import show_history
from governor.core.units import DAY_S, HOUR_S, YEAR_S
from governor.history.order import in_order
from tests.support.devices import disk_table
from tests.support.project import need, need_root, sh
from tests.support.rig import MONDAY_S
from tests.support.truth import add_drive, use

DISK = "poll_interval_s = 60\n" + disk_table(
    'probe_interval_s = "1h"', policy="auto:600", profile="hdd-3.5"
)
WRONG_BY_S = {
    "1970": -MONDAY_S,
    "a year behind": -YEAR_S,
    "a week behind": -7 * DAY_S,
    "30 min behind": -1_800,
    "ten years ahead": 10 * YEAR_S,
}


def hourly_timer(rig, hours):
    for _ in range(hours):
        rig.wait(HOUR_S)
        use(rig, "sda")
    rig.wait(120)


def boot(rig, wrong_by_s, wrong_for_hours=0):
    rig.clock.wall_offset_s += wrong_by_s
    rig.start(DISK)
    rig.wait(120)
    use(rig, "sda")
    hourly_timer(rig, wrong_for_hours)
    rig.clock.wall_offset_s -= wrong_by_s


def replayed_hours(rig, capsys):
    show_history("d", rig.folder / "governor.toml")
    (file := rig.folder / "history.csv").write_text(capsys.readouterr().out)
    return api.read_trace(file).span_days() * 24


@pytest.mark.parametrize("wrong", WRONG_BY_S)
def test_a_day_of_history_outlives_such_a_boot(rig, capsys, wrong):
    add_drive(rig)
    rig.start(DISK)
    hourly_timer(rig, 24)
    rig.stop()
    rig.reboot()
    boot(rig, WRONG_BY_S[wrong])
    hourly_timer(rig, 1)
    why, page = rig.why(), rig.page()
    assert why["watched_s"] / HOUR_S == pytest.approx(25, abs=0.2)
    assert why["sources"][0]["every_s"] == pytest.approx(HOUR_S, rel=0.01)
    assert len(page["changes"]) > 45
    assert len(page["wakes_s"]) in (23, 24, 25)
    assert replayed_hours(rig, capsys) == pytest.approx(25, abs=0.2)


@pytest.mark.parametrize("wrong", WRONG_BY_S)
def test_what_a_first_boot_has_seen_moves_with_the_clock(rig, capsys, wrong):
    add_drive(rig)
    boot(rig, WRONG_BY_S[wrong], wrong_for_hours=22)
    hourly_timer(rig, 3)
    page = rig.page()
    assert rig.why()["watched_s"] / HOUR_S == pytest.approx(25, abs=0.2)
    assert replayed_hours(rig, capsys) == pytest.approx(25, abs=0.2)
    assert len(page["changes"]) > 45
    assert all(0 < page["now_s"] - wake["at_s"] < 11 * HOUR_S for wake in page["wakes"])
    assert "since 5 January" in page["summary"]["verdict"]
    assert "24 spin-ups a day" in page["summary"]["verdict"]


@pytest.mark.parametrize("wrong", ["1970", "a year behind", "a week behind"])
@pytest.mark.parametrize("is_set_before_the_start", [False, True])
def test_a_boot_whose_clock_is_never_set_is_no_week_off(rig, wrong, is_set_before_the_start):
    add_drive(rig)
    rig.start(DISK)
    hourly_timer(rig, 24)
    rig.stop()
    rig.reboot()
    rig.clock.wall_offset_s += WRONG_BY_S[wrong]
    rig.start()
    hourly_timer(rig, 30)
    rig.stop()
    rig.reboot()
    rig.clock.wall_offset_s -= WRONG_BY_S[wrong]
    boot(rig, 0 if is_set_before_the_start else WRONG_BY_S[wrong])
    hourly_timer(rig, 3)
    assert rig.page()["summary"]["figures"]["spin_ups_a_day"] == pytest.approx(24, abs=1.5)


@pytest.mark.parametrize("seed", range(30))
def test_a_stretch_that_was_never_set_right_is_put_back_in_its_place(seed):
    rng = np.random.default_rng(seed)
    gaps_s = rng.uniform(10, 5_000, 99)
    true_s = MONDAY_S + np.append(0, gaps_s.cumsum())
    first = rng.integers(0 if seed % 2 else 25, 60)
    stored_s = true_s.copy()
    stored_s[first : first + rng.integers(1, 20)] += (
        -MONDAY_S if seed % 2 else rng.choice([-1, 1]) * YEAR_S
    )
    assert in_order(stored_s, gaps_s) == pytest.approx(true_s, abs=1e-3)


@pytest.mark.external
def test_local_time_follows_a_change_of_the_machines_zone(tmp_path):
    need_root()
    zone = shutil.copy("/usr/share/zoneinfo/UTC", tmp_path / "zone")
    os.utime(zone, (0, 0))  # The C library tells a change by the second in which it was made.
    script = """import shutil, sys
from governor.system.clock import local_s
before_s = local_s(1e9)
shutil.copy("/usr/share/zoneinfo/Asia/Tokyo", sys.argv[1])
print(local_s(1e9) - before_s)"""
    # The mount is private, so the machine's own zone stays as it is.
    private = [need("unshare"), "-m", "sh", "-c", 'mount --bind "$0" /etc/localtime && "$@"', zone]
    environment = {name: value for name, value in os.environ.items() if name != "TZ"}
    assert float(sh(*private, sys.executable, "-c", script, zone, env=environment)) == 9 * HOUR_S
