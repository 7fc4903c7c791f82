"""An allowance holds some work to a share of a core. Work is a debt, which time pays off."""

import asyncio
import math
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from governor.system.clock import Clock


class Allowance:
    def __init__(self, clock: Clock, share: float, ahead_cpu_s: float) -> None:
        """So much CPU time may be owed before anybody has to wait."""
        self._clock, self._share, self._most_debt_s = clock, share, ahead_cpu_s / share
        self._lock, self._paid_off_s = asyncio.Lock(), -math.inf
        self._spent_s = deque[float]()

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Wait until those who came before are done, and little enough is owed."""
        async with self._lock:
            while (wait_s := self._debt_s() - self._most_debt_s) > 1e-3:
                await asyncio.sleep(wait_s)
            yield
            self._debt_s()  # This work is paid off from now on, and not from the next turn.

    def spend(self, cpu_s: float) -> None:
        """Any thread may call this, also after its turn was cancelled."""
        self._spent_s.append(cpu_s)

    def _debt_s(self) -> float:
        now_s = self._clock.now_s()
        while self._spent_s:
            self._paid_off_s = max(self._paid_off_s, now_s) + self._spent_s.popleft() / self._share
        return self._paid_off_s - now_s
