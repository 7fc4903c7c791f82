"""A simulated device exists only as a workload, played at any speed."""

import heapq
import math
from collections.abc import Iterator, Mapping
from itertools import count
from random import Random
from typing import Literal, TypeAlias

from pydantic import Field

from governor.config.toml import Model
from governor.core.errors import InputError
from governor.core.profile import Profile
from governor.core.readings import ComingJob, HostFacts
from governor.core.units import DAY_S
from governor.devices import workloads
from governor.devices.clock import DeviceClock
from governor.devices.driver import Context, Driver
from governor.devices.kind import Kind
from governor.devices.machine import Machine
from governor.devices.queue import ReportQueue
from governor.devices.reports import Busy, Commanded, Found, Idle, Report
from governor.devices.settings import DeviceSettings, FilePath, SettingError
from governor.history.uses import COMMAND, JOB, NETWORK, Cause
from governor.system.clock import Jump, local_s
from governor.system.tasks import let_others_run
from governor.traces.trace import Trace

LIVED_UNTIL = "lived until"

Script: TypeAlias = Iterator[tuple[Report, Cause | None]]


class Waker(Model):
    who: str = Field(description="The name that `governor why` is to give it.")
    every_s: float = Field(ge=2, description="Its interval.")
    access: Literal["read", "write", "command", "network", "cpu", "job"] = Field(
        default="read", description="A command ends no period, but wakes the device."
    )


class SimulatedSettings(DeviceSettings):
    profile: str = Field(
        default="hdd-3.5", description="With `host`, it stands for a whole machine."
    )
    workload: Literal["daily", "evenings", "bursts", "random"] = Field(
        default="daily", description="The generated workload, unless there is a trace."
    )
    trace: FilePath | None = Field(
        default=None, description="A file that `governor replay` can read."
    )
    wakers: list[Waker] = Field(
        default=[],
        description='Timers, like `[{who = "backup", every_s = 600, access = "write"}]`.',
    )
    used_by: str | None = Field(default=None, description="The name that the workload goes by.")
    group: str | None = Field(
        default=None, description="The array to show it in. Give its members one `seed`."
    )
    history_s: float = Field(
        default=0,
        ge=0,
        le=366 * DAY_S,
        description="A generated workload begins so long ago, and catches up at the start.",
    )
    repeat: bool = Field(default=False, description="Start the trace again at its end.")
    speed: float = Field(
        default=1, gt=0, le=1e9, description="Simulated seconds for each real one."
    )

    def check_against(self, profile: Profile) -> None:
        if self.trace and "workload" in self.model_fields_set:
            raise SettingError("workload", "give a workload or a trace, not both")
        try:
            self.read_trace()
        except InputError as error:
            raise SettingError("trace", str(error)) from None

    def read_trace(self) -> Trace | None:
        if self.trace is None:
            return None
        from governor.traces.recognise import read_trace  # most daemons never read one

        return read_trace(self.trace)


class SimulatedClock(DeviceClock):
    """It stands still while a report is handled, so any speed gives the same result."""

    def __init__(self, machine: Machine, speed: float, past_s: float, began_wall_s: float) -> None:
        super().__init__(machine)
        self.speed, self._past_s, self._began_wall_s = speed, past_s, began_wall_s
        self._began_s = machine.clock.now_s() - past_s / speed
        self.from_s = self.to_s = 0.0
        """It runs only between these two."""

    @property
    def is_catching_up(self) -> bool:
        return self.to_s < self._past_s

    def now_s(self) -> float:
        return min(max(self.unbound_s(), self.from_s), self.to_s)

    def unbound_s(self) -> float:
        """Return what the clock would read if it never stood still."""
        return (self._machine.clock.now_s() - self._began_s) * self.speed

    def loop_s(self, at_s: float) -> float:
        return self._began_s + at_s / self.speed

    def wall_jump_s(self, jump: Jump) -> float:
        return 0.0

    def wall_s(self, at_s: float) -> float:
        return self._began_wall_s + at_s


class ScriptedReports(ReportQueue):
    """It plays a script in place of a driver's reports, and moves the clock on as it does."""

    clock: SimulatedClock

    def __init__(
        self, machine: Machine, clock: SimulatedClock, script: Script, memory: dict[str, str] | None
    ) -> None:
        """With a `memory`, the next run does not live through the same past again."""
        super().__init__(machine, clock)
        self._script, self._next, self._memory = script, next(script, None), memory
        self.cause: Cause | None = None
        """The report that was last taken had this cause."""

    def read_up_to_s(self) -> float:
        now_s = super().read_up_to_s()
        if self._memory is not None:  # It is billed up to here.
            self._memory[LIVED_UNTIL] = str(self.clock.wall_s(now_s))
        return now_s

    async def take(self, until_s: float) -> Report | None:
        clock, report_s = self.clock, self._next[0].at_s if self._next else math.inf
        clock.from_s = clock.now_s()
        clock.to_s = max(min(report_s, until_s), clock.from_s)
        if clock.to_s > clock.unbound_s():
            await super().take(clock.to_s)
            if self._arrived.is_set():
                clock.to_s = clock.now_s()
                return None
        else:
            await let_others_run()  # It is running late, and would never have to wait.
        clock.from_s = clock.to_s
        if until_s <= report_s:
            return None
        assert self._next is not None
        (report, self.cause), self._next = self._next, next(self._script, None)
        return report


class SimulatedDriver(Driver):
    tells_causes = True
    reports: ScriptedReports

    def __init__(self, machine: Machine, context: Context[SimulatedSettings]) -> None:
        self._settings = settings = context.settings
        if (trace := settings.read_trace()) is not None:
            past_s, began_wall_s = 0.0, float(trace.timeline_s()[0])
            periods = workloads.recorded(trace, settings.repeat)
        else:
            wall_s = machine.clock.wall_s()
            unlived_s = max(wall_s - float(context.memory.get(LIVED_UNTIL, "-inf")), 0)
            past_s = min(settings.history_s, unlived_s)
            began_wall_s = wall_s - past_s
            # It draws from a stream of its own, or the lengths would follow the plans' draws.
            rng = Random(None if settings.seed is None else f"workload {settings.seed}")
            periods = workloads.GENERATED[settings.workload](rng, local_s(began_wall_s))
        script = _with_wakers(periods, settings, context.profile.names[0])
        memory = context.memory if settings.history_s else None
        clock = SimulatedClock(machine, settings.speed, past_s, began_wall_s)
        super().__init__(machine, context, ScriptedReports(machine, clock, script, memory))
        self.has_spindle = not settings.is_host

    def details(self) -> Mapping[str, str]:
        settings = self._settings
        group = {"group": settings.group} if settings.group else {}
        return {"workload": str(settings.trace or settings.workload), **group}

    async def cause(self, of: Report) -> Cause | None:
        return self.reports.cause

    def host_facts(self) -> HostFacts | None:
        if not self._settings.is_host:
            return None
        now_s, jobs = self.clock.now_s(), []
        for number, waker in enumerate(self._settings.wakers):
            if waker.access == JOB:
                in_s = (_first_tick_s(waker, number) - now_s) % waker.every_s
                jobs.append(ComingJob(waker.who, self.clock.wall_s(now_s + in_s)))
        jobs.sort(key=lambda job: job.at_s or 0.0)
        return HostFacts(has_typical_watts=False, used_by=[], jobs=jobs)


def _with_wakers(periods: workloads.Periods, settings: SimulatedSettings, awake: str) -> Script:
    """A tick takes no time, and one that falls while the device is busy goes unseen."""
    wakers, user = settings.wakers, settings.used_by
    use = Cause(NETWORK if settings.is_host else "read", None, user, is_sure=True) if user else None
    ticks = heapq.merge(*(_ticks(w, n) for n, w in enumerate(wakers)), [(math.inf, Cause(""))])
    at_s, cause = next(ticks)
    for start_s, length_s in periods:
        yield Idle(start_s), None
        while at_s < start_s + length_s:
            if at_s > start_s and cause.access == COMMAND:
                yield from ((Commanded(at_s), cause), (Found(at_s, awake), None))
            elif at_s > start_s:
                yield from ((Busy(at_s), cause), (Idle(at_s), None))
            at_s, cause = next(ticks)
        yield Busy(start_s + length_s), use


def _ticks(waker: Waker, number: int) -> Iterator[tuple[float, Cause]]:
    cause = Cause(waker.access, None, waker.who, is_sure=True)
    first_s = _first_tick_s(waker, number)
    return ((first_s + tick * waker.every_s, cause) for tick in count())


def _first_tick_s(waker: Waker, number: int) -> float:
    """They are spread so that no two fall together."""
    return waker.every_s * (0.618 * (number + 1) % 1)


SIMULATED = Kind(SimulatedSettings, SimulatedDriver)
