"""The daemon tells who else stops its disks, as far as its sandbox lets it see."""

import math
from collections.abc import Mapping

from governor.daemon.device.runner import Runner
from governor.devices.disk.driver import DiskDriver
from governor.devices.settings import Paths
from governor.rivals.notices import Notice, Watched, notices
from governor.rivals.survey import Settings
from governor.system.clock import Clock

FRESH_S = 10.0
"""The processes are looked through only for a viewer, and no more often than this."""


class RivalWatch:
    def __init__(self, paths: Paths, runners: Mapping[str, Runner], clock: Clock) -> None:
        self._paths, self._runners, self._clock = paths, runners, clock
        self._settings: Settings | None = None
        self._notices: list[Notice] = []
        self._looked_s = -math.inf

    def read_settings(self) -> None:
        """This is for a start or a reload, when the disk that holds /etc is awake anyway."""
        has_disks = any(isinstance(r.device.driver, DiskDriver) for r in self._runners.values())
        self._settings, self._looked_s = Settings(self._paths) if has_disks else None, -math.inf

    def notices(self) -> list[Notice]:
        if self._clock.now_s() - self._looked_s >= FRESH_S:
            in_force = self._settings.survey().timers if self._settings else []
            self._notices = list(notices(in_force, self._watched())) if in_force else []
            self._looked_s = self._clock.now_s()
        return self._notices

    def _watched(self) -> list[Watched]:
        return [
            Watched(name, disk, runner.device.settings.is_in_control)
            for name, runner in self._runners.items()
            if isinstance(runner.device.driver, DiskDriver) and (disk := runner.device.driver.disk)
        ]
