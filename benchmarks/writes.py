"""How much the store writes in a day: `python -m benchmarks.writes`, as root.

The real service lives through a day on a clock that skips every wait, with a month of figures and a
full history. Its store lies on ext4 on a loop device, whose sectors are counted. The file system is
synced every 30 s of that clock, as the kernel would do in real time.
"""

import ctypes
import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from random import Random

import psutil

from benchmarks import print_table
from governor.core.units import DAY_S, HOUR_S
from governor.daemon.logs import configure_logs
from governor.history.periods import PeriodLog
from governor.history.uses import MOST_USES, Cause, Use
from governor.system import threads
from tests.support.devices import disk_table
from tests.support.project import sh
from tests.support.rig import Rig, VirtualLoop, at_once

NAMES = [f"sd{letter}" for letter in "abcdefgh"]
POLL_S, TICK_S, SYNC_S = 5, 10, 30
LOADS = {
    "read every 10 s": ("hdd-3.5", 10),
    "unused": ("hdd-3.5", None),
    "with EPC, read in turn every 5 min": ("hdd-3.5-epc", 300),
}


def configuration(poll_s, profile="hdd-3.5"):
    values = {"mode": "observe", "policy": "auto:600", "profile": profile}
    path = "/dev/disk/by-id/ata-{}".format
    tables = (disk_table(name=f"WDC_WD40EFPX_WX11{n}", path=path(n), **values) for n in NAMES)
    return f"poll_interval_s = {poll_s}\n{''.join(tables)}"


def grow_old(rig):
    """A month of some uses a day fills the days, and two days of a scan fill the rows."""
    rig.start(configuration(poll_s=1_800))
    for _ in range(31 * 6):
        rig.machine.io(*NAMES)
        rig.wait(4 * HOUR_S)
    rig.reload(configuration(POLL_S))
    rng = Random(0)
    for records in (runner.device.records for runner in rig.service.runners.values()):
        for _ in range(MOST_USES):
            at_s, idle_s = rig.clock.wall_s() - rng.random(), 9 + rng.random()
            records.add_period(PeriodLog(at_s, idle_s, idle_s, ()))
            records.add_use(Use(at_s, 1.0, idle_s, False, Cause("read", "sda1", "pvestatd")))
    for _ in range(1_100):  # It remembers about so many periods.
        rig.machine.io(*NAMES)
        rig.wait(10)
    rig.stop()


def megabytes_a_day(rig, state, loop_device, profile, read_every_s):
    """Return what has reached the device, and what was handed to any write call."""
    rng, process, folder = Random(1), psutil.Process(), os.open(state, os.O_RDONLY)
    stat = Path("/sys/block", Path(loop_device).name, "stat")
    wall_s = rig.clock.wall_s
    rig.clock.wall_s = lambda: wall_s() + rng.random() / 1e4  # Real times do not compress as well.
    rig.start(configuration(POLL_S, profile))
    rig.wait(HOUR_S)
    ctypes.CDLL(None).syncfs(folder)
    sectors, called = -int(stat.read_text().split()[6]), 0
    for tick in range(int(DAY_S // TICK_S)):
        if read_every_s:
            turns = read_every_s // TICK_S
            rig.machine.io(*(name for n, name in enumerate(NAMES) if (tick - 2 * n) % turns == 0))
        called -= process.io_counters().write_chars
        rig.wait(TICK_S)
        called += process.io_counters().write_chars
        if tick % (SYNC_S // TICK_S) == 0:
            ctypes.CDLL(None).syncfs(folder)
    sectors += int(stat.read_text().split()[6])
    rig.stop()
    rig.clock.wall_s = wall_s
    os.close(folder)
    return f"{sectors * 512 / 1e6:.1f}", f"{called / 1e6:.1f}"


def main():
    configure_logs("warning")
    threads.start = at_once
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
        (state := folder / "state").mkdir()
        os.environ["RUNTIME_DIRECTORY"] = str(folder / "run")
        rig, rows = Rig(folder, VirtualLoop()), []
        for name in NAMES:
            rig.machine.add_disk(name, name)
        grow_old(rig)

        old = shutil.copytree(state, folder / "old")
        sh("mkfs.ext4", "-q", "-b", 4_096, "-E", "lazy_itable_init=0", folder / "image", "256M")
        loop_device = sh("losetup", "--find", "--show", folder / "image").strip()
        stack.callback(sh, "losetup", "--detach", loop_device)
        sh("mount", loop_device, state)
        stack.callback(sh, "umount", "--lazy", state)
        shutil.copytree(old, state, dirs_exist_ok=True)
        for place, runtime in (("in memory", folder / "run"), ("none, as in Docker", state)):
            os.environ["RUNTIME_DIRECTORY"] = str(runtime)
            for name, load in LOADS.items():
                rows.append([name, place, *megabytes_a_day(rig, state, loop_device, *load)])
    header = ["eight disks", "runtime folder", "MB a day to the device", "MB a day in write calls"]
    print_table("What the store writes", header, rows)


if __name__ == "__main__":
    main()
