import csv
import gzip
import json
import subprocess

import numpy as np
import pytest

import governor as api
from governor import Trace
from governor.replay.timeouts import best_timeout, frontier
from tests.support.profiles import IBM, as_toml, disk
from tests.support.project import GOVERNOR, ROOT, governor

TRACE = "start_s,idle_s,predicted_s\n0,50,50\n100,1000,1000\n85400,1000,0\n"


@pytest.fixture
def replay(tmp_path):
    (tmp_path / "t.csv").write_text(TRACE)
    (tmp_path / "p.toml").write_text(as_toml(disk()))
    return lambda *options: governor(
        "replay", "t.csv", "--profile", "p.toml", *options, cwd=tmp_path
    )


def test_json_is_keyed_by_the_policy_as_typed(replay):
    done = replay("--policy", "timeout:6e2", "--policy", "follow", "--predictor", "trace", "--json")
    assert json.loads(done.stdout) == {
        "rhythms": [],
        "periods": 3,
        "optimal_joules": 3_050,
        "policies": {
            "timeout:6e2": {
                "joules": pytest.approx(7_850),
                "ratio": pytest.approx(7_850 / 3_050),
                "entries": {"standby": 2},
            },
            "follow": {
                "joules": 6_650,
                "ratio": pytest.approx(6_650 / 3_050),
                "entries": {"standby": 1},
            },
        },
        "baseline": {
            "policy": "timeout:600",
            "joules": pytest.approx(7_850),
            "ratio": pytest.approx(7_850 / 3_050),
            "entries": {"standby": 2},
        },
    }


def test_the_table_shows_energy_ratio_spin_ups_and_the_best_timeout(replay, tmp_path):
    rows = [line.split() for line in replay("--plot", "plot.png").stdout.splitlines()]
    assert [row[0] for row in rows[4:8]] == ["timeout:600", "auto:600", "auto", "paper"]
    assert rows[4] == ["timeout:600", "(baseline)", "0.0909", "7,850.0", "J", "2.574", "2.0"]
    assert " ".join(rows[9]) == "timeout:0 (best in hindsight) 0.0376 3,250.0 J 1.066 3.0"
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_it_ends_with_a_verdict_against_a_baseline_that_no_guard_binds(replay, tmp_path):
    (tmp_path / "p.toml").write_text(as_toml(disk(not_before_s=500, recovery_s=12)))
    done = replay("--policy", "timeout:10s", "--baseline", "timeout:0.5m", "--min-idle", "1s")
    assert done.stdout.splitlines()[-5:] == [
        "Against timeout:0.5m, timeout:10s takes 95% more energy and 33% fewer spin-ups:",
        "  Power     0.0816 W against 0.0418 W",
        "  A year    0.7 kWh against 0.4 kWh, so 0.3 kWh more",
        "  Spin-ups  2.0 a day against 3.0",
        "  Waiting   24 s a day against 36 s",
    ]


def test_by_default_it_is_held_to_the_baselines_timeout(replay):
    policies = json.loads(replay("--baseline", "timeout:20m", "--json").stdout)["policies"]
    assert list(policies) == ["auto:1200", "auto", "paper", "timeout:600", "never"]


def test_a_gzipped_trace_on_standard_input():
    command = [*GOVERNOR, "replay", "-", "--profile", "ski", "--policy", "never", "--json"]
    done = subprocess.run(command, input=gzip.compress(b"1.5\n2\n"), capture_output=True)
    assert json.loads(done.stdout)["policies"]["never"]["joules"] == 3.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--policy", "psk"], "after the colon comes ρ"),
        (["--predictor", "noisy:-1"], "σ in seconds"),
        (["--profile", "none"], "no built-in profile"),
        (["--min-idle", "-1"], "--min-idle"),
        (["--min-idle", "5 weeks"], "--min-idle: '5 weeks' is not a duration"),
        (["--baseline", "timeout"], "like 600, 90s, 10m or 2h"),
        (["--plot", "no/such/folder.png"], "cannot write the figure"),
    ],
)
def test_bad_options_exit_with_2(replay, options, message):
    done = replay(*options)
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False)


@pytest.mark.parametrize("seed", range(5))
def test_no_timeout_beats_the_best_in_hindsight(seed):
    trace = Trace(np.random.default_rng(seed).lognormal(0, 1.5, 200).round(2))
    fixed = frontier(trace, IBM)
    names = [best_timeout(trace, IBM)[0], *(f"timeout:{s}" for s in np.geomspace(0.01, 100, 150))]
    joules = [score.joules for score in api.compare(trace, IBM, names).policies.values()]
    assert joules[0] == pytest.approx(fixed.joules.min())
    assert joules[0] <= min(joules) * 1.001


def test_the_best_timeout_respects_the_floor_and_the_budget():
    trace = Trace.of([300.0] * 100 + [9_000.0] * 3)
    assert best_timeout(trace, disk())[0] == "timeout:0"
    assert best_timeout(trace, disk(not_before_s=20))[0] == "timeout:20"
    assert best_timeout(trace, disk(max_entries_per_day=5))[0] == "timeout:300.1"


def test_under_a_budget_no_timeout_in_the_table_beats_the_best_in_hindsight():
    trace, profile = api.read_trace(ROOT / "configs/example-trace.csv"), api.load_profile("hdd-3.5")
    others = api.compare(trace, profile, [f"timeout:{s}" for s in (120, 300, 600, 900, 1_800)])
    cheapest = min(score.joules for score in others.policies.values())
    assert best_timeout(trace, profile, others.policies)[1].joules <= cheapest
    assert best_timeout(trace, profile)[1].joules <= cheapest * 1.01


def test_a_seed_repeats_a_run():
    lengths_s = np.random.default_rng(0).lognormal(5, 1, 200)
    runs = [
        api.compare(lengths_s, disk(max_entries_per_day=99), ["classic"], seed=s) for s in (1, 1, 2)
    ]
    assert runs[0] == runs[1] != runs[2]


def test_reproduce_writes_a_table_and_a_figure_for_each_experiment(tmp_path):
    (tmp_path / "nexus_log1_Made.txt").write_text("0.5\n9\n" * 20)
    options = ("--periods", 100, "--repeats", 1, "--nexus", tmp_path)
    assert governor("reproduce", "--out", tmp_path / "out", *options).returncode == 0
    assert [len(list(tmp_path.glob(f"out/*.{kind}"))) for kind in ("csv", "png")] == [8, 8]
    table = {
        row[0]: row[1:]
        for row in csv.reader((tmp_path / "out/combined.csv").read_text().splitlines())
    }
    assert (table["classic"], table["follow"][0]) == (["1.582"] * 10, "1.000")


def test_the_public_api_is_whole():
    assert [getattr(api, name).__name__ for name in api.__all__] == api.__all__


@pytest.mark.parametrize(
    "columns", [([0, 0],), ([],), ([-5, 9],), ([np.nan],), ([1, 2], [0]), ([1], None, [np.inf])]
)
def test_a_senseless_trace_is_refused(columns):
    with pytest.raises(api.InputError):
        api.compare(Trace(*columns), IBM, "never")
