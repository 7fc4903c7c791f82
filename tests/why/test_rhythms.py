import json

import numpy as np
import pytest

from benchmarks.planted import SPAN_S, human_use, rates, start_and_stop, timer, writer
from governor import read_trace
from governor.core.rhythms import find_rhythms
from governor.core.rhythms.standards import AMONG_OTHERS
from tests.support.project import ROOT, governor, recordings

WITH_RHYTHM = {"disk_hplajw_0": 1_800, "disk_hplajw_1": 1_800, "disk_msr_wdev_1": 14_400}


def intervals(times_s, span_s=SPAN_S):
    return [rhythm.every_s for rhythm in find_rhythms(np.sort(times_s), span_s)]


def test_the_recorded_rhythms_are_found_and_none_where_people_make_the_load():
    for path in (recordings() / "traces").glob("*.csv"):
        if not path.stem.startswith("flash"):  # a phone, with timers that nobody has listed
            trace = read_trace(path)
            found_s = intervals(trace.timeline_s() + trace.idle_s, trace.span_days() * 86_400)
            expected_s = [WITH_RHYTHM[path.stem]] if path.stem in WITH_RHYTHM else []
            assert found_s == pytest.approx(expected_s, rel=0.01), path.stem


@pytest.mark.parametrize(
    "planted_s", [[60], [900], [3_600], [14_400], [600, 900], [300, 3_600], [47, 1_234]]
)
def test_timers_among_peoples_use_are_found_at_their_true_intervals(planted_s):
    rng = np.random.default_rng(len(planted_s) + planted_s[0])
    times_s = np.concatenate([human_use(rng), *(timer(rng, each) for each in planted_s)])
    assert intervals(times_s) == pytest.approx(planted_s, rel=0.02)


def test_peoples_use_alone_has_no_rhythm():
    counts = rates(range(0, 80, 4))
    assert (counts["without"], counts["without, false"]) == (20, 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_timer_that_starts_late_in_the_week_is_found_and_cleared_in_time(seed):
    to_find, to_clear = start_and_stop(seed, is_named=True)
    assert to_find <= 20
    assert to_clear <= 10


@pytest.mark.parametrize("filesystem", ["ext4", "XFS", "btrfs"])
@pytest.mark.parametrize("is_named", [True, False])
def test_a_writer_has_its_own_interval_and_the_flushes_none(filesystem, is_named):
    assert [writer(seed, filesystem, is_named) for seed in (1, 2, 4, 10)] == [(True, False)] * 4


def test_a_timer_that_has_nearly_lasted_is_not_taken_for_its_multiple():
    for count in range(240, 320, 4):
        times_s = 18_000 + 20.0 * np.arange(count)
        found = find_rhythms(times_s, times_s[-1] + 20, AMONG_OTHERS, poll_s=2)
        assert [rhythm.every_s for rhythm in found] == [20]


@pytest.mark.parametrize("times_s", [[], [5.0], [5.0] * 50, [0, 1e9], [0, 100, 200]])
def test_too_little_has_no_rhythm(times_s):
    assert intervals(np.array(times_s, dtype=float), 300) == []


def test_replay_tells_of_a_timer_and_its_price():
    command = (
        "replay",
        ROOT / "configs/example-trace.csv",
        "--profile=hdd-3.5",
        "--policy=auto:600",
    )
    (rhythm,) = json.loads(governor(*command, "--json").stdout)["rhythms"]
    assert (round(rhythm["every_s"]), rhythm["count"]) == (3_600, 97)
    assert 7 * 400 < rhythm["joules_per_day"] < 50_000
    assert "every 1 h (97 times)" in governor(*command).stdout
