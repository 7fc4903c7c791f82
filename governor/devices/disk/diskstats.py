"""/proc/diskstats is read once for all disks."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

from governor.devices.disk.mounts import mounts
from governor.devices.disk.sysfs import Block
from governor.devices.machine import Machine
from governor.devices.settings import Paths
from governor.system.attributes import read_attribute, read_short

SIZE_EVERY_S = 10.0
"""A disk that loses its medium keeps its line, and only its size tells."""


class Counters(NamedTuple):
    """Only sectors count as work: a `sync` of nothing adds a write and a flush, but no sector."""

    read_sectors: int
    written_sectors: int
    discarded_sectors: int
    in_flight: int

    @classmethod
    def parse(cls, line: bytes) -> Self:
        """Parse what follows the name. Raise `ValueError` or `IndexError` if it is cut short."""
        fields = line.split()
        discarded = int(fields[13]) if len(fields) > 13 else 0
        return cls(int(fields[2]), int(fields[6]), discarded, int(fields[8]))


STILL = Counters(0, 0, 0, 0)


def movement(before: bytes | None, after: bytes | None) -> Counters:
    """Return what was done between two of a device's lines, and what is in flight at the second."""
    if not (before and after):
        return STILL
    old, new = Counters.parse(before), Counters.parse(after)
    return Counters(new[0] - old[0], new[1] - old[1], new[2] - old[2], new.in_flight)


class RequestCounts(NamedTuple):
    """So many requests are done, whatever their size."""

    reads: int
    others: int
    in_flight: int

    @classmethod
    def parse(cls, line: bytes) -> Self:
        fields = [int(field) for field in line.split()]
        return cls(fields[0], sum(fields[4:5] + fields[11:12] + fields[15:16]), fields[8])


def parse_lines(data: bytes) -> dict[str, bytes]:
    rows = (line.split(None, 3) for line in data.splitlines())
    return {row[2].decode(errors="replace"): row[3] for row in rows if len(row) == 4}


def diskstats_reader(paths: Paths) -> Callable[[], bytes]:
    """lxcfs covers the file with one container's I/O, and then only sysfs has everybody's."""
    file = paths.proc / "diskstats"
    is_covered = any(mount.point == file for mount in mounts(paths))
    return partial(_lines_from_sysfs, paths.sys) if is_covered else file.read_bytes


def _lines_from_sysfs(sys: Path) -> bytes:
    files = (
        f.with_name("stat") for each in ("*/dev", "*/*/dev") for f in sys.glob(f"block/{each}")
    )
    return "".join(f"0 0 {file.parent.name} {read_attribute(file)}\n" for file in files).encode()


@dataclass(slots=True, eq=False)
class Follower:
    """It is called only at the polls that concern it, so that an idle disk costs nothing."""

    sample: Callable[[], None]
    names: Collection[str] = ()
    due_s: float = -math.inf
    """From then on it is called even if none of those lines has changed."""


class Diskstats:
    def __init__(self, machine: Machine) -> None:
        self._machine, self._read_all = machine, diskstats_reader(machine.paths)
        self._data = b""
        self.lines: dict[str, bytes] = {}
        """The counters stay unparsed, since most have not changed and need only comparing."""
        self.generation = 0
        """This rises whenever a device comes, goes or loses its medium."""
        self.claims = 0
        """This rises whenever a disk gets an owner or loses it."""
        self._owners: dict[Block, tuple[str, str]] = {}
        """Each watched disk has its device's name here, and the file that holds its size."""
        self._polled_s, self._sized_s = -math.inf, machine.polled_s
        self.polled_before_s = machine.polled_s
        self._followers: list[Follower] = []
        self._told, self._connection = (self.lines, self.generation), ExitStack()

    @contextmanager
    def followed(self, follower: Follower) -> Iterator[None]:
        if not self._followers:
            self._connection.enter_context(self._machine.polled.connected(self._tell))
        self._followers.append(follower)
        try:
            yield
        finally:
            self._followers.remove(follower)
            if not self._followers:
                self._connection.close()

    def _tell(self) -> None:
        self.poll()
        (before, generation), lines, now_s = self._told, self.lines, self._polled_s
        self._told = (lines, self.generation)
        changed = (
            {name for name, _ in lines.items() - before.items()} if lines is not before else set()
        )
        is_restacked = generation != self.generation
        for each in tuple(self._followers):
            if (
                now_s >= each.due_s
                or is_restacked
                or (changed and not changed.isdisjoint(each.names))
            ):
                each.sample()

    def owner_of(self, disk: Block) -> str | None:
        return self._owners[disk][0] if disk in self._owners else None

    def claim(self, disk: Block, device: str) -> None:
        self._owners[disk] = (device, str(disk.folder / "size"))
        self.claims += 1

    def disclaim(self, disk: Block) -> None:
        del self._owners[disk]
        self.claims += 1

    def poll(self) -> None:
        """Only the first call in a poll reads."""
        if self._polled_s == self._machine.polled_s:
            return
        self.polled_before_s, self._polled_s = self._polled_s, self._machine.polled_s
        self.read()
        if self._polled_s - self._sized_s >= SIZE_EVERY_S:
            self._sized_s = self._polled_s
            self.generation += any(read_short(f)[:1] == b"0" for _, f in self._owners.values())

    def read(self) -> None:
        try:
            data = self._read_all()
        except OSError:
            data = b""
        if data != self._data:
            lines = parse_lines(data)
            self.generation += lines.keys() != self.lines.keys()
            self._data, self.lines = data, lines
