"""A set of CPUs is held to shallow states while busy, and the ceiling is lifted as they idle."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from governor.core.belief import Evidence
from governor.core.errors import suggest
from governor.core.profile import Profile, State
from governor.core.readings import Measurement
from governor.devices.cpu.journal import Journal
from governor.devices.cpu.meters import Meters
from governor.devices.cpu.sysfs import CState, cpu_folder, idle_states, online_cpus, parse_cpus
from governor.devices.driver import Context, Driver
from governor.devices.errors import DeviceError
from governor.devices.kind import Finding, Kind
from governor.devices.machine import Machine
from governor.devices.reports import Found
from governor.devices.settings import DeviceSettings, Paths, SettingError

ENERGY_EVERY_S = 30.0
LIFTED_S = 120.0
"""A ceiling returns after so much running time, if the end of a suspend is never announced."""


def _cpu_list(text: str) -> str:
    parse_cpus(text)
    return text


class CpuSettings(DeviceSettings):
    cpus: Annotated[str, AfterValidator(_cpu_list)] | None = Field(
        default=None, description='Like `"0-3,8"`. By default all.'
    )
    idle_below_percent: float = Field(
        default=10,
        gt=0,
        le=100,
        description="The set is idle while its busiest CPU's load is under this.",
    )
    method: Literal["disable", "latency"] = Field(
        default="disable",
        description="Disable the deeper states, or cap each CPU's resume latency.",
    )

    def covers(self, cpu: int) -> bool:
        return self.cpus is None or cpu in parse_cpus(self.cpus)


def state_tables(sys: Path, settings: CpuSettings, profile: Profile) -> dict[int, list[CState]]:
    """Return the states of each online CPU, or raise a `DeviceError` if they will not do."""
    tables = {cpu: idle_states(sys, cpu) for cpu in online_cpus(sys) if settings.covers(cpu)}
    if not tables:
        raise DeviceError(f"none of the CPUs {settings.cpus or ''} is online")
    for cpu, states in tables.items():
        names = [state.name for state in states]
        if not names:
            raise DeviceError(f"cpu{cpu} has no cpuidle driver, so there is no state to choose")
        for name in profile.names:
            if name not in names:
                raise DeviceError(
                    f"cpu{cpu} has no state {name!r}; {suggest(name, names)} "
                    "(CPUs with different states need a device each)"
                )
        if list(profile.names) != sorted(profile.names, key=names.index):
            raise DeviceError(f"the profile must list its states in cpu{cpu}'s order: {names}")
    return tables


class CpuDriver(Driver):
    def __init__(self, machine: Machine, context: Context[CpuSettings]) -> None:
        super().__init__(machine, context)
        settings, profile = context.settings, context.profile
        self._settings, self._profile, self._journal = settings, profile, machine.shared(_journal)
        self.hardware = f"cpus {settings.cpus}"
        self._ceiling = profile.names[0]
        self._online: list[int] | None = None
        self._tables: dict[int, list[CState]] = {}
        self._changed: set[Path] = set()
        self._times_s: dict[int, tuple[float, float]] = {}
        self._sampled_s, self._lifted_until_s = -math.inf, math.inf
        self._meters, self._metered_s = Meters(machine.paths.sys), -math.inf

    @contextmanager
    def watching(self) -> Iterator[None]:
        with (
            super().watching(),
            self.machine.polled.connected(self.reports.contained(self._poll)),
            self.machine.suspending.connected(self.reports.contained(self._suspending)),
        ):
            self._poll()
            self.measurements()
            yield

    async def look(self) -> None:
        self._poll()

    async def enter(self, state: State) -> Evidence:
        self._set_ceiling(state.name)
        return Evidence.COMMAND

    async def wake(self) -> None:
        self._set_ceiling(self._profile.names[0])

    async def release(self) -> None:
        self._journal.restore(self._changed)

    def measurements(self) -> Iterable[Measurement]:
        return self._meters.read(state for states in self._tables.values() for state in states)

    def details(self) -> Mapping[str, str]:
        return {"cpus": ",".join(map(str, self._tables))}

    def _poll(self) -> None:
        # A load is a mean over time. Over less than half a poll, one tick would decide it.
        if self.clock.now_s() - self._sampled_s < self.machine.poll_interval_s / 2:
            return
        self._sampled_s = self.clock.now_s()
        if self._sampled_s > self._lifted_until_s:
            self._suspending(is_ahead=False)
        try:
            if (online := online_cpus(self.machine.paths.sys)) != self._online:
                self._tables = state_tables(self.machine.paths.sys, self._settings, self._profile)
                if self._settings.is_in_control:
                    self._set_ceiling(self._ceiling)
                self._online = online
            load_percent = self._load_percent(online)
        except (DeviceError, OSError) as error:
            self._online = None
            self.reports.unknown(str(error))
            self._stay_awake()
            return
        if self.clock.now_s() - self._metered_s >= ENERGY_EVERY_S:
            self._metered_s = self.clock.now_s()
            self._meters.read_energy()
        if load_percent < self._settings.idle_below_percent:
            self.reports.idle()
        else:
            self.reports.busy()

    def _suspending(self, is_ahead: bool) -> None:
        """Suspend-to-idle uses the deepest state that is allowed, so no ceiling may stand then."""
        self._lifted_until_s = self.clock.now_s() + LIFTED_S if is_ahead else math.inf
        if is_ahead:
            self._journal.restore(self._changed)
        else:
            self._online = None  # the next poll sets the ceiling anew

    def _stay_awake(self) -> None:
        if self._ceiling != (awake := self._profile.names[0]):
            with suppress(DeviceError):
                self._set_ceiling(awake)
                self.reports.put(Found(self.clock.now_s(), awake, Evidence.COMMAND))

    def _load_percent(self, online: list[int]) -> float:
        """Return the busiest CPU's load since the last call, or full load at the first."""

        import psutil  # a daemon with no CPU to watch can do without its megabytes

        psutil.PROCFS_PATH = str(self.machine.paths.proc)
        before_s, self._times_s = self._times_s, {}
        loads = []
        # psutil lists the online CPUs in order, without their numbers.
        for cpu, times in zip(online, psutil.cpu_times(percpu=True), strict=False):
            if cpu in self._tables:
                busy_s = times.user + times.nice + times.system + times.irq + times.softirq
                idle_s = times.idle + times.iowait
                self._times_s[cpu] = (busy_s, idle_s)
                was_busy_s, was_idle_s = before_s.get(cpu, (busy_s - 1, idle_s))
                busy_s, idle_s = max(busy_s - was_busy_s, 0), max(idle_s - was_idle_s, 0)
                loads.append(100 * busy_s / (busy_s + idle_s) if busy_s else 0.0)
        return max(loads, default=100.0)

    def _set_ceiling(self, name: str) -> None:
        if self._lifted_until_s < math.inf:
            self._ceiling = name
            return
        by_latency = self._settings.method == "latency"
        wanted: dict[Path, str] = {}
        for cpu, states in self._tables.items():
            top = [state.name for state in states].index(name)
            if by_latency:
                path = cpu_folder(self.machine.paths.sys, cpu) / "power/pm_qos_resume_latency_us"
                wanted[path] = str(states[top].latency_us or "n/a")
            else:
                wanted |= {s.folder / "disable": str(int(i > top)) for i, s in enumerate(states)}
        try:
            for path, original in self._journal.originals(wanted).items():
                # The administrator's own limit always stands.
                both = (wanted[path], original)
                self._changed.add(path)
                self._journal.write(path, min(both, key=_latency_us) if by_latency else max(both))
        except OSError as error:
            raise DeviceError(f"cannot write {error.filename}: {error.strerror}") from None
        self._ceiling = name


def _latency_us(text: str) -> float:
    """In this file "0" means no limit, and "n/a" a limit of 0."""
    return 0 if text == "n/a" else int(text) or math.inf


def _journal(machine: Machine) -> Journal:
    return Journal(machine.notes_folder, machine.clock.boot_id)


def _check(paths: Paths, context: Context[CpuSettings]) -> Iterator[Finding]:
    tables = state_tables(paths.sys, context.settings, context.profile)
    yield Finding(True, f"{len(tables)} CPUs are online")


def _refuse_overlap(settings: CpuSettings, name: str, other: CpuSettings) -> None:
    if settings.cpus is None or any(map(other.covers, parse_cpus(settings.cpus))):
        raise SettingError("cpus", f"{name!r} has some of these too")


CPU = Kind(
    CpuSettings,
    CpuDriver,
    _check,
    _refuse_overlap,
    restore_from_notes=lambda folder, boot_id: Journal(folder, boot_id).restore(),
)
