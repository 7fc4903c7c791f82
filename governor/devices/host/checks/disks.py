"""The disks that governor watches tell of use too. Their own drivers judge what is I/O."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from governor.core.period import Objection
from governor.devices.disk.diskstats import Diskstats, movement
from governor.devices.disk.driver import DiskDriver
from governor.devices.disk.media import may_spin
from governor.devices.disk.survey import is_system_disk
from governor.devices.disk.sysfs import Block, drives
from governor.devices.errors import DeviceError
from governor.devices.host.checks.sign import Sign, sign
from governor.devices.machine import Machine

HEAVY_BYTES_A_SECOND = 2e6
"""Logs and databases write less. A scrub, a copy or an upgrade does more."""
SECTOR_BYTES = 512
DISK, HEAVY = "the disk", "heavy I/O on"


class WatchedDisk(NamedTuple):
    name: str
    driver: DiskDriver
    objection: Callable[[float], Objection | None]
    """This says why a suspend in so many seconds must not stop and start it."""


class WatchedDisks:
    """There is one for a machine, and the service fills it in."""

    def __init__(self, machine: Machine) -> None:
        self.listed: Callable[[], Sequence[WatchedDisk]] = list


class Disks:
    """The system's own disk is never quiet, so like an unwatched one it counts only under load."""

    def __init__(self, machine: Machine, ignored: Sequence[str]) -> None:
        self._machine, self._ignored = machine, ignored
        self._stats, self._watched = machine.shared(Diskstats), machine.shared(WatchedDisks)
        self._looked_s, self._generation = math.inf, -1
        self._lines: dict[str, bytes] = {}
        self._drives: list[Block] = []
        self._system: set[Block] = set()

    def signs(self, now_s: float) -> Iterator[Sign]:
        stats, watched = self._stats, self._watched.listed()
        stats.poll()
        if not stats.lines and watched:
            raise DeviceError("the kernel lists no disks")
        if self._generation != stats.generation:
            self._generation, self._drives = stats.generation, drives(self._machine.paths)
            self._system = {d for d in self._drives if may_spin(d) and is_system_disk(d)}
        # The disks' drivers go by the monotonic clock.
        since_s, self._looked_s = self._looked_s, self._machine.clock.now_s()
        before, self._lines = self._lines, stats.lines
        counted = [each for each in watched if each.name not in self._ignored]
        self._refuse_blindness(counted, watched)

        for name, driver, _ in counted:
            is_used = driver.reports.is_busy or driver.reports.busy_s > since_s
            if is_used and driver.has_spindle and driver.disk and driver.disk not in self._system:
                yield sign("request", f"{DISK} {name}")
        spared = {each.driver.disk for each in watched if each.name in self._ignored}
        least_sectors = HEAVY_BYTES_A_SECOND * max(self._looked_s - since_s, 5) / SECTOR_BYTES
        for disk in self._drives:
            moved = movement(before.get(disk.name), self._lines.get(disk.name))
            if moved.read_sectors + moved.written_sectors >= least_sectors and disk not in spared:
                is_brief = disk not in self._system
                yield sign("request", f"{HEAVY} {disk.name}", is_brief=is_brief)

    def _refuse_blindness(
        self, counted: Sequence[WatchedDisk], watched: Sequence[WatchedDisk]
    ) -> None:
        """A disk may be unplugged. But it may also be there, and in use, under another name."""
        seen = {disk for each in watched if each.driver.disk for disk in each.driver.disk.routes()}
        if missing := [each.name for each in counted if each.driver.disk is None]:
            strangers = (d for d in self._drives if may_spin(d) and d not in seen | self._system)
            if not seen or any(strangers):
                raise DeviceError(
                    f"{missing[0]} cannot be seen; if it is unplugged, add it to ignore_disks"
                )
