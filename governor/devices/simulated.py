"""A device that exists only as a workload, played at any speed."""

import math
from collections.abc import Iterator, Mapping
from random import Random
from typing import Literal

from pydantic import Field

from governor.core.errors import InputError
from governor.core.profile import Profile
from governor.devices import workloads
from governor.devices.driver import Context, Driver
from governor.devices.host import Host
from governor.devices.kind import Kind
from governor.devices.reports import Busy, Idle, Report
from governor.devices.settings import DeviceSettings, FilePath, SettingError
from governor.system.clock import local_s
from governor.system.tasks import let_others_run
from governor.traces.trace import Trace


class SimulatedSettings(DeviceSettings):
    profile: str = Field(default="hdd-3.5", description="As for every device.")
    workload: Literal["daily", "bursts", "random"] = Field(
        default="daily", description="The generated workload, unless there is a trace."
    )
    trace: FilePath | None = Field(
        default=None, description="A file that `governor replay` can read."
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
        from governor.traces import read_trace  # most daemons never read one

        return read_trace(self.trace)


class SimulatedDriver(Driver):
    """Its clock stands still while a report is handled, so any speed gives the same result."""

    def __init__(self, host: Host, context: Context[SimulatedSettings]) -> None:
        super().__init__(host, context)
        settings = context.settings
        self.speed, self._settings = settings.speed, settings
        self._began_s, self._began_wall_s = host.clock.now_s(), host.clock.wall_s()
        if (trace := settings.read_trace()) is not None:
            self._began_wall_s = float(trace.timeline_s()[0])
            periods = workloads.recorded(trace, settings.repeat)
        else:
            # A stream of its own, or the lengths would follow the plans' draws.
            rng = Random(None if settings.seed is None else f"workload {settings.seed}")
            periods = workloads.GENERATED[settings.workload](rng, local_s(self._began_wall_s))
        self._script = _reports(periods)
        self._next = next(self._script, None)
        self._from_s = self._to_s = 0.0

    def now_s(self) -> float:
        return min(max(self._scaled_s(), self._from_s), self._to_s)

    def wall_s(self, at_s: float) -> float:
        return self._began_wall_s + at_s

    def lateness_s(self, due_s: float) -> float:
        return (self._scaled_s() - due_s) / self.speed

    def details(self) -> Mapping[str, str]:
        return {"workload": str(self._settings.trace or self._settings.workload)}

    async def next_report(self, until_s: float) -> Report | None:
        report_s = self._next.at_s if self._next else math.inf
        self._from_s = self.now_s()
        self._to_s = max(min(report_s, until_s), self._from_s)
        if self._to_s > self._scaled_s():
            await super().next_report(self._began_s + self._to_s / self.speed)
            if self._arrived.is_set():
                self._to_s = self.now_s()
                return None
        else:
            await let_others_run()  # it is running late, and would never have to wait
        self._from_s = self._to_s
        if until_s <= report_s:
            return None
        report, self._next = self._next, next(self._script, None)
        return report

    def _scaled_s(self) -> float:
        return (self.host.clock.now_s() - self._began_s) * self.speed


def _reports(periods: workloads.Periods) -> Iterator[Report]:
    for start_s, length_s in periods:
        yield Idle(start_s)
        yield Busy(start_s + length_s)


SIMULATED = Kind(SimulatedSettings, SimulatedDriver)
