"""Runs every background task. One that fails is logged, shown and started again."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import TypeAlias

import structlog

from governor.core.units import HOUR_S, show_duration
from governor.system.clock import Clock
from governor.system.tasks import cancel, run_together

log = structlog.get_logger()

FIRST_PAUSE_S = 1.0
LONGEST_PAUSE_S = 60.0
"""Somebody may be waiting for a device that the task would wake."""
REMEMBERED_S = HOUR_S
"""A failure is shown for this long, and another within it counts as a repeat."""

Work: TypeAlias = Callable[[], Coroutine[None, None, None]]


@dataclass(frozen=True)
class Failure:
    error: str
    at_s: float
    count: int


class Supervisor:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._failures: dict[str, Failure] = {}

    def start(self, name: str, work: Work) -> None:
        """Keep `work` running until `stop`. The name begins a sentence in `status`."""
        self._tasks[name] = asyncio.create_task(self._keep_running(name, work))

    async def stop(self, *names: str) -> None:
        await cancel([self._tasks.pop(name) for name in names if name in self._tasks])
        for name in names:
            self._failures.pop(name, None)

    def problems(self) -> list[str]:
        problems = []
        for name in self._failures:
            if failure := self._recent_failure(name):
                times = f" {failure.count} times, last" if failure.count > 1 else ""
                ago = show_duration(self._clock.now_s() - failure.at_s)
                problems.append(f"{name} failed{times} {ago} ago, and restarts: {failure.error}")
        return problems

    async def _keep_running(self, name: str, work: Work) -> None:
        while True:
            try:
                await run_together(work())
            except Exception as error:
                earlier = self._recent_failure(name)
                count = earlier.count + 1 if earlier else 1
                self._failures[name] = Failure(repr(error), self._clock.now_s(), count)
                if is_worth_logging(count):
                    log.exception("a task failed and restarts", task=name, failures=count)
            await asyncio.sleep(min(FIRST_PAUSE_S * 2 ** min(count - 1, 16), LONGEST_PAUSE_S))

    def _recent_failure(self, name: str) -> Failure | None:
        failure = self._failures.get(name)
        return failure if failure and self._clock.now_s() - failure.at_s < REMEMBERED_S else None


def is_worth_logging(count: int) -> bool:
    """The 1st, 2nd, 4th, 8th and so on: what always fails must not fill the log."""
    return count.bit_count() == 1
