"""A suspend is followed here from its request to its end, whoever has asked for it.

governor's own is one request to root's unit, which sets the alarm and answers when it is over. On
the way down systemd runs the gate, a unit that asks the daemon. For our own suspend that is the
last chance to cancel. For somebody else's it is the moment to set an alarm.
"""

import asyncio
import math
from contextlib import AsyncExitStack
from dataclasses import dataclass
from enum import IntEnum, auto

from governor.core.units import show_duration
from governor.devices.errors import CalledOffError, RefusedError
from governor.devices.host import kernel, power
from governor.devices.host.trust import Trust
from governor.devices.machine import Machine

SHORTEST_ALARM_S = 30.0
EARLY_S, LATE_S = 10.0, 45.0
"""A wake is the alarm's if it comes between so long before it, and so long after."""
OVERSLEPT_S = 900.0
TRIAL_S = 60.0
GATE_LASTS_S = 300.0
"""Somebody else's suspend is over if the machine is still up so long after the gate."""


class Stage(IntEnum):
    ASKED_FOR = auto()
    AT_THE_GATE = auto()
    PREPARING = auto()
    """The user's hook and the store are having their turn, and their work is no use."""
    GOING_DOWN = auto()
    """It can no longer be called off, so whoever comes now is found after the resume."""
    RESUMED = auto()


@dataclass
class Suspend:
    is_ours: bool
    began_s: float
    """Times are uptimes."""
    wake_counts: dict[str, str]
    alarm_s: float | None = None
    is_trial: bool = False
    stage: Stage = Stage.ASKED_FOR
    called_off: str | None = None
    woke_s: float | None = None

    @property
    def late_s(self) -> float:
        return (self.woke_s or math.inf) - (self.alarm_s or -math.inf)

    def why_too_late(self, now_s: float) -> str | None:
        """An alarm that rings on the way down wakes nothing."""
        is_near = self.alarm_s is not None and self.alarm_s - now_s < EARLY_S
        return "on_sleep or the store has taken until its alarm" if is_near else None

    @property
    def was_woken_by_alarm(self) -> bool:
        return -EARLY_S <= self.late_s <= LATE_S


class Suspends:
    def __init__(self, machine: Machine, trust: Trust) -> None:
        self._machine, self._clock, self._trust = machine, machine.clock, trust
        self._root, self._sys = machine.paths.root, machine.paths.sys
        self.current: Suspend | None = None
        self._others_alarm = AsyncExitStack()

    @property
    def stage(self) -> Stage | None:
        return self.current.stage if self.current else None

    @property
    def is_others_over(self) -> bool:
        if (suspend := self.current) is None or suspend.is_ours:
            return False
        return suspend.woke_s is not None or self._clock.uptime_s() > suspend.began_s + GATE_LASTS_S

    async def suspend(self, alarm_s: float, *, is_trial: bool = False) -> Suspend:
        """Return after the resume, or raise a `RefusedError` if the machine has not slept."""
        failures, seconds = kernel.failures(self._sys), self._seconds_until(alarm_s)
        suspend = self._new(is_ours=True, alarm_s=self._clock.uptime_s() + seconds)
        suspend.is_trial = is_trial
        try:
            async with power.asked(self._root, f"suspend {seconds}") as next_answer:
                if blocker := (await next_answer()).get("blocked_by"):
                    raise CalledOffError(f"{blocker} blocks it")
                self.current = suspend
                self._trust.note_suspend(self._clock.boot_id)
                await next_answer()
        except RefusedError:
            if not self._has_slept(suspend):
                raise
        finally:
            self._trust.note_end(has_slept=self._has_slept(suspend))
            self.current = None if self.current is suspend else self.current
        if suspend.woke_s is None and suspend.called_off:
            raise CalledOffError(suspend.called_off)
        if suspend.woke_s is None:
            raise RefusedError(f"the suspend failed: {kernel.why_it_failed(self._sys, failures)}")
        if suspend.late_s > OVERSLEPT_S:
            self._trust.note_oversleeping(suspend.late_s)
        return suspend

    async def try_out(self, hook_s: float) -> str | None:
        """Suspend for a minute, and return why that has not shown a wake by the alarm."""
        suspend = await self.suspend(self._clock.uptime_s() + hook_s + TRIAL_S, is_trial=True)
        if suspend.was_woken_by_alarm:
            self._trust.gain()
            return None
        off = show_duration(abs(suspend.late_s))
        if suspend.late_s < 0:
            cause = kernel.what_woke_it(self._sys, suspend.wake_counts) or "something"
            return f"{cause} woke it {off} before its alarm, so nothing is shown; try again"
        self._trust.note_oversleeping(suspend.late_s)
        return f"its alarm did not wake it: it came back {off} late"

    def reach_gate(self) -> Suspend:
        """One that has been at the gate before is over, though nobody has said so."""
        if self.current is None or self.current.stage > Stage.ASKED_FOR:
            self.current = self._new(is_ours=False)
        self.current.stage = Stage.AT_THE_GATE
        return self.current

    async def set_alarm(self, suspend: Suspend, alarm_s: float) -> None:
        """Hold an alarm for somebody else's suspend, until that is over."""
        await self._others_alarm.aclose()
        seconds = self._seconds_until(alarm_s)
        at_s, request = self._clock.uptime_s() + seconds, f"alarm {seconds}"
        next_answer = await self._others_alarm.enter_async_context(power.asked(self._root, request))
        await asyncio.wait_for(next_answer(), power.ANSWER_S)
        suspend.alarm_s = at_s

    async def end_others(self) -> None:
        if self.current and not self.current.is_ours:
            self.current = None
        await self._others_alarm.aclose()

    def _has_slept(self, suspend: Suspend) -> bool:
        self._machine.notice_gap()  # The driver notes the resume.
        return suspend.woke_s is not None

    def _new(self, *, is_ours: bool, alarm_s: float | None = None) -> Suspend:
        return Suspend(is_ours, self._clock.uptime_s(), kernel.wake_counts(self._sys), alarm_s)

    def _seconds_until(self, alarm_s: float) -> int:
        return int(max(alarm_s - self._clock.uptime_s(), SHORTEST_ALARM_S))
