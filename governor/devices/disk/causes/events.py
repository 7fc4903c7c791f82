"""A tracefs pipe is read into events."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

LOST = "lost"
"""This stands for the events that a full ring dropped just before."""
MOST_BYTES = 2**21
"""One reading takes no more, so that a pipe that fills as fast cannot hold the reader."""

_LINE = re.compile(r"(.{0,16})-(\d+) +\[\d+\] +(?:\S+ +)?(\d+\.\d+): (\w+): (.*)", re.DOTALL)
_LOST = re.compile(r"CPU:\d+ \[LOST (\d+ )?EVENTS\]")


class TraceEvent(NamedTuple):
    at_s: float
    """This is on the monotonic clock."""
    name: str
    thread: int
    thread_name: str | None
    text: str


class Pipe:
    def __init__(self, instance: Path) -> None:
        """Raise `OSError` if the pipe is not there, or has another reader."""
        self._descriptor = os.open(instance / "trace_pipe", os.O_RDONLY | os.O_NONBLOCK)
        self._rest = b""

    def close(self) -> None:
        os.close(self._descriptor)

    def events(self) -> Iterator[TraceEvent]:
        """Return the events since the last call."""
        data = bytearray(self._rest)
        with suppress(BlockingIOError):
            while len(data) < MOST_BYTES and (more := os.read(self._descriptor, 2**16)):
                data += more
        whole, _, self._rest = bytes(data).rpartition(b"\n")
        was_lost = False
        for line in whole.decode(errors="replace").split("\n"):
            if match := _LINE.fullmatch(line):
                at_s, name = float(match[3]), match[1].strip()
                if was_lost:
                    yield TraceEvent(at_s, LOST, 0, None, "")
                was_lost = False
                yield TraceEvent(
                    at_s, match[4], int(match[2]), name.removeprefix("<...>") or None, match[5]
                )
            was_lost |= bool(_LOST.match(line))
