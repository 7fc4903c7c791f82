"""`governor why` is answered away from the event loop, and no more often than it can afford."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from governor.core.reasons import PLANNED_FOR
from governor.daemon.allowance import Allowance
from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.runner import Runner
from governor.daemon.why_questions import MachineFacts, question_about
from governor.history.hours import Rest
from governor.history.mends import Habit, Mend
from governor.system.clock import Clock
from governor.system.threads import Worker
from governor.why.question import Question
from governor.why.report import answer

CPU_SHARE = 0.07
"""All viewers together take no more of a core, and neither does the owner in the long run."""
VIEWERS_AHEAD_S, OWNER_AHEAD_S = 0.2, 180.0
"""The owner's command may take much at once, so that many disks are answered without a pause."""
SERVING_S = 0.003
"""An answer that is at hand still takes about so much CPU time to send."""
MOST_BLAMED = 32


class Answer(NamedTuple):
    runner: Runner
    report: dict[str, Any]
    good_until_s: float


class WhyAnswers:
    def __init__(self, runners: Mapping[str, Runner], clock: Clock, facts: MachineFacts) -> None:
        self._runners, self._clock, self.facts = runners, clock, facts
        self._worker, self._answers = Worker(), dict[str, Answer]()
        self._viewers = Allowance(clock, CPU_SHARE, VIEWERS_AHEAD_S)
        self._owner = Allowance(clock, CPU_SHARE, OWNER_AHEAD_S)

    async def about(self, name: str, *, is_owner: bool) -> dict[str, Any] | None:
        """Return the report on a device, or None if its uses are not recorded."""
        allowance = self._owner if is_owner else self._viewers
        async with allowance.turn():
            allowance.spend(SERVING_S)
            runners = self._runners
            self._answers = {n: a for n, a in self._answers.items() if a.runner is runners.get(n)}
            if (runner := runners.get(name)) is None or not runner.device.driver.tells_causes:
                return None
            known = self._answers.get(name)
            if known is None or self._clock.now_s() >= known.good_until_s:
                work = partial(_timed, await self._question(runner.device), allowance)
                report, took_s = await self._worker.run(work, None)
                _remember(runner.device, report)
                known = Answer(runner, report, self._clock.now_s() + took_s / CPU_SHARE)
                self._answers[name] = known
            return known.report

    async def _question(self, device: GovernedDevice) -> Question:
        recorder, fitted = device.recorder, device.controller.profile
        await recorder.add_changes(device.driver.reports.read_up_to_s())
        now_s = device.settle()
        return replace(
            question_about(device.name, device.config, device.records.history, self.facts, fitted),
            running=recorder.running_use(now_s),
            rest=recorder.last_day() or Rest(),
            hindrance=_hindrance(device) if device.settings.is_host else None,
            tracing=device.driver.details().get("tracing"),
        )


def _hindrance(device: GovernedDevice) -> str | None:
    delays = period.delays.values() if (period := device.controller.period) else ()
    objections = (delay.objection for delay in delays if delay.objection.reason not in PLANNED_FOR)
    return device.problem or next((objection.detail for objection in objections), None)


def _timed(question: Question, allowance: Allowance) -> tuple[dict[str, Any], float]:
    began_s = time.thread_time()
    try:
        return answer(question), time.thread_time() - began_s
    finally:
        allowance.spend(time.thread_time() - began_s)


def _remember(device: GovernedDevice, report: dict[str, Any]) -> None:
    history, culprits = device.records.history, [s for s in report["sources"] if s["is_avoidable"]]
    habits = (Habit(*(each[key] for key in Habit._fields)) for each in culprits)
    new = [habit for habit in habits if not any(map(habit.is_like, history.blamed))]
    mends = [Mend(*(each[key] for key in Mend._fields)) for each in report["mended"]]
    if new or mends != history.mends:
        history.mends, history.blamed = mends, [*history.blamed, *new][-MOST_BLAMED:]
        device.records.note_change()
