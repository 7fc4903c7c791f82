"""A driver puts its reports into a queue, and its runner takes them out in order."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import ParamSpec

from governor.devices.clock import DeviceClock
from governor.devices.machine import Machine
from governor.devices.reports import Busy, Failed, Found, Idle, Report, Unknown

P = ParamSpec("P")

MAX_PENDING = 1_000
"""Reports pile up only behind a command that hangs."""


class ReportQueue:
    """It knows the latest activity, so a driver may repeat itself and only changes are queued."""

    def __init__(self, machine: Machine, clock: DeviceClock) -> None:
        self._machine, self.clock = machine, clock
        self.busy_s = -math.inf
        """The device was last seen in use at this time."""
        self._pending: deque[Report] = deque()
        self._arrived = asyncio.Event()
        self._latest: Busy | Idle | Unknown | None = None

    # The driver's side

    @property
    def is_busy(self) -> bool:
        return isinstance(self._latest, Busy)

    @property
    def is_idle(self) -> bool:
        return isinstance(self._latest, Idle)

    def busy(self) -> None:
        self.busy_s = self.clock.now_s()
        if not self.is_busy:
            self._machine.notice_gap()
            self.put(Busy(self.clock.now_s()))

    def idle(self, since_s: float | None = None) -> None:
        if not self.is_idle:
            self.put(Idle(self.clock.now_s() if since_s is None else since_s))

    def unknown(self, reason: str) -> None:
        if not (isinstance(self._latest, Unknown) and self._latest.reason == reason):
            self.put(Unknown(self.clock.now_s(), reason))

    def put(self, report: Report) -> None:
        if len(self._pending) >= MAX_PENDING:
            lost = Failed(self._pending[0].at_s, RuntimeError("reports went unread for too long"))
            self._pending = deque([lost])
        if isinstance(report, Busy | Idle | Unknown):
            self._latest = report
        self._pending.append(report)
        self._arrived.set()

    def contained(self, callback: Callable[P, None]) -> Callable[P, None]:
        """Wrap a callback, so that its errors fail this device and not the caller."""

        def call(*arguments: P.args, **named: P.kwargs) -> None:
            try:
                callback(*arguments, **named)
            except Exception as error:
                self.put(Failed(self.clock.now_s(), error))

        return call

    # The runner's side

    @property
    def has_unread(self) -> bool:
        return bool(self._pending)

    @property
    def has_unread_use(self) -> bool:
        """This is true if the device was used, or out of sight, since the last `take`."""
        return any(isinstance(report, Busy | Unknown) for report in self._pending)

    @property
    def has_unread_state(self) -> bool:
        return any(isinstance(report, Found) for report in self._pending)

    def read_up_to_s(self) -> float:
        """Return the moment up to which the runner knows all that has happened."""
        self._machine.notice_gap()
        if not self._pending:
            return self.clock.now_s()
        # After a stall, a group's news can stand before a report that is dated earlier.
        return min(report.at_s for report in self._pending)

    async def take(self, until_s: float) -> Report | None:
        """Return the next report, or None once the device's clock has reached `until_s`."""
        if not self._pending:
            self._arrived.clear()
            deadline_s = self.clock.loop_s(until_s) if until_s < math.inf else None
            with suppress(TimeoutError):
                async with asyncio.timeout_at(deadline_s):
                    await self._arrived.wait()
        return self._pending.popleft() if self._pending else None

    def interrupt(self) -> None:
        """Make a `take` that is waiting return early, with None."""
        self._arrived.set()

    def clear(self) -> None:
        """Forget everything after a failure, so that whatever is seen next is reported."""
        self._pending.clear()
        self._latest = None
