"""A signal runs its callbacks together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, ParamSpec

P = ParamSpec("P")


class Signal(Generic[P]):
    """An error in a callback is the emitter's, so one that may fail should catch its own."""

    def __init__(self) -> None:
        self._callbacks: list[Callable[P, None]] = []

    def connect(self, callback: Callable[P, None]) -> None:
        """Connect a callback for as long as the signal lasts."""
        self._callbacks.append(callback)

    @contextmanager
    def connected(self, callback: Callable[P, None]) -> Iterator[None]:
        self.connect(callback)
        try:
            yield
        finally:
            self._callbacks.remove(callback)

    def emit(self, *arguments: P.args, **named: P.kwargs) -> None:
        for callback in tuple(self._callbacks):
            callback(*arguments, **named)
