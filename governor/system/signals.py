"""Callbacks to run together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, ParamSpec

P = ParamSpec("P")


class Signal(Generic[P]):
    """An error in a callback is the emitter's, so one that may fail should catch its own."""

    def __init__(self) -> None:
        self._callbacks: list[Callable[P, None]] = []

    @contextmanager
    def connected(self, callback: Callable[P, None]) -> Iterator[None]:
        self._callbacks.append(callback)
        try:
            yield
        finally:
            self._callbacks.remove(callback)

    def emit(self, *arguments: P.args, **named: P.kwargs) -> None:
        for callback in tuple(self._callbacks):
            callback(*arguments, **named)
