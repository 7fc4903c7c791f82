"""Tasks that neither end unnoticed nor outlive whoever started them."""

import asyncio
from collections.abc import Collection, Coroutine, Iterator
from contextlib import contextmanager
from typing import NoReturn

CANCEL_AGAIN_S = 2.0


async def run_together(*loops: Coroutine[None, None, None]) -> NoReturn:
    """Run endless loops. If one ends, in whatever way, stop the others and raise.

    A TaskGroup would take a stray `CancelledError` for a normal end, and go on without that loop.
    """
    tasks = [asyncio.create_task(loop) for loop in loops]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(tasks)
    if (first := ended.pop()).cancelled():
        raise RuntimeError("a task was cancelled from within")
    raise first.exception() or RuntimeError("a task ended that should not")


async def cancel(tasks: Collection[asyncio.Task[None]]) -> None:
    """Return once all have ended, even if they swallow a cancellation or this call gets one."""
    interruption = None
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        try:
            await asyncio.wait(running, timeout=CANCEL_AGAIN_S)
        except asyncio.CancelledError as error:
            interruption = error
    if interruption:
        raise interruption


@contextmanager
def cancellable() -> Iterator[None]:
    """Around other people's code, which may swallow a cancellation or turn it into an error."""
    try:
        yield
    finally:
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError


async def let_others_run() -> None:
    """Between the slices of a long job, so that steps stay on time. It promises no order."""
    await asyncio.sleep(0)
