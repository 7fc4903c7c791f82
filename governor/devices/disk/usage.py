"""Tells from one disk's counters whether anybody is using it."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Literal

from governor.devices.disk.diskstats import Counters, movement
from governor.devices.disk.sysfs import Block


class Usage:
    def __init__(self, disk: Block, lines: Mapping[str, bytes], noise_per_minute: int) -> None:
        self._disk = disk
        self._names: list[str] = []
        self._lines: list[bytes | None] = []
        self.restack(lines)
        self._was_in_flight = True
        self._noise_per_minute = noise_per_minute
        self._noise_left, self._noise_at_s = 0.0, -60.0
        self.moved: dict[str, Counters] = {}
        """By how much each device's counters moved when the disk was last found busy."""
        self._own_sectors = 0
        """Reads that the daemon's own commands may have added; kernels 5.5 to 5.17 count them."""
        self._is_commanded = False

    @contextmanager
    def commanding(self) -> Iterator[None]:
        """Inside this, one request in flight is the daemon's own."""
        self._is_commanded = True
        try:
            yield
        finally:
            self._is_commanded = False

    def expect_read(self, read_bytes: int) -> None:
        self._own_sectors += max(math.ceil(read_bytes / 512), 1)

    def restack(self, lines: Mapping[str, bytes]) -> None:
        """Take in the volumes that have come or gone."""
        routes = self._disk.routes()
        blocks = (block for route in routes for block in (route, *route.volumes()))
        volumes = [block for block in dict.fromkeys(blocks) if block != self._disk]
        # A volume that spans disks can be busy on the others alone, so it proves nothing here.
        self._own = [volume.name for volume in volumes if volume.disks() <= set(routes)]
        known = dict(zip(self._names, self._lines, strict=True))
        self._names = [self._disk.name, *(volume.name for volume in volumes)]
        self._lines = [known.get(name, lines.get(name)) for name in self._names]

    @property
    def names(self) -> list[str]:
        return self._names

    @property
    def is_settled(self) -> bool:
        """Whether only a change of their lines could give the next sample anything to do."""
        return not (self._was_in_flight or self._own_sectors)

    @property
    def line(self) -> bytes | None:
        """The disk's own, as last sampled."""
        return self._lines[0]

    @property
    def mark(self) -> str | None:
        """It changes whenever a sector is moved."""
        with suppress(ValueError, IndexError):
            return str(Counters.parse(self.line or b"")[:3])
        return None

    def sample(self, lines: Mapping[str, bytes], now_s: float) -> Literal["busy", "idle", "reset"]:
        """What happened since the last sample. After a reset, nobody can tell."""
        before, self._lines = self._lines, [lines.get(name) for name in self._names]
        own_sectors = self._own_sectors
        if not self._is_commanded:
            self._own_sectors = 0
        if before == self._lines and not self._was_in_flight:
            return "idle"
        try:
            moved = dict(zip(self._names, map(movement, before, self._lines), strict=True))
        except (ValueError, IndexError):
            return "reset"
        disk = moved[self._disk.name]
        if min(disk) < 0 or self._lines[0] is None:
            return "reset"
        # A partition's counters start again when the table is re-read. That read shows on the disk.
        volumes = [moved[name] for name in self._own if min(moved[name]) >= 0]
        self._was_in_flight = any(each.in_flight for each in (disk, *volumes))
        self._own_sectors = max(self._own_sectors - disk.read_sectors, 0)
        if (
            disk.written_sectors
            or disk.discarded_sectors
            or disk.in_flight > self._is_commanded
            or any(map(any, volumes))
            or not self._is_noise(disk.read_sectors - own_sectors, now_s)
        ):
            self.moved = moved
            return "busy"
        return "idle"

    def _is_noise(self, sectors: int, now_s: float) -> bool:
        if sectors <= 0:
            return True
        # Refilled a little early, so that a monitor whose minute is short now and then still fits.
        refill = self._noise_per_minute * (now_s - self._noise_at_s) / 50
        left = min(self._noise_left + refill, self._noise_per_minute) - sectors
        self._noise_left, self._noise_at_s = max(left, 0), now_s
        return left >= 0
