"""A copy of the process can work ahead on a second core.

The copy is only a short cut. If it cannot be made, fails or is killed, the process does the same
work by itself, and so meets any error where it would have anyway. Only the command asks for one,
since a library must not fork the program that uses it.
"""

import os
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import BinaryIO, NoReturn, TypeVar

Item = TypeVar("Item")


@contextmanager
def meanwhile(items: Iterator[Item], *, may_fork: bool) -> Iterator[Iterator[Item]]:
    """Yield the same items, each perhaps worked out while the caller is busy with the last.

    The caller must not rely on anything that working them out changes.
    """
    with ExitStack() as stack:
        if may_fork and sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1:
            with suppress(OSError):
                items = _received(stack.enter_context(_from_a_copy(items)), items)
        yield items


@contextmanager
def _from_a_copy(items: Iterator[Item]) -> Iterator[BinaryIO]:
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as reader:
        with os.fdopen(writing, "wb") as writer:
            if not (copy := os.fork()):
                reader.close()  # Then a write fails once the process is gone, which ends the copy.
                _send(items, writer)
        try:
            yield reader
        finally:
            with suppress(OSError):  # Where SIGCHLD is ignored, it may be gone already.
                os.kill(copy, signal.SIGKILL)
                os.waitpid(copy, 0)


def _send(items: Iterator[Item], writer: BinaryIO) -> NoReturn:
    try:
        for item in items:
            pickle.dump(item, writer, pickle.HIGHEST_PROTOCOL)
            writer.flush()
    finally:
        os._exit(0)  # Open files and exit handlers belong to the process, not to its copy.


def _received(reader: BinaryIO, items: Iterator[Item]) -> Iterator[Item]:
    """Yield what the copy sends. If asked for more, go on with the items that it left out."""
    count = 0
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(reader)
            count += 1
    yield from islice(items, count, None)
