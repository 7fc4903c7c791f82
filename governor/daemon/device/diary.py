"""Writes one device's uses into its records, each with the time that led up to it."""

from collections.abc import Callable
from itertools import pairwise

from governor.core.snapshot import Record
from governor.core.uses import Cause, Use, is_woken_by
from governor.devices.driver import Driver
from governor.store.records import Records


class Diary:
    def __init__(
        self,
        driver: Driver,
        records: Records,
        period_at: Callable[[float], Record | None],
        deepest: Callable[[], str],
    ) -> None:
        self._driver, self._records = driver, records
        self._period_at, self._deepest = period_at, deepest
        self._used_s: float | None = None

    def running(self, at_s: float) -> Use:
        """The time since the last use."""
        idle_s = asleep_s = 0.0
        if period := self._period_at(at_s):
            idle_s, spans = period.idle_s, pairwise([*period.steps, (period.idle_s, "")])
            asleep_s = sum(b[0] - a[0] for a, b in spans if a[1] == self._deepest())
        busy_s = 0.0 if self._used_s is None else max(at_s - self._used_s - idle_s, 0.0)
        return Use(self._driver.wall_s(at_s), busy_s, idle_s, asleep_s, None)

    def used(self, running: Use, at_s: float, cause: Cause | None) -> None:
        """`running` is from before the period was ended, and the cause from after."""
        self._add(running._replace(cause=cause or Cause("request")))
        self._used_s = at_s

    def disturbed(self, at_s: float, cause: Cause, *, is_asleep: bool) -> None:
        """By something that leaves the period running."""
        running = self.running(at_s)
        self._add(running._replace(asleep_s=running.asleep_s * is_asleep, cause=cause))

    def waker(self) -> str:
        """Of the wake with no I/O that was just noted."""
        match self._records.uses.latest(2):
            case [command, wake] if is_woken_by(command, wake):
                return str(command.cause)
        return "no activity was seen, so a monitor, a timer or a person"

    def cut(self, at_s: float) -> None:
        """Before a period is abandoned."""
        if (running := self.running(at_s)).busy_s or running.idle_s:
            self._add(running)
        self._used_s = None

    def _add(self, use: Use) -> None:
        if self._driver.tells_causes:
            self._records.add_use(use)
