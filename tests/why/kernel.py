"""These stand in for the kernel's events and counters. The lines are as 6.1 gives them."""

import json
import os

from governor.cli.why_text import print_why
from governor.core.units import HOUR_S
from governor.devices.disk.causes import instances, listing
from tests.support.devices import disk_table

DOCKER = f"/system.slice/docker-{'ab' * 32}.scope"


class Kernel:
    def __init__(self, rig):
        self._rig, machine = rig, rig.machine
        machine.add_disk("sda", "A", partitions=1)  # 8:1 and 8:3
        machine.add_disk("sdb", "B")  # 8:4
        machine.add_stack("dm-0", ["sda1"], "vault")  # 8:6
        machine.mount("dm-0", "/srv")
        folder = instances.instances_folder(machine.sys)
        self.disks, self.tasks, self.details = (folder / name for name in instances.INSTANCES)
        self.polls = None
        for folder in (self.disks, self.tasks, self.details):
            machine.write(folder / "trace_pipe", b"")
        machine.write(self.disks / "events/block/block_bio_queue/filter", "")

    @property
    def filter(self):
        return (self.disks / "events/block/block_bio_queue/filter").read_text()

    def line(self, name, pid, event, text):
        by_start = {
            "sched": self.tasks,
            "cgroup": self.tasks,
            "tcp": self.details,
            "ext4": self.details,
        }
        pipe = by_start.get(event.partition("_")[0], self.disks) / "trace_pipe"
        head = b"%16s-%-7d [000] ..... %.6f: " % (os.fsencode(name), pid, self._rig.loop.time())
        with pipe.open("ab") as file:
            file.write(head + os.fsencode(f"{event}: {text}\n"))

    def lose(self, folder):
        with (folder / "trace_pipe").open("a") as file:
            file.write("CPU:0 [LOST 71 EVENTS]\n")

    def bio(self, name, pid, rwbs="R", device="8,1", sectors=8):
        self.line(name, pid, "block_bio_queue", f"{device} {rwbs} 2048 + {sectors} [{name}]")

    def dirty(self, name, pid, inode=12):
        text = f"dev 8,6 ino {inode} dirtied 4294 state I_DIRTY_SYNC mode 0100644"
        self.line(name, pid, "writeback_dirty_inode_enqueue", text)

    def fork(self, name, pid, child):
        text = f"comm={name} pid={pid} child_comm={name} child_pid={child}"
        self.line(name, pid, "sched_process_fork", text)

    def exec(self, pid, path):
        self.line("<...>", pid, "sched_process_exec", f"filename={path} pid={pid} old_pid={pid}")

    def receive(self, name, pid, address):
        text = f"family=AF_INET sport=445 dport=1 saddrv6=::1 daddrv6={address} sock_cookie=1"
        self.line(name, pid, "tcp_rcv_space_adjust", text)

    def exit(self, name, pid):
        self.line(name, pid, "sched_process_exit", f"comm={name} pid={pid} prio=120")

    def attach(self, pid, path):
        text = f"dst_root=0 dst_id=9 dst_level=2 dst_path={path} pid={pid} comm=(x)"
        self.line("systemd", 1, "cgroup_attach_task", text)

    def process(self, pid, name, cgroup, file=None):
        machine = self._rig.machine
        machine.add_process(pid, os.fsencode(name), 0, file)
        machine.write(machine.proc / f"{pid}/comm", os.fsencode(name))
        machine.write(machine.proc / f"{pid}/cgroup", f"0::{cgroup}")
        machine.write(machine.proc / f"{pid}/fdinfo/3", "pos:\t0\nino:\t12")

    def thread(self, number, of, name):
        machine = self._rig.machine
        machine.write(machine.proc / f"{number}/comm", name)
        machine.write(machine.proc / f"{number}/status", f"Tgid:\t{of}")

    def listed(self, name, value):
        machine = self._rig.machine
        machine.write(machine.root / listing.FOLDER / name, json.dumps(value))

    def command(self, name, pid, count=1, *, wakes=False):
        self.line(name, pid, "block_rq_issue", f"8,1 N 0 () 0 + 0 none,0,0 [{name}]")
        self.polls.send(count, wakes=wakes)

    def read(self, name, pid):
        self.bio(name, pid)
        self.polls.send(1)
        self._rig.io("sda", "sda1", "dm-0")

    def write_out(self, name="kworker/u2:1"):
        self.bio(name, 40, "W")
        self._rig.io("sda", "sda1", "dm-0", writes=1, written=8)

    def cause(self, **counters):
        self._rig.io("sda", "sda1", "dm-0", **counters)
        self._rig.wait(3)
        cause = self._rig.device().records.history.uses.latest(1)[0].cause
        return cause.who, cause.is_sure, cause.file

    def flush(self):
        self.bio("kworker/u2:1", 40, "W")
        return self.cause(writes=1, written=8)


class Polls:
    """The SCSI layer's count of requests, and a monitor that adds to it."""

    def __init__(self, rig):
        self._rig, self._count = rig, 2**32 - 20
        self.send(0)

    def send(self, count, *, wakes=False):
        self._count = (self._count + count) % 2**32
        self._rig.machine.set("sda", "device/iorequest_cnt", hex(self._count))
        if wakes:
            self._rig.drives["sda"].state = "active"


def every(rig, hours, *timers):
    """Each timer is an interval, and what to do."""
    events = [
        (at_s, number)
        for number, (every_s, _) in enumerate(timers)
        for at_s in range(7 + 13 * number, int(hours * HOUR_S), every_s)
    ]
    now_s = 0
    for at_s, number in sorted(events):
        rig.wait(at_s - now_s)
        timers[number][1]()
        now_s = at_s
    rig.wait(15)


def nas_table(mode, keys="", policy="auto:600", poll_s=2):
    return f"poll_interval_s = {poll_s}\n" + disk_table(
        keys, mode=mode, profile="hdd-3.5", policy=policy
    )


def in_order(rig):
    return sorted(rig.why()["sources"], key=lambda source: source["order"])


def timers(rig):
    return {(each["who"], round(each["every_s"] or 0)) for each in rig.why()["sources"]}


def priced(rig):
    return [each["who"] for each in in_order(rig) if each["joules_per_day"]]


def shown(rig, capsys):
    """Return what the command prints, with no line broken and no column padded."""
    print_why({"devices": [rig.why()], "price_per_kwh": None, "currency": ""})
    return " ".join(capsys.readouterr().out.split())
