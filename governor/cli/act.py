"""`governor wake`, `sleep` and `hold`, and the hooks around a suspend."""

import errno
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from governor.cli.client import (
    TIMEOUT_S,
    NoDaemonError,
    Refusals,
    connected,
    hold,
    read_answer,
    refusals_in,
    request,
    send,
)
from governor.cli.lease import Lease
from governor.cli.output import printable, tell
from governor.core.errors import GovernorError, InputError
from governor.core.units import YEAR_S, parse_duration, show_duration
from governor.daemon.configuration import load_places
from governor.system import threads

SUSPEND_WAIT_S = 3.0
"""A laptop whose lid is shut stays on for as long as the hook waits."""
GATE_WAIT_S = 120.0
"""This is more than the daemon may take for `on_sleep` and for the store."""
CALLED_OFF_STATUS = 75
"""governor-gate.service fails on this exit status alone."""


def act(what: str, target: str, config: Path | None) -> None:
    _report(request(config, what, target), "awake" if what == "wake" else "asleep")


def tell_of_suspend(when: str, config: Path | None) -> int:
    """Return the exit status. Only the daemon's own word calls a suspend off, and no error does."""

    def tell_daemon() -> Refusals:
        with connected(load_places(config), TIMEOUT_S) as connection:
            send(connection, "POST", f"/api/suspend/{when}")
            return refusals_in(read_answer(connection.getresponse()))

    wait_s = GATE_WAIT_S if when == "gate" else SUSPEND_WAIT_S
    try:
        if why := next(filter(None, threads.start(tell_daemon).result(wait_s).values()), None):
            tell(f"governor calls its suspend off, because of: {why}")
            return CALLED_OFF_STATUS
    except NoDaemonError:
        pass  # Then no ceiling stands, and no alarm is wanted.
    except (GovernorError, TimeoutError) as error:
        tell(f"warning: governor was not told of the suspend: {str(error) or 'it does not answer'}")
    return 0


def hold_awake(target: str, words: list[str], config: Path | None) -> int:
    """Returns the exit status, which is the command's own if there is one."""
    if len(words) > 1 or shutil.which(words[0]):
        return _hold_while(words, target, config)
    if not 0 <= (seconds := parse_duration(words[0])) <= YEAR_S:
        raise InputError(f"{words[0]!r}: a hold lasts from 0 to a year")
    done = f"held awake for {show_duration(seconds)}" if seconds else "no longer held"
    _report(hold(config, target, seconds), done)
    return 0


def _hold_while(command: list[str], target: str, config: Path | None) -> int:
    if not shutil.which(command[0]):
        raise InputError(f"the program {command[0]} is not found, or not executable")
    with Lease(config, target):
        return _run(command)


def _run(command: list[str]) -> int:
    """Return the exit status as a shell would."""
    early: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: early.append(number))
    try:
        child = _start(command)
    except OSError as error:
        raise InputError(f"cannot run {command[0]}: {error.strerror}") from None
    # The terminal sends the command its own Ctrl-C.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda number, _: child.send_signal(number))
    if early:
        child.terminate()
    status = child.wait()
    return status if status >= 0 else 128 - status


def _start(command: list[str]) -> subprocess.Popen[bytes]:
    """As a shell does, pass on open files, and take a program with no `#!` for a script."""
    environment = _callers_environment()
    try:
        return subprocess.Popen(command, close_fds=False, env=environment)
    except OSError as error:
        if error.errno != errno.ENOEXEC:
            raise
    script = ["/bin/sh", "-c", 'exec "$@"', "sh", *command]
    return subprocess.Popen(script, close_fds=False, env=environment)


def _callers_environment() -> dict[bytes, bytes] | None:
    """Python has added a locale to this process's own, and governor a limit on threads."""
    with suppress(OSError):
        settings = Path("/proc/self/environ").read_bytes().split(b"\0")
        return {name: value for name, _, value in (s.partition(b"=") for s in settings) if name}
    return None


def _report(refusals: Refusals, done: str) -> None:
    for name in (name for name, refusal in refusals.items() if not refusal):
        print(printable(f"{name} is {done}."))
    if refused := [f"{name}: {refusal}" for name, refusal in refusals.items() if refusal]:
        raise GovernorError("; ".join(refused))
