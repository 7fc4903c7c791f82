"""What suspending the host saves, and what watching it costs: `python -m benchmarks.host`.

The month runs the real service, with its checks, on a made-up server whose clock alone is
suspended. The footprint observes this machine, and autosuspend's command for a suspend is `true`.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from bisect import bisect_left, bisect_right
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from random import Random

import numpy as np
import psutil
import pytest

from benchmarks import print_table
from benchmarks.footprint import running, usage
from governor.core.units import DAY_S, HOUR_S, KWH_JOULES
from governor.daemon.logs import configure_logs
from governor.devices.host.jobs import Job
from governor.devices.workloads import evenings
from governor.system import threads
from tests.support.project import sh
from tests.support.rig import MONDAY_S, Rig, VirtualLoop, at_once
from tests.support.tower import tower_on

MONTH_S, SEEDS = 30 * DAY_S, (1, 2, 3)
IDLE_WATTS, SUSPENDED_WATTS, RESUME_JOULES = 23, 2, 2_500
TIMEOUT_S, DISK_TIMEOUT_S, LOOK_S = 1_200, 600, 15
BACKUP_S, SCRUB_S = 900, 2 * HOUR_S
WINDOW_S = 300

AUTOSUSPEND = """[general]
interval = 30
idle_time = 900000
suspend_cmd = true
wakeup_cmd = true
woke_up_file = {folder}/woke
lock_file = {folder}/lock
[check.ActiveConnection]
enabled = true
ports = 22,445,8096
[check.NetworkBandwidth]
enabled = true
interfaces = {card}
threshold_send = 1e9
threshold_receive = 1e9
[check.Load]
enabled = true
threshold = 999
[check.Users]
enabled = true
host = nobody
[check.Processes]
enabled = true
processes = snapraid
"""
"""The interval is that of Debian's file. No check finds use, since that would skip the others."""


class Household:
    """People come mostly in the evening. cron backs up each night, and a timer scrubs weekly."""

    def __init__(self, seed):
        periods = list(takewhile(lambda p: p[0] < MONTH_S, evenings(Random(seed), MONDAY_S)))
        ends_s = [start_s + length_s for start_s, length_s in periods]
        self.visits = list(zip(ends_s, [start_s for start_s, _ in periods[1:]], strict=False))
        backups = [(day * DAY_S + 3 * HOUR_S, BACKUP_S) for day in range(30)]
        self.scrubs_s = [day * DAY_S + 5 * HOUR_S for day in range(6, 30, 7)]
        jobs = [*backups, *((at_s, SCRUB_S) for at_s in self.scrubs_s)]
        self.jobs = sorted((at_s, at_s + length_s) for at_s, length_s in jobs)

    def row(self, sleeps):
        """Judge any list of suspends by the same rules. A disk stops after ten idle minutes."""
        asleep_s = sum(min(woke_s, MONTH_S) - slept_s for slept_s, woke_s in sleeps)
        joules = IDLE_WATTS * MONTH_S - (IDLE_WATTS - SUSPENDED_WATTS) * asleep_s
        jobs = [job for job in self.jobs if not is_within(sleeps, job[0])]
        met = sum(is_within(sleeps, at_s) for at_s, _ in self.visits)
        uses = sorted([*self.visits, *jobs, *((woke_s, woke_s) for _, woke_s in sleeps)])
        slept_s, spin_ups, used_s = [each for each, _ in sleeps], 0, 0.0
        for at_s, until_s in uses:
            was_off = bisect_left(slept_s, at_s - LOOK_S) > bisect_left(slept_s, used_s)
            spin_ups += was_off or at_s > used_s + DISK_TIMEOUT_S
            used_s = max(used_s, until_s)
        kwh = (joules + RESUME_JOULES * len(sleeps)) / KWH_JOULES
        return [kwh, len(sleeps), met, len(self.jobs) - len(jobs), spin_ups]

    def under_a_timeout(self, wakes_for):
        """It wakes 30 s early for these jobs, as autosuspend does, and otherwise for people."""
        sleeps, used_s = [], 0.0
        needs = [*self.visits, *((at_s - 30, until_s) for at_s, until_s in wakes_for)]
        others = [job for job in self.jobs if job not in wakes_for]
        for at_s, until_s in sorted([*needs, *others, (MONTH_S, MONTH_S)]):
            if at_s > used_s + TIMEOUT_S:
                if (at_s, until_s) in others:
                    continue
                sleeps.append((used_s + TIMEOUT_S, at_s + 1e-3))
            used_s = max(used_s, until_s)
        return sleeps

    def under_governor(self, keys):
        """Return its suspends, and the hours that `why` suggests at the end."""
        with (
            pytest.MonkeyPatch.context() as patch,
            tempfile.TemporaryDirectory(dir="/dev/shm") as f,
        ):
            patch.setattr(threads, "start", at_once)
            patch.setenv("RUNTIME_DIRECTORY", f)
            rig = Rig(Path(f), VirtualLoop())
            tower = tower_on(rig, patch)
            tower.write("var/spool/cron/crontabs/root", "0 3 * * * backup.sh")
            rig.start(f'poll_interval_s = {LOOK_S}\n[devices.host]\nkind = "host"\n{keys}')
            tower.try_out()
            tower.unit.sleeps.clear()
            self._live(tower)
            hours = rig.why("host")["arrivals"]["suggestion"]
            rig.stop()
            rig.cancel_tasks()
        return [(a - MONDAY_S, b - MONDAY_S) for a, b in tower.unit.sleeps], hours

    def _live(self, tower):
        rig, starts_s = tower.rig, [*(at_s for at_s, _ in self.visits), math.inf]
        player, was_running = tower.connect(445, "smbd.service"), False

        def now_s():
            return rig.clock.wall_s() - MONDAY_S

        tower.unit.woken_after_s = lambda: starts_s[bisect_right(starts_s, now_s())] - now_s()
        while (at_s := now_s()) < MONTH_S:
            coming_s = [MONDAY_S + each for each in self.scrubs_s if each > at_s][:1]
            tower.unit.timers = [Job("scrub.timer", at_s=each) for each in coming_s]
            if is_within(self.visits, at_s) or is_within(self.visits, at_s - LOOK_S):
                tower.send(player, 5_000_000)
            if (is_running := is_within(self.jobs, at_s)) != was_running:
                tower.cgroup("cron.service", [400, 900][: 1 + is_running])
                was_running = is_running
            rig.wait(LOOK_S)


def is_within(spans, at_s):
    index = bisect_right(spans, (at_s, math.inf))
    return bool(index) and at_s <= spans[index - 1][1]


def month():
    os.environ["TZ"] = "UTC"
    time.tzset()
    configure_logs("error")
    rows = {}
    for home in map(Household, SEEDS):
        timers = [job for job in home.jobs if job[0] in home.scrubs_s]
        ours, hours = home.under_governor('mode = "control"')
        keys = f'mode = "control"\nkeep_awake = {hours["keep_awake"]}'
        for name, sleeps in {
            "never suspending": [],
            "a timeout of 20 minutes that wakes for timers": home.under_a_timeout(timers),
            "the same, told of the cron job too": home.under_a_timeout(home.jobs),
            "governor's defaults": ours,
            "governor, with the hours that `why` suggests": home.under_governor(keys)[0],
        }.items():
            rows.setdefault(name, []).append(home.row(sleeps))
        print("suggested:", hours["keep_awake"], "; jobs:", len(home.jobs), flush=True)
    header = [
        "",
        "kWh",
        "suspends",
        "arrivals that met it asleep",
        "jobs missed",
        "spin-ups a disk",
    ]
    means = [[name, *(f"{x:.1f}" for x in np.mean(each, axis=0))] for name, each in rows.items()]
    print_table(f"A month, as the mean of {len(SEEDS)} households", header, means)


def footprint():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        # Unpacked, not installed, so that it has no way to suspend this machine.
        packages = ("autosuspend", "python3-psutil", "python3-portalocker")
        sh("apt-get", "download", *packages, cwd=folder)
        for package in folder.glob("*.deb"):
            sh("dpkg-deb", "-x", package, folder)
        card = next(name for name in psutil.net_if_addrs() if name != "lo")
        (folder / "conf").write_text(AUTOSUSPEND.format(folder=folder, card=card))
        peer = subprocess.Popen(
            ["/usr/bin/python3", folder / "usr/bin/autosuspend", "-c", folder / "conf", "daemon"],
            env={"PYTHONPATH": str(folder / "usr/lib/python3/dist-packages")},
        )
        stack.callback(peer.kill)
        base = '[devices.d]\nkind = "disk"\npath = "/dev/vda"\npolicy = "auto:20m"\n'
        host = '[devices.host]\nkind = "host"\n'
        pairs = [
            [stack.enter_context(running(base + more)) for more in ("", host)] for _ in range(3)
        ]
        pids = [peer.pid, *(daemon.process.pid for pair in pairs for daemon in pair)]
        time.sleep(60)
        before = np.array([usage(pid)[0] for pid in pids])
        time.sleep(WINDOW_S)
        cpu_us = (np.array([usage(pid)[0] for pid in pids]) - before) / WINDOW_S / 1e3
        mb = np.array([psutil.Process(pid).memory_info().rss for pid in pids]) / 1e6
        assert peer.poll() is None, "autosuspend has ended"
        assert pairs[0][1].status("host")["up"], pairs[0][1].status("host")["problem"]
    added_us, added_mb = ((each[2::2] - each[1::2]).mean() for each in (cpu_us, mb))
    rows = [
        [name, f"{us:.0f}", f"{us / cpu_us[0]:.2f}", f"{size_mb:.1f}"]
        for name, us, size_mb in (
            ("autosuspend, with five checks", cpu_us[0], mb[0]),
            ("what watching the host adds to governor", added_us, added_mb),
            ("governor in all, with one disk", cpu_us[2::2].mean(), mb[2::2].mean()),
        )
    ]
    print_table("Watching this machine", ["", "CPU µs a second", "ratio", "resident MB"], rows)


if __name__ == "__main__":
    parts = {"month": month, "footprint": footprint}
    for part in sys.argv[1:] or parts:
        parts[part]()
