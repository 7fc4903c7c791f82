"""No signal kills the real daemon, from its first imports to its exit, and a stop goes first."""

import signal
import time
from itertools import cycle
from pathlib import Path

import pytest

from tests.support.project import GOVERNOR, wait_for

DEVICE = '[devices.d]\nkind = "simulated"\n'
SIGNALS = (signal.SIGHUP, signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
GATED = '[devices.d]\nkind = "plugin"\nprofile = "ski"\nclass = "gated:Device"\n'
"""Its class is made at each load and at its start. The Nth waits while a file `gate-N` exists."""
PLUG_IN = """if True:
    import itertools, pathlib, pydantic, time
    counter = itertools.count(1)
    class Gate(pydantic.BaseModel):
        path: pathlib.Path
        def model_post_init(self, _):  # It waits inside pydantic, as a long load does.
            while self.path.exists():
                pathlib.Path("reached").touch()
                time.sleep(0.001)
    class Device:
        def __init__(self): Gate(path=f"gate-{next(counter)}")
        async def is_idle(self): return True
        async def enter(self, state): pass
        async def wake(self): pass
"""
FIRST_LOAD, START, RELOAD = "gate-1", "gate-2", "gate-3"


def signals_in(status: str, field: str) -> set[int]:
    """Return those of ours that are in a mask of /proc/PID/status."""
    mask = int(status.partition(f"{field}:")[2].split()[0], 16)
    return {number for number in SIGNALS if mask >> (number - 1) & 1}


def until_caught(process):
    status = Path(f"/proc/{process.pid}/status")
    wait_for(lambda: signal.SIGHUP in signals_in(status.read_text(), "SigCgt"), interval_s=0.001)


def storm(process, numbers) -> int:
    """Send signals until the process has ended, and return its exit status."""
    in_turn = cycle(numbers)

    def has_ended():
        process.send_signal(next(in_turn))
        return process.poll() is not None

    wait_for(has_ended, interval_s=0.0002)
    return process.returncode


def wait_at(daemon, gate):
    (daemon.folder / "gated.py").write_text(PLUG_IN)
    (daemon.folder / gate).touch()
    daemon.launch(GATED)
    if gate == RELOAD:
        daemon.until_governing().process.send_signal(signal.SIGHUP)
    wait_for((daemon.folder / "reached").exists)


@pytest.mark.parametrize(
    ("words", "number"),
    [
        ("run", signal.SIGTERM),
        ("run -c governor.toml", signal.SIGINT),
        ("run --config=governor.toml", signal.SIGUSR1),
        ("-- run -cgovernor.toml", signal.SIGTERM),
    ],
)
def test_a_stop_during_the_imports_exits_with_0(daemon, words, number):
    daemon.launch(DEVICE, command=[*GOVERNOR, *words.split()])
    until_caught(daemon.process)
    assert storm(daemon.process, [signal.SIGHUP, number]) == 0


def test_the_signals_are_caught_before_any_library_is_imported(daemon):
    """The stand-in for each library stops the daemon that imports it."""
    for library in ("asyncio", "typer"):
        (daemon.folder / f"{library}.py").write_text(
            "import os, time; os.kill(os.getpid(), 15); time.sleep(60)"
        )
    for words in (["run"], ["run", "-c", daemon.config]):
        assert daemon.launch(DEVICE, command=[*GOVERNOR, *words]).process.wait(30) == 0


@pytest.mark.parametrize("gate", [FIRST_LOAD, START, RELOAD])
def test_a_stop_does_not_wait_for_what_hangs(daemon, gate):
    wait_at(daemon, gate)
    assert daemon.stop() == 0


def test_a_stop_does_not_wait_for_a_simulation_to_catch_up(daemon):
    daemon.launch(DEVICE + 'workload = "random"\nhistory_s = "365d"')
    wait_for((daemon.folder / "state/governor.db").exists)
    assert daemon.stop() == 0
    assert (len(daemon.logged("governing")), len(daemon.logged("stopped"))) == (0, 1)


@pytest.mark.parametrize(("gate", "reloads"), [(FIRST_LOAD, 1), (START, 1), (RELOAD, 2)])
def test_reloads_that_pile_up_are_served_afterwards_as_one(daemon, gate, reloads):
    wait_at(daemon, gate)
    for _ in range(20):
        daemon.process.send_signal(signal.SIGHUP)
        time.sleep(0.002)
    (daemon.folder / gate).unlink()
    wait_for(lambda: len(daemon.logged("reloaded")) >= reloads)
    assert daemon.stop() == 0
    assert len(daemon.logged("reloaded")) <= reloads + 1  # The last signal may have been slow.


def test_signals_up_to_the_very_end_leave_a_clean_exit(daemon):
    daemon.start(DEVICE)
    assert storm(daemon.process, SIGNALS) == 0
    assert len(daemon.logged("stopped")) == 1


def test_programs_inherit_no_blocked_or_ignored_signal(daemon):
    def deafen():
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    status = daemon.folder / "status"
    daemon.launch(
        '[devices.d]\nkind = "command"\nprofile = "ski"\n'
        'activity = ["cp", "--force", "/proc/self/status", "status"]',
        preexec_fn=deafen,
    )
    text = wait_for(lambda: status.exists() and status.read_text())
    assert signals_in(text, "SigBlk") | signals_in(text, "SigIgn") == set()
