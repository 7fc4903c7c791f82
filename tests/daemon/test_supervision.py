"""No background task ends unseen, and one failure stays with its owner."""

import asyncio
import concurrent.futures
from pathlib import Path

import pytest

from governor.core.units import DAY_S, HOUR_S
from governor.daemon import discovery
from governor.devices.disk.usage import Usage
from governor.devices.simulated import SimulatedDriver
from governor.store.writer import Writer
from governor.system import threads
from governor.system.supervisor import Supervisor
from tests.support.devices import disk_table, plugin_table, table
from tests.support.drives import AtaDrive

FAILED = "a task failed and restarts"


def forgive(rig):
    """The rig fails a test that leaves a traceback in the log."""
    failures = rig.logged(FAILED)
    rig.logs.clear()
    return failures


def fail_once(monkeypatch, owner, name, error, when=lambda *_: True):
    real = getattr(owner, name)

    def once(*arguments):
        if not when(*arguments):
            return real(*arguments)
        monkeypatch.setattr(owner, name, real)
        raise error

    monkeypatch.setattr(owner, name, once)


@pytest.mark.parametrize("ending", [ValueError("odd"), asyncio.CancelledError(), None])
def test_a_task_that_ends_in_any_way_is_logged_shown_and_restarted(rig, ending):
    supervisor, starts_s = Supervisor(rig.clock), []

    async def work():
        starts_s.append(rig.loop.time())
        if len(starts_s) > 9:
            await asyncio.Future()
        if ending:
            raise ending

    rig.loop.call_soon(supervisor.start, "the work", work)
    rig.wait(300)
    assert starts_s == [0, 1, 3, 7, 15, 31, 63, 123, 183, 243]
    assert supervisor.problems()[0].startswith("the work failed 9 times, last 117 s ago")
    assert [line["failures"] for line in forgive(rig)] == [1, 2, 4, 8]
    rig.wait(HOUR_S)
    assert supervisor.problems() == []


def test_a_task_that_swallows_a_cancellation_is_still_stopped(rig):
    supervisor, swallowed = Supervisor(rig.clock), []

    async def stubborn():
        while len(swallowed) < 3:
            try:
                await asyncio.sleep(DAY_S)
            except asyncio.CancelledError:
                swallowed.append(True)

    rig.loop.call_soon(supervisor.start, "the work", stubborn)
    rig.wait(1)
    rig.call(supervisor.stop("the work"))
    assert (len(swallowed), asyncio.all_tasks(rig.loop)) == (3, set())


def test_one_failing_device_does_not_stop_another(rig, monkeypatch):
    async def keep_asking(driver):
        if driver.clock.speed == 2:
            raise RuntimeError("broken")
        await asyncio.Future()

    monkeypatch.setattr(SimulatedDriver, "keep_asking", keep_asking)
    rig.start(
        table("broken", "speed = 2", kind="simulated")
        + table(keys="seed = 1", kind="simulated", workload="random")
    )
    rig.wait(2 * HOUR_S)
    assert rig.status("broken")["up"] is False
    assert rig.status()["periods"] > 5
    assert "device 'broken' failed" in rig.problems()[0]
    assert 2 <= len(forgive(rig)) < 10


@pytest.mark.parametrize("error", [asyncio.CancelledError(), SystemExit(), KeyboardInterrupt()])
def test_whatever_a_plug_in_raises_its_device_is_still_woken(rig, thing, error):
    rig.start(plugin_table())
    rig.wait(200)
    assert thing.state == "standby"
    thing.raises["is_idle"] = error
    rig.wait(10)
    assert (thing.state, rig.metrics()("command_failures_total")) == ("idle", 1)
    rig.wait(200)
    thing.is_used = True
    rig.wait(10)
    assert thing.calls.count("wake") == 2


def test_a_plug_in_that_cancels_its_own_task_is_started_again(rig, thing, monkeypatch):
    async def cancel_self():
        monkeypatch.delattr(thing, "is_idle")
        asyncio.current_task().cancel()
        await asyncio.sleep(1)

    rig.start(plugin_table())
    rig.wait(200)
    thing.is_idle, thing.is_used = cancel_self, True
    rig.wait(10)
    assert (thing.state, len(forgive(rig))) == ("idle", 1)


def test_a_fault_in_one_disks_poll_is_that_disks_alone(rig, monkeypatch):
    for name, serial in (("sda", "A"), ("sdb", "B")):
        rig.machine.add_disk(name, serial)
        rig.drives[name] = AtaDrive()
    rig.start(disk_table() + disk_table(name="other", path="/dev/sdb"))
    rig.wait(50)
    fail_once(monkeypatch, Usage, "sample", KeyError("odd"))
    rig.io("sda")
    rig.wait(60)
    assert [drive.moves for drive in rig.drives.values()] == [[], ["standby"]]
    assert rig.problems()[0].startswith("device 'd' failed")
    rig.wait(60)
    assert (rig.drives["sda"].moves, len(forgive(rig))) == (["standby"], 1)


@pytest.mark.parametrize("owner", ["DiskControl", "Writer"])
def test_a_thread_that_cannot_start_wedges_nothing(rig, monkeypatch, owner):
    rig.machine.add_disk("sda", "A")
    drive = rig.drives["sda"] = AtaDrive()
    rig.start(disk_table())
    error = RuntimeError("can't start new thread")
    fail_once(monkeypatch, threads, "start", error, lambda call: owner in call.__qualname__)
    rig.io("sda")
    rig.wait(400)
    rig.io("sda")
    rig.wait(40)
    assert (drive.moves, len(rig.history())) == (["standby"], len(rig.periods()))
    assert "can't start new thread" in rig.problems()[0]
    forgive(rig)


@pytest.mark.parametrize(
    "error", [asyncio.CancelledError(), concurrent.futures.CancelledError(), StopIteration()]
)
def test_whatever_a_thread_raises_is_an_ordinary_error(error):
    def call():
        raise error

    async def twice():
        worker = threads.Worker()
        with pytest.raises(RuntimeError):
            await worker.run(call, 20)
        return await worker.run(lambda: "free again", 20)

    assert asyncio.run(twice()) == "free again"


def test_discovery_goes_on_after_an_error(rig, monkeypatch):
    rig.start("discover = true")
    fail_once(monkeypatch, discovery, "discover", OSError("odd"))
    rig.machine.add_disk("sda", "A")
    rig.wait(10)
    assert rig.service.names() == ["ata-A"]
    assert rig.problems()[0].startswith("looking for devices failed")
    fail_once(monkeypatch, discovery, "discover", OSError("odd"))
    rig.machine.add_disk("sdb", "B")
    rig.reload("discover = true")
    assert rig.service.names() == ["ata-A", "ata-B"]
    forgive(rig)


def test_a_link_that_vanishes_under_discovery_is_no_error(rig, monkeypatch):
    rig.machine.add_disk("sda", "A")
    rig.start("discover = true")
    rig.machine.add_disk("sdb", "B")
    fail_once(monkeypatch, Path, "readlink", FileNotFoundError(), lambda p: p.name == "ata-A")
    rig.wait(10)
    assert "ata-B" in rig.service.names()
    assert rig.problems() == []


def test_the_poll_goes_on_after_an_error(rig, monkeypatch):
    rig.machine.add_disk("sda", "A")
    rig.start(disk_table(mode="observe"))
    fail_once(monkeypatch, Writer, "poll", KeyError("odd"))
    rig.wait(10)
    rig.io("sda")
    rig.wait(2)
    assert (rig.periods(), len(forgive(rig))) == ([11], 1)


def test_a_device_that_cannot_start_is_shown_and_tried_again(rig):
    (trace := rig.folder / "t.txt").write_text("5\n")
    config = rig.config(table(kind="simulated", trace="t.txt"))
    rig.start("")
    trace.unlink()
    rig.call(rig.service.apply(config))
    rig.wait(200)
    assert rig.problems()[0].startswith("device 'd' cannot start: ")
    trace.write_text("5\n")
    rig.wait(70)
    assert (rig.problems(), rig.periods()) == ([], [5])
    assert len(rig.logged("the device cannot start")) == 1


def test_a_shorter_poll_interval_applies_at_once(rig):
    rig.machine.add_disk("sda", "A")
    drive = rig.drives["sda"] = AtaDrive()
    rig.start("poll_interval_s = 3600\n" + disk_table())
    rig.reload("poll_interval_s = 1\n" + disk_table())
    rig.wait(102)
    assert drive.moves == ["standby"]
