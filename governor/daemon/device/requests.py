"""Others can ask things of a device. Its loop serves them, so that none crosses a step."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import TypeAlias

Refusal: TypeAlias = str | None
"""A refusal says why what was asked for has not happened, if it has not."""
Act: TypeAlias = Callable[[], Awaitable[Refusal]]

STOPPED = "the device was stopped"


class Requests:
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = notify
        self._waiting: deque[tuple[Act, asyncio.Future[Refusal]]] = deque()
        self._is_closed = False

    def __bool__(self) -> bool:
        return bool(self._waiting)

    async def ask(self, act: Act) -> Refusal:
        if self._is_closed:
            return STOPPED
        answer: asyncio.Future[Refusal] = asyncio.get_running_loop().create_future()
        self._waiting.append((act, answer))
        self._notify()
        return await answer

    async def serve_one(self) -> None:
        act, answer = self._waiting.popleft()
        refusal: Refusal = STOPPED
        try:
            if not answer.done():  # or whoever asked has given up
                refusal = await act()
        finally:
            if not answer.done():
                answer.set_result(refusal)

    def close(self) -> None:
        self._is_closed = True
        for _, answer in self._waiting:
            if not answer.done():
                answer.set_result(STOPPED)
