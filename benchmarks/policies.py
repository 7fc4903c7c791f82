"""`auto` on real traces, under wear and under attack: `python -m benchmarks.policies DATA`."""

import sys
from pathlib import Path

import numpy as np

from benchmarks import print_table
from benchmarks.adversaries import AIMS, against_adversary, hostile_traces
from benchmarks.recordings import REAL_TRACES, WEEK_LONG, geometric_mean, offline_joules, real_trace
from governor import Trace, compare, load_profile
from governor.core.profile import unguarded


def with_means(rows):
    return [*rows, ["geometric mean", *map(geometric_mean, np.array([r[1:] for r in rows]).T)]]


def on_real_traces(data):
    policies = ["timeout:600", "envelope", "paper", "auto"]
    rows = []
    for name in REAL_TRACES:
        scores = compare(*real_trace(data, name), policies).policies.values()
        rows.append([name, *(score.ratio for score in scores)])
    print_table("Cost over the optimum", ["trace", *policies], with_means(rows))


def under_wear(data):
    profile = load_profile(data / "profiles/disk-wear.toml")
    runs = {
        "auto": ("auto", profile),
        "timeout:600, no budget": ("timeout:600", unguarded(profile)),
    }
    rows, ratios = [], []
    for name in WEEK_LONG:
        trace, _ = real_trace(data, name)
        scores = [compare(trace, each, [policy]).policies[policy] for policy, each in runs.values()]
        ratios.append([score.joules / offline_joules(trace, profile) for score in scores])
        a_day = (score.entries["standby"] / trace.span_days() for score in scores)
        rows.append([name, *(f"{r:.2f} ({n:.0f})" for r, n in zip(ratios[-1], a_day, strict=True))])
    rows.append(["geometric mean", *map(geometric_mean, np.array(ratios).T)])
    print_table("Over the best offline choice (spin-ups a day)", ["trace", *runs], rows)


def under_attack(periods=5_000):
    columns = []
    for profile in map(load_profile, ("ski", "ibm")):
        column = {}
        for name, (lengths_s, predicted_s) in hostile_traces(profile, periods).items():
            replay = compare(
                Trace(lengths_s, None, predicted_s), profile, ["auto"], predictor="trace"
            )
            column[name] = replay.policies["auto"].ratio
        for aim in AIMS:
            joules, optimal = against_adversary(profile, aim, periods)
            column[f"an adversary after the {aim}"] = joules / optimal
        joules, optimal = against_adversary(profile, "worst ratio", periods, shortest=1e-4)
        column["the first, allowed lengths of t₁/10,000"] = (
            f"{joules / optimal:.3f} ({joules:.1f} J against {optimal:.1f} J)"
        )
        columns.append(column)
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print_table(f"auto over {periods:,} hostile periods", ["against", "ski", "ibm"], rows)


if __name__ == "__main__":
    on_real_traces(Path(sys.argv[1]))
    under_wear(Path(sys.argv[1]))
    under_attack()
