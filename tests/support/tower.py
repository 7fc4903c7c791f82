"""A whole server in a fixture tree, with a fake of root's unit that moves only the rig's clock."""

import asyncio
import itertools
import json
import math
import os
import shutil
import socketserver
import threading
from contextlib import asynccontextmanager, contextmanager

import pytest

from governor.devices.errors import RefusedError
from governor.devices.host import power
from governor.devices.host.checks import sockets
from governor.devices.host.checks.sockets import TcpSocket
from governor.devices.host.jobs import cron_jobs
from tests.support.drives import AtaDrive

LAPTOP = "192.168.1.20"
MAC = "52:54:00:12:34:56"
NET_HEAD = "Inter-| Receive | Transmit\n face |bytes packets|bytes packets\n"
RESUME_S = 8
DISK = '[devices.media]\nkind = "disk"\npath = "/dev/sdb"\n'


class Tower:
    def __init__(self, rig):
        self.rig, self.machine, self.root = rig, rig.machine, rig.machine.root
        self.sockets, self._cookies = {}, itertools.count(1)
        self.counts, self._busy_s, self._used_s = {}, 0.0, {}
        self.unit = RootsUnit(self)
        self.write("sys/power/state", "freeze mem disk")
        self.write("sys/power/mem_sleep", "s2idle [deep]")
        self.write("sys/power/suspend_stats/fail", 0)
        self.write("sys/class/wakeup/wakeup0/name", "0000:02:00.0")
        self.write("sys/class/wakeup/wakeup0/event_count", 0)
        self.write("dev/pts/ptmx", "")
        self.add_interface("eth0")
        (card := self.root / "sys/devices/0000:02:00.0").mkdir(parents=True)
        (self.root / "sys/class/net/eth0/device").symlink_to(card)
        self.work()

    def write(self, path, content=""):
        self.machine.write(self.root / path, content)

    def remove(self, path):
        (shutil.rmtree if (self.root / path).is_dir() else os.unlink)(self.root / path)

    # The daemon

    def observe(self, keys="", others=""):
        self.rig.start(f'poll_interval_s = 5\n{others}\n[devices.host]\nkind = "host"\n{keys}')

    def control(self, keys='policy = "timeout:20m"', others=""):
        """Start in control, after a trial that has passed and the first minutes after the boot."""
        self.rig.clock.uptime_offset_s += 3_600
        self.observe(f'mode = "control"\n{keys}', others)
        assert self.try_out() is None
        self.unit.sleeps.clear()

    def try_out(self):
        refusal = self.rig.call(self.rig.device("host").driver.try_out())
        self.rig.settle()
        return refusal

    def status(self):
        return self.rig.status("host")

    def used_by(self):
        """Let a look pass, and return what it has found."""
        self.rig.wait(15)
        return self.status()["host"]["used_by"]

    def live(self, seconds, each_look=lambda: None):
        """Let so much true time pass, awake or not."""
        until_s = self.rig.clock.true_s() + seconds
        while self.rig.clock.true_s() < until_s:
            each_look()
            self.rig.wait(15)

    def until_it_has_slept(self, most_s=7_200):
        """Return how long it has stayed awake."""
        count, began_s = len(self.unit.sleeps), self.rig.loop.time()
        while len(self.unit.sleeps) == count:
            assert self.rig.loop.time() < began_s + most_s, self.status()["reason"]
            self.rig.wait(5)
        return self.rig.loop.time() - began_s

    def suspend_by_hand(self):
        return self.rig.call(self.unit.pass_through())

    def add_drive(self):
        """This is the one that `DISK` names."""
        self.machine.add_disk("sdb", "B")
        self.rig.drives["sdb"] = AtaDrive()
        return self.rig.drives["sdb"]

    # Its network

    def add_interface(self, name, master=None, kind=None):
        for file, text in {"type": 1, "carrier": 1, "address": MAC, "uevent": ""}.items():
            self.write(f"sys/class/net/{name}/{file}", text)
        if kind:
            self.write(f"sys/class/net/{name}/uevent", f"DEVTYPE={kind}")
        if master:
            (self.root / f"sys/class/net/{name}/master").symlink_to(f"../{master}")
        self.counts[name] = [0, 0, 0, 0]
        self.carry()

    def carry(self, *names, sent=0, received=0):
        for name in names:
            more = (received, -(-received // 1_400), sent, -(-sent // 1_400))
            self.counts[name] = [a + b for a, b in zip(self.counts[name], more, strict=True)]
        self.write("proc/net/dev", net_dev(self.counts))

    def connect(self, port, unit=None, peer=LAPTOP, is_inbound=True):
        if is_inbound:
            self.sockets[-port] = TcpSocket(-port, port, "", is_listening=True)
        number = self.cgroup(unit).stat().st_ino if unit else 0
        cookie = next(self._cookies)
        self.sockets[cookie] = TcpSocket(cookie, port, peer, cgroup_id=number)
        return cookie

    def send(self, cookie, size, over=("eth0",)):
        old, packets = self.sockets[cookie], size // 1_400 + 2
        self.sockets[cookie] = old._replace(
            data_bytes=old.data_bytes + size, packets=old.packets + packets
        )
        self.carry(*over, sent=size + 66 * packets, received=66)

    # Its programs

    def cgroup(self, unit, processes=(100,)):
        folder = self.root / "sys/fs/cgroup/system.slice" / unit
        if not folder.exists() or processes != (100,):
            self.machine.write(folder / "cgroup.procs", "\n".join(map(str, processes)))
        return folder

    def work(self, seconds_by_unit=None):
        """None stands for the kernel."""
        for unit, seconds in (seconds_by_unit or {}).items():
            self._busy_s += seconds
            if unit:
                self._used_s[unit] = used_s = self._used_s.get(unit, 0) + seconds
                self.machine.write(self.cgroup(unit) / "cpu.stat", f"usage_usec {used_s * 1e6:.0f}")
        self.write("proc/stat", f"cpu  {self._busy_s * 100:.0f} 0 0 0 0 0 0 0 0 0")

    def type(self, terminal="pts/0"):
        if not (file := self.root / "dev" / terminal).exists():
            file.touch()
        os.utime(file, ns=(file.stat().st_atime_ns + 10**9, file.stat().st_mtime_ns))

    def inhibit(self, what="sleep", mode="block", who="backup"):
        self.write("run/systemd/inhibit/7", f"WHAT={what}\nMODE={mode}\nWHO={who}\nWHY=work")


def net_dev(counts):
    rows = (f"{name}: {a} {b} 0 0 0 0 0 0 {c} {d} 0 0" for name, (a, b, c, d) in counts.items())
    return NET_HEAD + "\n".join(rows)


class RootsUnit:
    """It answers as the real one does, and plays systemd and the kernel too."""

    def __init__(self, tower):
        self._tower, self._clock = tower, tower.rig.clock
        self.is_installed = self.alarm_works = True
        self.timers, self.work, self.cards = [], {}, {"eth0": "on"}
        self.timers_late_s = self.way_down_s = 0
        self.error = self.blocked_by = self.failing_step = None
        self.before_gate = self.after_gate = self.when_asleep = lambda: None
        self.woken_after_s = lambda: math.inf
        """Somebody else wakes the machine after so long."""
        self.requests, self.alarms_s = [], []
        self.sleeps = []
        """Each has the Unix times of a suspend and of its resume."""

    @asynccontextmanager
    async def asked(self, root, request):
        if not self.is_installed:
            raise RefusedError(power.NOT_INSTALLED)
        self.requests.append(request)
        verb, _, seconds = request.partition(" ")
        if self.error and verb in self.error:
            raise RefusedError(self.error[verb])
        alarms_s = [self._clock.wall_s() + int(seconds)] if seconds else []
        self.alarms_s += alarms_s
        try:
            yield self._answers(verb).__anext__
        finally:
            self.alarms_s = [each for each in self.alarms_s if each not in alarms_s]

    async def _answers(self, verb):
        if verb == "look":
            ran_s = self._clock.wall_s() - self.timers_late_s
            timers = [job for job in self.timers if (job.at_s or math.inf) > ran_s]
            jobs = [job._asdict() for job in (*timers, *cron_jobs(self._tower.root))]
            yield {"jobs": jobs, "work": self.work, "cards": self.cards}
        elif verb == "alarm":
            yield {"is_set": True}
        elif self.blocked_by:
            yield {"blocked_by": self.blocked_by}
        else:
            yield {"has_begun": True}
            await self.pass_through()
            yield {"has_ended": True}

    async def pass_through(self):
        """Return whether the gate has let the suspend pass."""
        tower, gate = self._tower, self._tower.rig.service.gate
        await asyncio.sleep(1)
        self.before_gate()
        if any((await gate.approach()).values()):
            return False
        self.after_gate()
        await asyncio.sleep(self.way_down_s)
        if self.failing_step:
            tower.write("sys/power/suspend_stats/fail", len(self.requests))
            tower.write("sys/power/suspend_stats/last_failed_step", self.failing_step)
        else:
            self._sleep()
        await gate.leave()
        return True

    def _sleep(self):
        began_s, others_s = self._clock.wall_s(), self.woken_after_s()
        alarm_s = min(self.alarms_s if self.alarm_works else (), default=math.inf) - began_s
        assert min(alarm_s, others_s) < math.inf, "the machine is stranded"
        self.when_asleep()
        if others_s < alarm_s:
            self._tower.write("sys/class/wakeup/wakeup0/event_count", began_s)
        self._clock.suspend(min(alarm_s, others_s) + RESUME_S)
        self.sleeps.append((began_s, self._clock.wall_s()))


@contextmanager
def answering_socket(root):
    """Stand in for root's unit before a real daemon, and yield the requests. Nothing sleeps."""
    requests = []
    answers = {
        "look": [{"jobs": [], "work": {}, "cards": {"eth0": "on"}}],
        "alarm": [{"is_set": True}],
        "suspend": [{"has_begun": True}, {"has_ended": True}],
    }

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            requests.append(request := self.rfile.readline().decode().strip())
            for answer in answers[request.split()[0]]:
                self.wfile.write(json.dumps(answer).encode() + b"\n")

    (root / "run").mkdir(exist_ok=True)
    with socketserver.UnixStreamServer(str(root / power.SOCKET), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield requests
        finally:
            server.shutdown()


def tower_on(rig, monkeypatch):
    tower = Tower(rig)
    monkeypatch.setattr(power, "asked", tower.unit.asked)
    monkeypatch.setattr(sockets, "tcp_sockets", lambda: list(tower.sockets.values()))
    return tower


@pytest.fixture
def tower(rig, monkeypatch):
    return tower_on(rig, monkeypatch)
