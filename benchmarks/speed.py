"""How fast policies are planned and scored: `python -m benchmarks.speed`."""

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
from governor.devices.workloads import daily
from governor.replay.predictions import noisy
from governor.store.database import HISTORY_PERIODS
from tests.support.project import unpack_first_release

IBM, DISK = load_profile("ibm"), load_profile("hdd-3.5-epc")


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


RATE = """
import sys, time, governor
trace, profile = governor.read_trace(sys.argv[1]), governor.load_profile("hdd-3.5")
began_s = time.perf_counter()
governor.compare(trace, profile, [sys.argv[2]])
print(len(trace) / (time.perf_counter() - began_s))
"""


def against_first_release():
    """On a full store's worth of periods. It takes a clone, for the release's code."""
    with tempfile.TemporaryDirectory() as folder:
        unpack_first_release(Path(folder))
        periods = list(islice(daily(Random(1), 0), HISTORY_PERIODS))
        trace = Path(folder, "full.csv")
        np.savetxt(trace, periods, "%.3f", ",", header="start_s,idle_s", comments="")

        def python(where, *arguments):
            return subprocess.check_output([sys.executable, *arguments], cwd=where)

        rows = []
        for name, where, policy in (("first release", folder, "auto"), ("now", ".", "auto:600")):
            rate = max(float(python(where, "-c", RATE, trace, policy)) for _ in range(3))
            whole_s = seconds(python, where, "-m", "governor", "replay", trace, "--profile=hdd-3.5")
            rows.append([name, policy, f"{rate:,.0f}", f"{whole_s:.1f}"])
    header = ["code", "policy", "periods a second", "the default replay, seconds"]
    print_table(f"{HISTORY_PERIODS:,} periods under hdd-3.5", header, rows)


if __name__ == "__main__":
    parts = {
        "throughput": throughput,
        "scaling": scaling,
        "commands": whole_commands,
        "release": against_first_release,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
