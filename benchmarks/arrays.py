"""How long reads across a sleeping array wait: `python -m benchmarks.arrays`.

The real service in real time, on three fake drives under md. No emulated disk takes time to wake.
"""

import asyncio
import fcntl
import math
import tempfile
import time
from pathlib import Path

from benchmarks import print_table
from governor.daemon.logs import configure_logs
from tests.support.devices import disk_table
from tests.support.drives import AtaDrive, make_ioctl
from tests.support.rig import Rig

NAMES, WAKE_S, POLL_S = ("sda", "sdb", "sdc"), 4.0, 1.0


class SlowDrive(AtaDrive):
    ready_s = -math.inf

    def spin_up(self):
        """Returns how long it still takes."""
        if self.state == "standby":
            self.state, self.ready_s = "active", time.monotonic() + WAKE_S
        return max(self.ready_s - time.monotonic(), 0)

    def execute(self, cdb):
        if cdb[14] == 0x40:
            time.sleep(self.spin_up())
        return super().execute(cdb)


def waits_s(keys, policy):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        rig, found_s = Rig(Path(folder), asyncio.new_event_loop()), []
        fcntl.ioctl = make_ioctl(rig.drives)
        for name in NAMES:
            rig.machine.add_disk(name, name)
            rig.drives[name] = SlowDrive()
        rig.machine.add_stack("md0", on=NAMES)
        rig.start("".join(disk_table(keys, n, f"/dev/{n}", policy=policy) for n in NAMES))
        for phase_s in (0.1, 0.4, 0.7):  # At 0 the read would race with the poll.
            rig.until(lambda: all(drive.state == "standby" for drive in rig.drives.values()))
            rig.wait(phase_s)
            began_s = time.monotonic()
            for name in NAMES:
                rig.machine.io(name, "md0", in_flight=1)
                rig.wait(rig.drives[name].spin_up())
                rig.machine.io(name, "md0", in_flight=-1, reads=1, read=8)
            found_s.append(time.monotonic() - began_s)
        rig.stop()
        rig.cancel_tasks()
    return found_s


if __name__ == "__main__":
    configure_logs("warning")
    rows = []
    for label, keys, policy in (
        ("no group", "", "timeout:2"),
        ("one group, under a timeout", 'group = "array"', "timeout:2"),
        ("one group, under auto:T", 'group = "array"', "auto:2"),
    ):
        worst_s = max(waits_s(keys, policy))
        rows.append([label, f"{worst_s:.1f}", f"{worst_s / WAKE_S:.2f}"])
    title = f"One read from each of three disks that wake in {WAKE_S:g} s; a poll is {POLL_S:g} s"
    print_table(title, ["", "seconds, worst of three", "over one wake"], rows)
