"""What `why` costs: one answer, and a crowd of viewers of the real daemon."""

import os
import tempfile
import threading
import time
from contextlib import suppress
from http.client import HTTPException
from itertools import cycle, pairwise
from pathlib import Path
from random import Random

import psutil

from benchmarks import print_table
from governor import load_profile
from governor.core.units import DAY_S
from governor.history.uses import Cause, Use, Uses
from governor.why.question import Question
from governor.why.replays import Governing
from governor.why.report import answer
from tests.support.daemon import Daemon, fetch
from tests.support.project import governor

WEEK_S = 7 * DAY_S
DISKS, VIEWERS, VIEWING_S = 24, 12, 90.0


def week(intervals_s, is_named):
    """Return the uses of some timers, among 3,000 at random."""
    rng = Random(1)
    events = [(rng.random() * WEEK_S, "user") for _ in range(3_000)]
    for every_s in intervals_s:
        first_s = rng.random() * every_s
        events += [(first_s + n * every_s, f"job {every_s}") for n in range(int(WEEK_S / every_s))]
    pairs = pairwise(sorted(events))
    return [(at_s, at_s - last_s, who * is_named or None) for (last_s, _), (at_s, who) in pairs]


def cpu_seconds(rows):
    uses = Uses(Use(at, 0, idle, False, Cause("read", "sda", who, True)) for at, idle, who in rows)
    question = Question("d", Governing(load_profile("hdd-3.5"), "auto:600"), uses)
    began_s = time.process_time()
    answer(question)
    return time.process_time() - began_s


def one_answer():
    rows = []
    for intervals_s in ((60, 300, 1_800, 3_600), (900,)):
        weeks = (week(intervals_s, is_named) for is_named in (True, False))
        named_s, unnamed_s = (min(cpu_seconds(uses) for _ in range(3)) for uses in weeks)
        rows.append(
            [len(intervals_s), *(f"{x:.2f}" for x in (named_s, unnamed_s, unnamed_s / named_s))]
        )
    print_table("One disk's week", ["timers", "CPU seconds, named", "unnamed", "ratio"], rows)


def viewers():
    table = """[devices.d{}]\nkind = "simulated"\nworkload = "evenings"\npolicy = "auto:600"
        history_s = "3d"\nwakers = [{{who = "backup", every_s = 1200}}]\n"""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RUNTIME_DIRECTORY"] = folder
        daemon = Daemon(Path(folder)).start("".join(map(table.format, range(DISKS))))
        try:
            time.sleep(20)
            alone, crowded = (share_of_a_core(daemon, count) for count in (0, VIEWERS))
            began_s = time.monotonic()
            governor("why", "--config", daemon.config)
            took_s = time.monotonic() - began_s
        finally:
            daemon.stop()
    header = ["share of a core, alone", f"with {VIEWERS} viewers", "the command, seconds"]
    print_table(f"{DISKS} disks", header, [[f"{alone:.1%}", f"{crowded:.1%}", f"{took_s:.0f}"]])


def share_of_a_core(daemon, viewer_count):
    """Each viewer asks again as soon as it is answered."""
    process, until_s = psutil.Process(daemon.process.pid), time.monotonic() + VIEWING_S

    def view(first):
        for number in cycle([*range(first, DISKS), *range(first)]):
            if time.monotonic() > until_s:
                return
            with suppress(OSError, HTTPException):  # The daemon's stop cuts the last ones off.
                fetch(f"{daemon.url}/api/why?name=d{number}")

    before_s = sum(process.cpu_times()[:2])
    for first in range(viewer_count):
        threading.Thread(target=view, args=[2 * first], daemon=True).start()
    time.sleep(VIEWING_S)
    return (sum(process.cpu_times()[:2]) - before_s) / VIEWING_S


if __name__ == "__main__":
    one_answer()
    viewers()
