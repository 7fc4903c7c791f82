"""A disk in observe mode: followed wherever it is attached, and never opened."""

import asyncio
import math
from collections.abc import Callable, Mapping
from typing import TypeVar

import psutil

from governor.core.guards import Hold
from governor.core.profile import Profile, State
from governor.core.snapshot import Cause
from governor.devices.disk.culprits import guess_cause, process_bytes
from governor.devices.disk.diskstats import Counters, Diskstats
from governor.devices.disk.identity import locate
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block
from governor.devices.disk.usage import Activity
from governor.devices.driver import DeviceError, Driver, Found
from governor.devices.host import Host
from governor.system.threads import Worker

T = TypeVar("T")

SEARCH_EVERY_S = 2.0
"""A disk's links appear a moment after the disk does, and nothing announces them."""
GUESS_TIMEOUT_S = 5.0


class DiskWatcher(Driver):
    def __init__(
        self, host: Host, name: str, settings: DiskSettings, profile: Profile, stats: Diskstats
    ) -> None:
        super().__init__(host)
        self.disk: Block | None = None
        self._name, self._settings, self._profile, self._stats = name, settings, profile, stats
        self._counters: Activity | None = None
        self._generation, self._search_at_s = -1, -math.inf
        self._serial: tuple[str, str] = ("", "")
        self._quiet_since_s: float | None = None
        self._process_bytes: Mapping[psutil.Process, int] | None = None
        self._woken_by: Mapping[str, Counters] = {}
        self._guesser = Worker()

    async def watch(self) -> None:
        try:
            with self.host.polled.connected(self._sample):
                self._stats.read()
                self._search(self.now_s())
                await self._tend()
        finally:
            self._detach()

    async def objection(self, state: State) -> Hold | None:
        if self._settings.name_processes:
            proc = self.host.paths.proc
            self._process_bytes = await self._guess(lambda: process_bytes(proc))
        return None

    async def look(self) -> None:
        self._stats.read()
        self._search(self.now_s())
        self._sample()

    async def cause(self) -> Cause | None:
        if self.disk is None or self._counters is None:
            return None
        clues = (self.disk, self._counters.volumes, self._woken_by, self._process_bytes)
        return await self._guess(lambda: guess_cause(*clues))

    def resumed(self) -> None:
        self._lose("the machine was suspended")

    def details(self) -> Mapping[str, str]:
        return {"path": str(self._settings.path)} | ({"disk": self.disk.name} if self.disk else {})

    async def _tend(self) -> None:
        """Whatever else goes on while the disk is watched."""
        await asyncio.Future()

    def _attached(self, disk: Block) -> None:
        """Until it says otherwise, a disk that has just appeared is spinning."""
        self.report(Found(self.now_s(), self._profile.names[0], moved=False))

    def _sample(self) -> None:
        """Runs at every poll, so on a disk that stays idle it only compares a few lines."""
        now_s = self.host.polled_s
        if self._generation != self._stats.generation or now_s >= self._search_at_s:
            was_attached = self._counters
            self._search(now_s)
            if self._counters is not was_attached:
                return  # nothing to compare with yet
        if self._counters is None:
            return
        match self._counters.sample(self._stats.lines, now_s):
            case "idle" if self._quiet_since_s is not None:
                self.idle(self._quiet_since_s)
                self._quiet_since_s = None
            case "busy":
                if not self.is_busy:
                    self._woken_by = self._counters.moved
                self._quiet_since_s = self.now_s()
                self.busy()
            case "reset":
                self._lose("its counters went backwards")

    def _search(self, now_s: float) -> None:
        """Find the disk, or make sure that it is still the same one and can be watched."""
        stats = self._stats
        is_restacked, self._generation = self._generation != stats.generation, stats.generation
        try:
            disk = self._locate()
        except DeviceError as error:
            self._lose(str(error))
            self._search_at_s = now_s + SEARCH_EVERY_S
            return
        serial = (disk.read("diskseq"), disk.identity)
        if self._counters and (disk, serial) != (self.disk, self._serial):
            self._lose("it was attached anew")
        self._search_at_s = math.inf
        if self._counters is None:
            self.disk, self._serial, stats.owners[disk.name] = disk, serial, self._name
            self._counters = Activity(disk, stats.lines, self._settings.noise_sectors_per_minute)
            self._quiet_since_s = self.now_s()
            self._attached(disk)
        elif is_restacked:
            self._counters.restack(stats.lines)

    def _locate(self) -> Block:
        disk = locate(self.host.paths, self._settings.path, self.memory)
        if disk.name not in self._stats.lines:
            raise DeviceError(f"{disk.name} is not in {self.host.paths.proc}/diskstats")
        if (owner := self._stats.owners.get(disk.name, self._name)) != self._name:
            raise DeviceError(f"{disk.name} is already the device {owner!r}")
        if disk.read("queue/iostats") == "0":
            raise DeviceError(f"queue/iostats is 0 for {disk.name}, so its activity is hidden")
        return disk

    def _lose(self, reason: str) -> None:
        self._detach()
        self._search_at_s = -math.inf
        self.unknown(reason)

    def _detach(self) -> None:
        if self.disk:
            del self._stats.owners[self.disk.name]
        self.disk = self._counters = None

    async def _guess(self, call: Callable[[], T]) -> T | None:
        try:
            return await self._guesser.run(call, GUESS_TIMEOUT_S)
        except (OSError, psutil.Error):  # a timeout is an OSError too
            return None
