"""`governor why` is answered away from the event loop, and no more often than it can afford."""

import asyncio
import time
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from governor.core.profile import Profile
from governor.daemon.configuration import DeviceConfig
from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.runner import Runner
from governor.history.hours import Rest
from governor.system.clock import Clock
from governor.system.threads import Worker
from governor.why.prices import Governing
from governor.why.report import Question, answer

CPU_SHARE = 0.05
"""However often a device is asked about, it takes no more of a core than this."""


class Answer(NamedTuple):
    runner: Runner
    report: dict[str, Any]
    good_until_s: float


class WhyAnswers:
    def __init__(self, runners: Mapping[str, Runner], clock: Clock) -> None:
        self._runners, self._clock = runners, clock
        self._worker, self._turn = Worker(), asyncio.Lock()
        self._answers: dict[str, Answer] = {}

    async def about(self, name: str) -> dict[str, Any] | None:
        """Return the report on a device, or None if its uses are not recorded."""
        async with self._turn:
            runners = self._runners
            self._answers = {n: a for n, a in self._answers.items() if a.runner is runners.get(n)}
            if (runner := runners.get(name)) is None or not runner.device.driver.tells_causes:
                return None
            known = self._answers.get(name)
            if known is None or self._clock.now_s() >= known.good_until_s:
                report, took_s = await self._worker.run(
                    partial(_timed, _question(runner.device)), None
                )
                known = Answer(runner, report, self._clock.now_s() + took_s / CPU_SHARE)
                self._answers[name] = known
            return known.report


def governing(config: DeviceConfig, fitted: Profile) -> Governing:
    settings = config.settings
    return Governing(
        fitted, settings.policy, settings.predictor, settings.wait_price_watts, config.profile
    )


def _question(device: GovernedDevice) -> Question:
    now_s = device.settle()
    return Question(
        name=device.name,
        governing=governing(device.config, device.controller.profile),
        uses=device.records.history.uses.copy(),
        running=device.recorder.running_use(now_s),
        rest=device.recorder.last_day() or Rest(),
        mode=device.settings.mode,
        tracing=device.driver.details().get("tracing"),
    )


def _timed(question: Question) -> tuple[dict[str, Any], float]:
    began_s = time.thread_time()
    return answer(question), time.thread_time() - began_s
