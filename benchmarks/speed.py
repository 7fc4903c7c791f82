"""How fast policies are planned and scored: `python -m benchmarks.speed [SECTION]`."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from random import Random

import numpy as np

from benchmarks import print_table
from governor import Trace, compare, load_profile
from governor.core.controller import Controller
from governor.core.policies import make_policy
from governor.core.policies.base import Outlook
from governor.devices.workloads import daily, heavy_tailed
from governor.replay.predictions import noisy
from governor.store.database import HISTORY_PERIODS
from tests.support.project import ROOT, sh

IBM, DISK = load_profile("ibm"), load_profile("hdd-3.5-epc")
"""This is the last one whose replay went period by period."""


def uniform(count):
    return np.random.default_rng(0).uniform(0, 8, count)


def seconds(work, *arguments):
    """The best of three."""
    times_s = []
    for _ in range(3):
        began_s = time.perf_counter()
        work(*arguments)
        times_s.append(time.perf_counter() - began_s)
    return min(times_s)


def replayed(name, lengths_s, profile=IBM):
    compare(Trace(lengths_s), profile, [name], predictor="noisy:2")


def looped(name, lengths_s):
    policy = make_policy(name, IBM)
    for guess_s, length_s in zip(noisy(lengths_s, 2, 0).tolist(), lengths_s.tolist(), strict=True):
        curve = policy.curve(outlook := Outlook(guess_s))
        curve.cost(length_s)
        curve.entries(length_s)
        policy.learn(outlook, length_s)


def throughput():
    rows, lengths_s = [], uniform(10_000)
    for name in ("rho-mu:1.1", "paper", "auto"):
        loop_s, replay_s = seconds(looped, name, lengths_s), seconds(replayed, name, lengths_s)
        guarded_s = seconds(replayed, name, lengths_s * 100, DISK)
        rates = [f"{10_000 / each_s:,.0f}" for each_s in (loop_s, replay_s, guarded_s)]
        rows.append([name, *rates[:2], f"{loop_s / replay_s:.1f}", rates[2]])
    header = ["policy", "per-period loop", "replay", "ratio", "replay under a wear budget"]
    print_table("Periods a second, four states", header, rows)


def scaling():
    rows = []
    for name in ("paper", "auto"):
        tenfold = seconds(replayed, name, uniform(30_000)) / seconds(replayed, name, uniform(3_000))
        year_s, hour_s = (
            seconds(replayed, name, np.full(3_000, s)) for s in (31_536_000.0, 3_600.0)
        )
        controller = Controller(DISK, make_policy(name, DISK), seed=0)
        decisions_s = []
        for index, length_s in enumerate(uniform(4_000) * 100):
            began_s = time.perf_counter()
            controller.begin(index * 900.0, index * 900.0, length_s)
            decisions_s.append(time.perf_counter() - began_s)
            controller.end(length_s)
        median_ms, slow_ms = np.percentile(decisions_s[2_000:], [50, 99]) * 1e3
        rows.append(
            [name, f"{tenfold:.1f}", f"{year_s / hour_s:.2f}", f"{median_ms:.2f}", f"{slow_ms:.2f}"]
        )
    header = [
        "policy",
        "10× the periods",
        "years over hours",
        "decision, median ms",
        "99th percentile",
    ]
    print_table("Ratios of time", header, rows)


def command(*arguments):
    began_s = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "governor", *arguments], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return [f"{time.perf_counter() - began_s:.0f}", f"{usage.ru_maxrss * 1024 / 1e6:.0f}"]


def whole_commands():
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(trace := Path(folder, "million.txt"), uniform(1_000_000), "%.4f")
        rows = [
            [
                "`replay`, a million periods, the default policies",
                *command("replay", trace, "--profile", "ibm"),
            ],
            ["`reproduce`", *command("reproduce", "--out", folder)],
        ]
    print_table("Whole commands", ["command", "seconds", "peak MB"], rows)


def polled(rng, local_s):
    """Something reads the disk every 10 s, and now and then leaves a long gap."""
    at_s = 0.0
    while True:
        length_s = rng.lognormvariate(7.5, 1) if rng.random() < 0.01 else rng.gauss(9, 0.05)
        yield at_s, length_s
        at_s += length_s + 1


def seldom_used(rng, local_s):
    """Nearly every period is long enough for a stop, so that no work can be left out."""
    at_s = 0.0
    while True:
        length_s = rng.lognormvariate(7.8, 1)
        yield at_s, length_s
        at_s += length_s + rng.uniform(1, 60)


def replay_seconds(trace, cores):
    began_s = time.perf_counter()
    arguments = ("-m", "governor", "replay", trace, "--profile=hdd-3.5")
    sh(sys.executable, *arguments, cwd=ROOT, preexec_fn=lambda: os.sched_setaffinity(0, cores))
    return time.perf_counter() - began_s


def default_replay():
    """Time it on full stores."""
    rows, cores = [], os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "full.csv")
        for workload in (daily, polled, heavy_tailed, seldom_used):
            periods = list(islice(workload(Random(1), 0), HISTORY_PERIODS))
            np.savetxt(trace, periods, "%.3f", ",", header="start_s,idle_s", comments="")
            alone_s, all_s = (replay_seconds(trace, on) for on in ({min(cores)}, cores))
            figures = (alone_s, all_s, alone_s / all_s)
            rows.append([workload.__name__, *(f"{figure:.1f}" for figure in figures)])
    header = ["store", "seconds on one core", "on all", "ratio"]
    print_table(f"The default replay of {HISTORY_PERIODS:,} periods under hdd-3.5", header, rows)


SECTIONS = {
    "throughput": throughput,
    "scaling": scaling,
    "commands": whole_commands,
    "replay": default_replay,
}

if __name__ == "__main__":
    if not SECTIONS.keys() >= set(sys.argv[1:]):
        sys.exit(f"the sections are {', '.join(SECTIONS)}")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
