"""Blocking calls, kept off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import TypeVar

T = TypeVar("T")


class Worker:
    """Runs one blocking call at a time.

    An executor will not do: a call stuck in the kernel would hold up the process's exit, and
    later calls would queue behind it and run long after they stopped being wanted.
    """

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def run(self, call: Callable[[], T], timeout_s: float | None) -> T:
        """Raises `TimeoutError` if this call, or an earlier one, takes too long."""
        async with asyncio.timeout(timeout_s):
            await self._turn.acquire()
            try:
                result = asyncio.wrap_future(start(call))
            except BaseException:  # no thread could be started
                self._turn.release()
                raise
            result.add_done_callback(self._next)
            return await asyncio.shield(result)

    def _next(self, result: "asyncio.Future[T]") -> None:
        result.exception()  # nobody else looks at it after a timeout
        self._turn.release()


def start(call: Callable[[], T]) -> Future[T]:
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()  # a thread cannot be cancelled

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            # The others mean something to the event loop, and would end the caller or the loop.
            is_plain = isinstance(error, Exception) and not isinstance(
                error, StopIteration | CancelledError
            )
            future.set_exception(error if is_plain else RuntimeError(repr(error)))

    threading.Thread(target=work, daemon=True).start()
    return future
