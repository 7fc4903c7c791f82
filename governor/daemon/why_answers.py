"""`governor why` is answered away from the event loop, and no more often than it can afford.

All work is added to one debt, which time pays off. A viewer waits until next to nothing is owed.
The owner's command may run far ahead, so that one question about many disks is answered at once.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from governor.daemon.device.runner import Runner
from governor.daemon.why_questions import MachineFacts, question_about
from governor.history.hours import Rest
from governor.history.mends import Mend
from governor.system.clock import Clock
from governor.system.threads import Worker
from governor.why.question import Question
from governor.why.report import answer

CPU_SHARE = 0.07
"""However many ask, about however many disks, it takes no more of a core in the long run."""
SERVING_S = 0.003
"""An answer that is at hand still takes about so much to send."""
VIEWERS_DEBT_S, OWNERS_DEBT_S = 3.0, 900.0


class Answer(NamedTuple):
    runner: Runner
    report: dict[str, Any]
    good_until_s: float


class WhyAnswers:
    def __init__(self, runners: Mapping[str, Runner], clock: Clock, facts: MachineFacts) -> None:
        self._runners, self._clock, self.facts = runners, clock, facts
        self._worker, self._answers = Worker(), dict[str, Answer]()
        self._viewers_turn, self._owners_turn = asyncio.Lock(), asyncio.Lock()
        self._paid_off_s = -math.inf
        self._spent_s = deque[float]()
        """This CPU time is still to be added. The thread tells of its own, whoever has hung up."""

    async def about(self, name: str, *, is_owner: bool) -> dict[str, Any] | None:
        """Return the report on a device, or None if its uses are not recorded."""
        most_debt_s = OWNERS_DEBT_S if is_owner else VIEWERS_DEBT_S
        async with self._owners_turn if is_owner else self._viewers_turn:
            while (wait_s := self._debt_s() - most_debt_s) > 1e-3:
                await asyncio.sleep(wait_s)
            self._spent_s.append(SERVING_S)
            runners = self._runners
            self._answers = {n: a for n, a in self._answers.items() if a.runner is runners.get(n)}
            if (runner := runners.get(name)) is None or not runner.device.driver.tells_causes:
                return None
            known = self._answers.get(name)
            if known is None or self._clock.now_s() >= known.good_until_s:
                known = self._answers[name] = await self._fresh(runner)
            return known.report

    async def _fresh(self, runner: Runner) -> Answer:
        device = runner.device
        await device.recorder.add_changes(device.driver.reports.read_up_to_s())
        now_s, history = device.settle(), device.records.history
        question = replace(
            question_about(
                device.name, device.config, history, self.facts, device.controller.profile
            ),
            running=device.recorder.running_use(now_s),
            rest=device.recorder.last_day() or Rest(),
            tracing=device.driver.details().get("tracing"),
        )
        report, took_s = await self._worker.run(partial(self._timed, question), None)
        mends = [Mend(*(each[key] for key in Mend._fields)) for each in report["mended"]]
        if mends != history.mends:
            history.mends = mends
            device.records.note_change()
        self._debt_s()  # It is paid off from now on, and not from the next question.
        return Answer(runner, report, self._clock.now_s() + took_s / CPU_SHARE)

    def _timed(self, question: Question) -> tuple[dict[str, Any], float]:
        began_s = time.thread_time()
        try:
            return answer(question), time.thread_time() - began_s
        finally:
            self._spent_s.append(time.thread_time() - began_s)

    def _debt_s(self) -> float:
        """Return how long it will take until all work so far is paid off."""
        now_s = self._clock.now_s()
        while self._spent_s:
            self._paid_off_s = max(self._paid_off_s, now_s) + self._spent_s.popleft() / CPU_SHARE
        return self._paid_off_s - now_s
