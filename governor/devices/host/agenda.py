"""The agenda keeps the schedule up to date, and asks root's unit as seldom as it can."""

import math
import os
from contextlib import suppress

from governor.core.units import HOUR_S
from governor.devices.errors import DeviceError
from governor.devices.host import power
from governor.devices.host.checks.interfaces import wake_address
from governor.devices.host.jobs import cron_jobs
from governor.devices.host.power import RootsView
from governor.devices.host.schedule import Schedule
from governor.devices.host.settings import HostSettings
from governor.devices.machine import Machine

SOONEST_S, RETRY_S, LATEST_S = 30.0, 300.0, 6 * HOUR_S
TELLING_FILES = (
    *("etc/crontab", "etc/cron.d", "etc/localtime", "var/spool/cron", "var/spool/cron/crontabs"),
    *("var/spool/cron/atjobs", "etc/systemd/system", "etc/systemd/system/timers.target.wants"),
    power.SOCKET,
)
"""Most changes to a job change one of these. Any other is found before the next suspend."""
PARTIAL = "Timers and users' crontabs are known only once `sudo make host` has been run."


class Agenda:
    def __init__(self, machine: Machine, settings: HostSettings) -> None:
        self._machine, self._root, self._settings = machine, machine.paths.root, settings
        self.schedule = Schedule(self._root, settings)
        self.failure: str | None = None
        """This says why root's unit could not be asked the last time."""
        self.wake_address = wake_address(machine.paths)
        self.view: RootsView | None = None
        self._read_s = self._compared_s = -math.inf
        self._marks: list[object] = []

    @property
    def gap(self) -> str | None:
        """This says which jobs the schedule may lack."""
        if self.failure == power.NOT_INSTALLED:
            return PARTIAL
        return self.failure and f"Jobs may be missing: {self.failure}."

    @property
    def why_no_card(self) -> str | None:
        """This says why no network card would wake the machine, if one has to."""
        is_needed = self._settings.is_in_control and self._settings.needs_wake_on_lan
        return self.view.why_no_wake_on_lan if self.view and is_needed else None

    def is_stale(self, now_s: float) -> bool:
        if now_s < max(self._read_s, self._compared_s) + SOONEST_S:
            return False
        self._compared_s = now_s
        has_failed = self.failure not in (None, power.NOT_INSTALLED)
        may_change = has_failed or self.why_no_card or self.schedule.is_timer_running
        is_old = now_s > self._read_s + (RETRY_S if may_change else LATEST_S)
        return is_old or self.schedule.has_timer_run or self._marks != self._read_marks()

    async def refresh(self) -> None:
        """Without root's unit the schedule has only the jobs that anybody can read."""
        self._read_s, self._marks = self._machine.clock.uptime_s(), self._read_marks()
        try:
            self.view, self.failure = await power.look(self._root), None
        except DeviceError as error:
            self.failure = str(error)
            self.view = None if self.failure == power.NOT_INSTALLED else self.view
        view = self.view
        self.schedule.take(view.jobs if view else cron_jobs(self._root), self._now_s)
        self.wake_address = wake_address(self._machine.paths, view.waking_cards if view else ())

    @property
    def _now_s(self) -> float:
        return self._machine.jumps.wall_s()

    def _read_marks(self) -> list[object]:
        marks: list[object] = []
        for name in TELLING_FILES:
            with suppress(OSError):
                marks.append((self._root / name).lstat().st_mtime_ns)
        with suppress(OSError):
            names = os.listdir(self._root / "run/systemd/transient")  # noqa: PTH208
            marks += sorted(name for name in names if name.endswith(".timer"))
        return marks
