"""A file server's thread works for the client from which it has last received something."""

import re
from collections import deque

from governor.devices.disk.causes.events import TraceEvent

MOST_THREADS = 1_024
KEPT_FOR_EACH_THREAD = 8

_PEER = re.compile(r"daddrv6=(?:::ffff:)?(\S+)")


class Clients:
    def __init__(self) -> None:
        self._turns: dict[int, deque[tuple[float, str]]] = {}
        """They say from when on each thread has served which address."""

    def follow(self, event: TraceEvent) -> None:
        if not (peer := _PEER.search(event.text)):
            return
        turns = self._turns.pop(event.thread, None) or deque(maxlen=KEPT_FOR_EACH_THREAD)
        if not turns or turns[-1][1] != peer[1]:
            turns.append((event.at_s, peer[1]))
        self._turns[event.thread] = turns
        if len(self._turns) > MOST_THREADS:
            del self._turns[next(iter(self._turns))]

    def forget_all(self) -> None:
        """Events were lost, in which any thread may have turned to another client."""
        self._turns.clear()

    def of_process(self, leader: int) -> str | None:
        """Samba has a process for each client, so the time does not matter."""
        return turns[-1][1] if (turns := self._turns.get(leader)) else None

    def of_thread(self, thread: int, at_s: float) -> str | None:
        turns = reversed(self._turns.get(thread, ()))
        return next((address for since_s, address in turns if since_s <= at_s), None)
