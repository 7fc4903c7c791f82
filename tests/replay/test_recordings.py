"""Against the authors' results and real traces. benchmarks/ runs every row and seed."""

import numpy as np
import pytest

from benchmarks import recordings as bench
from governor import compare, load_profile, read_trace
from governor.traces.options import ReadOptions
from tests.support.project import recordings

pytestmark = pytest.mark.external


def test_the_papers_results_are_reproduced():
    data = recordings()
    rows = [
        r for r in bench.published_rows(data) if r["predictor"] in ("noisy:0", "noisy:4", "share:4")
    ]
    assert len(rows) > 80
    for row in rows:
        for reference in bench.references(row):
            seeds = 10 if row["policy"] == "follow" else 1
            assert bench.ratio_at(data, row, row["policy"], seeds) == pytest.approx(
                reference, abs=0.025
            ), row


def test_auto_is_no_worse_than_the_papers_published_results():
    data = recordings()
    for row in bench.published_rows(data):
        if row["policy"] == "paper" and row["predictor"] in ("noisy:1", "share:-4"):
            assert bench.ratio_at(data, row, "auto", 1) <= float(row["published"]) + 0.01, row


def test_auto_stays_near_the_optimum_on_real_traces():
    ceilings = (1.23, 1.18, 1.14, 1.20, 1.03, 1.17, 1.38, 1.32, 1.42)
    data, ratios = recordings(), []
    for name, ceiling in zip(bench.REAL_TRACES, ceilings, strict=True):
        ratios.append(compare(*bench.real_trace(data, name), ["auto"]).policies["auto"].ratio)
        assert ratios[-1] <= ceiling, name
    assert bench.geometric_mean(ratios) <= 1.20


@pytest.mark.parametrize("timeout_s", [600, 1_800])
def test_auto_t_beats_the_timeout_on_real_traces_and_keeps_its_promise(timeout_s):
    data, ratios = recordings(), []
    profile = load_profile(data / "profiles/disk-floor.toml")
    for name in bench.AGAINST_TIMEOUT:
        ours, theirs = bench.against_timeout(data, name, profile, timeout_s)
        assert ours.entries["standby"] <= theirs.entries["standby"] + 5, name
        assert ours.joules <= theirs.joules + 5 * 3.5 * timeout_s, name
        ratios.append(ours.joules / theirs.joules)
    assert bench.geometric_mean(ratios) <= 0.84


def test_auto_comes_close_to_the_best_use_of_a_wear_budget():
    data, ratios = recordings(), []
    profile = load_profile(data / "profiles/disk-wear.toml")
    for name in bench.WEEK_LONG:
        trace, _ = bench.real_trace(data, name)
        score = compare(trace, profile, ["auto"]).policies["auto"]
        assert score.entries["standby"] <= 27 * np.ceil(trace.span_days())
        ratios.append(score.joules / bench.offline_joules(trace, profile))
    assert bench.geometric_mean(ratios) <= 1.22


@pytest.mark.parametrize(
    ("sample", "trace"),
    [("msr_cambridge.csv", "disk_msr_wdev_1"), ("common_log_format.log", "web_smallsite_2004")],
)
def test_a_real_log_gives_the_periods_that_were_extracted_from_it(sample, trace):
    found_s = read_trace(recordings() / "formats" / sample).idle_s
    expected_s = bench.real_trace(recordings(), trace)[0].idle_s
    assert len(found_s) > 50
    assert found_s == pytest.approx(expected_s[: len(found_s)], abs=1e-3)


@pytest.mark.parametrize(
    ("sample", "options", "periods"),
    [
        ("azure_llm.csv", {}, 5),
        ("hd-idle.log", {}, 3),
        ("blkparse.txt", {"min_idle_s": 0.1}, 3),
        ("ftrace_cpu_idle_tracecmd.txt", {"device": "0"}, 74),
        ("ftrace_cpu_idle_systrace.txt", {"device": "0"}, 18),
    ],
)
def test_the_other_real_samples_are_recognised(sample, options, periods):
    assert len(read_trace(recordings() / "formats" / sample, ReadOptions(**options))) == periods
