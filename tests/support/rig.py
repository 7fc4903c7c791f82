"""The real service, in this process, on a clock that jumps over every wait."""

import asyncio
import fcntl
import math
import selectors
import shutil
import tempfile
import threading
from concurrent.futures import Future
from pathlib import Path

import pytest
import structlog
from prometheus_client.parser import text_string_to_metric_families

from governor.daemon.configuration import load_config
from governor.daemon.service import Service
from governor.devices.disk.causes.tracer import Tracer
from governor.export.metrics import render_metrics
from governor.export.page import device_page
from governor.export.status import device_status
from governor.store import database
from governor.store.reading import read_history
from governor.system import threads
from governor.system.clock import Clock
from tests.support.drives import make_ioctl
from tests.support.machine import Machine
from tests.support.profiles import as_toml, disk

MONDAY_S = 1_767_571_200.0
"""2026-01-05 00:00 UTC."""


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.now_s = 0.0
        loop = self

        class Selector(selectors.DefaultSelector):
            def select(self, timeout=None):
                loop.now_s += timeout
                if loop.now_s > 2**24:  # asyncio's nanosecond of slack is now lost in rounding
                    loop.now_s = math.nextafter(loop.now_s, math.inf)
                return []

        super().__init__(Selector())

    def time(self):
        return self.now_s


class FakeClock(Clock):
    def __init__(self, loop):
        self.now_s = loop.time
        self.wall_offset_s, self.uptime_offset_s = MONDAY_S, 0.0
        self._suspended_s = 0.0

    def wall_s(self):
        return self.now_s() + self.wall_offset_s

    def uptime_s(self):
        return self.now_s() + self.uptime_offset_s

    def true_s(self):
        """Return the time that has really passed, which no clock of the machine can tell."""
        return self.now_s() + self._suspended_s

    def suspend(self, seconds):
        self._suspended_s += seconds
        self.wall_offset_s += seconds
        self.uptime_offset_s += seconds


def at_once(call):
    """In place of a thread, which virtual time would not wait for."""
    future = Future()
    try:
        future.set_result(call())
    except Exception as error:
        future.set_exception(error)
    return future


class Metrics:
    def __init__(self, text):
        self.text = text
        self.samples = [s for f in text_string_to_metric_families(text) for s in f.samples]

    def __call__(self, name, **labels):
        """The sum of the matching series. There must be one."""
        values = [
            sample.value
            for sample in self.samples
            if sample.name == f"governor_{name}" and labels.items() <= sample.labels.items()
        ]
        assert values, f"no governor_{name} {labels}"
        return sum(values)


class Rig:
    def __init__(self, folder: Path, loop):
        self.folder, self.loop, self.clock = folder, loop, FakeClock(loop)
        self.machine = Machine(folder / "machine")
        self.drives = {}
        self.logs = []
        self.service = None
        self.profile(disk())

    def profile(self, profile, name="disk.toml"):
        (self.folder / name).write_text(as_toml(profile))

    def config(self, text):
        (path := self.folder / "governor.toml").write_text(f"{text}\n{self.machine.paths_toml}")
        return load_config(path)

    def start(self, text=None):
        """With no text, as before."""
        self.service = Service(
            self.service.config if text is None else self.config(text), self.clock
        )
        self.call(self.service.start())
        self.settle()

    def reload(self, text):
        self.call(self.service.apply(self.config(text)))
        self.settle()

    def stop(self):
        self.call(self.service.stop())

    def kill(self):
        """As `kill -9` does: nothing more is written, and nothing is handed back."""
        self.cancel_tasks()
        self.service.storage.close()

    def cut_power(self):
        self.kill()
        self.reboot()

    def reboot(self):
        """What lay in memory is gone."""
        self.clock.boot_id, self.clock.uptime_offset_s = f"{self.clock.boot_id}+", -self.loop.time()
        for backlog in self.service.config.runtime_folder.glob("governor-backlog-*"):
            shutil.rmtree(backlog)
        for buffer in self.service.config.runtime_folder.glob("governor-buffer-*"):
            buffer.unlink()

    def stall(self, seconds):
        """Time passes, and the daemon does not run."""
        self.loop.now_s += seconds

    def history(self, name="d"):
        config = self.service.config
        return read_history(config.state_folder, config.runtime_folder, name)

    def problems(self):
        return self.service.overview().problems

    def cancel_tasks(self):
        for task in (tasks := asyncio.all_tasks(self.loop)):
            task.cancel()
        if tasks:
            _, stuck = self.call(asyncio.wait(tasks, timeout=20))
            assert not stuck

    def call(self, coroutine):
        return self.loop.run_until_complete(coroutine)

    def wait(self, seconds):
        self.call(asyncio.sleep(seconds))

    def settle(self):
        """Let everything happen that takes no time."""
        for _ in range(20):
            self.wait(0)

    def until(self, condition, timeout_s=30):
        deadline_s = self.loop.time() + timeout_s
        while not condition():
            assert self.loop.time() < deadline_s, self.logs[-10:]
            self.wait(0.02)

    def io(self, *names, **counters):
        """Real I/O: it moves the counters, and wakes the drive."""
        self.machine.io(*names, **counters)
        for name in self.drives.keys() & names:
            self.drives[name].state, self.drives[name].was_stopped_for_good = "active", False

    def device(self, name="d"):
        return self.service.runners[name].device

    def status(self, name="d"):
        return device_status(self.service.snapshot(name))

    def page(self, name="d"):
        return device_page(self.service.snapshot(name), self.service.overview())

    def why(self, name="d"):
        return self.call(self.service.why(name, is_owner=True))

    def periods(self, name="d"):
        return [round(record.idle_s) for record in self.service.snapshot(name).recent]

    def metrics(self):
        return Metrics(self.call(render_metrics(self.service)).decode())

    def logged(self, event):
        return [line for line in self.logs if line["event"] == event]


def _rig(monkeypatch, loop):
    threads_before = set(threading.enumerate())
    # In memory, because a simulated week syncs the store thousands of times.
    rig = Rig(Path(tempfile.mkdtemp(dir="/dev/shm")), loop)
    monkeypatch.setattr(fcntl, "ioctl", make_ioctl(rig.drives))
    with structlog.testing.capture_logs() as rig.logs:
        yield rig
        rig.cancel_tasks()
    for thread in set(threading.enumerate()) - threads_before:  # a write may be under way
        thread.join(0.5)
    if rig.service:  # paho fails once a process has over 1,024 files open.
        rig.service.storage.close()
        for runner in rig.service.runners.values():
            runner.device.driver.machine.shared(Tracer).close()
    loop.close()
    shutil.rmtree(rig.folder)
    assert not [line for line in rig.logs if line.get("exc_info")]


@pytest.fixture
def rig(monkeypatch):
    monkeypatch.setattr(threads, "start", at_once)
    monkeypatch.setattr(database, "LOCKED_S", 0)  # SQLite would wait in real time.
    yield from _rig(monkeypatch, VirtualLoop())


@pytest.fixture
def live_rig(monkeypatch):
    """The same in real time, with real threads, programs and sockets."""
    yield from _rig(monkeypatch, asyncio.new_event_loop())


@pytest.fixture
def gate():
    """Something for a thread to hang on, opened when the test ends."""
    yield (event := threading.Event())
    event.set()
