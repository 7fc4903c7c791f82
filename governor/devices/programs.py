"""Runs users' programs: no shell, a time limit, and no child left behind.

Not on asyncio's subprocesses: cancelled while starting, one can hang and leave its children.
"""

import asyncio
import os
import signal
from collections.abc import Mapping, Sequence
from contextlib import suppress
from subprocess import DEVNULL, PIPE, Popen
from typing import IO

from governor.devices.errors import DeviceError, RefusedError
from governor.system import threads

KEPT_BYTES = 4_096


async def run_program(
    arguments: Sequence[str], timeout_s: float, variables: Mapping[str, str]
) -> str:
    """The start of the program's output. Anything but exit status 0 is a `DeviceError`."""
    name, environment = arguments[0], os.environ | variables
    try:
        process = Popen(
            arguments,
            stdin=DEVNULL,
            stdout=PIPE,
            stderr=PIPE,
            env=environment,
            start_new_session=True,
        )
    except (OSError, ValueError) as error:
        raise RefusedError(f"{name} cannot be run: {error}") from None
    output, errors = _Output(process.stdout), _Output(process.stderr)
    try:
        ended = asyncio.wrap_future(threads.start(process.wait))
        async with asyncio.timeout(timeout_s):
            status = await asyncio.shield(ended)
    except TimeoutError:
        raise DeviceError(f"{name} did not finish within {timeout_s:g} s") from None
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        said, complaint = output.finish(), errors.finish()
    if status:
        why = (said or complaint).partition("\n")[0][:200]
        raise DeviceError(f"{name} exited with status {status}" + (f": {why}" if why else ""))
    return said


class _Output:
    """Keeps the start of what comes down a pipe, and drains the rest so that it never fills."""

    def __init__(self, pipe: IO[bytes] | None) -> None:
        assert pipe is not None
        self._pipe, self._kept, self._loop = pipe, b"", asyncio.get_running_loop()
        os.set_blocking(pipe.fileno(), False)
        self._loop.add_reader(pipe, self._read)

    def finish(self) -> str:
        self._read()
        self._loop.remove_reader(self._pipe)
        self._pipe.close()
        return self._kept.decode(errors="replace").strip()

    def _read(self) -> None:
        with suppress(BlockingIOError):
            if not (data := os.read(self._pipe.fileno(), 65_536)):
                self._loop.remove_reader(self._pipe)
            self._kept += data[: KEPT_BYTES - len(self._kept)]
