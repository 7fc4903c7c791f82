"""A finder keeps the clues to one attached disk's uses, and makes causes of them when asked."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from governor.devices.disk.causes.open_files import Holders, file_of, holders, sole_mover
from governor.devices.disk.causes.tasks import living_process
from governor.devices.disk.causes.tracer import LastUse, Tracer
from governor.devices.disk.causes.volumes import Volume, folders_of, known_as, volumes_of
from governor.devices.disk.diskstats import STILL, Counters, Diskstats, movement
from governor.devices.disk.mounts import mount_table
from governor.devices.disk.sysfs import Block
from governor.devices.machine import Machine
from governor.history.uses import CHANGE, COMMAND, FLUSH, Cause
from governor.system.threads import Worker

T = TypeVar("T")

TIMEOUT_S = 5.0
QUEUED_S = 0.5
"""A request may be queued this long before the counters show it."""
TRACED_POLLS = 3
"""A disk that stays busy for longer is not traced, since that would slow its I/O."""
GLIMPSE_EVERY_POLLS = 300
"""It is traced for a moment now and then, or whoever never lets go of it would have no name."""


class Clue(NamedTuple):
    moved: Mapping[str, Counters]
    lines: Mapping[str, bytes]
    """The counters stood so at that poll."""
    since_s: float
    """The disk was last found idle at this time."""
    used_s: float
    """It was last found busy at this time, before that."""


class CauseFinder:
    def __init__(self, machine: Machine, disk: Block, worker: Worker, looks_at_files: bool) -> None:
        self._disk, self._worker, self._looks_at_files = disk, worker, looks_at_files
        self._proc, self._stats = machine.paths.proc, machine.shared(Diskstats)
        self._tracer = machine.shared(Tracer)
        self._layout: tuple[object, list[Volume]] = (None, [])
        self.known_as: str | None = None
        self._holders: Holders | None = None
        self._last_who: str | None = None
        self._clue = Clue({}, {}, -math.inf, -math.inf)
        self.commands_since_s = math.inf
        self._changes_since_s = machine.clock.now_s()

    def note_use(self, moved: Mapping[str, Counters], busy_polls: int, used_s: float) -> bool:
        """Note a poll that finds the disk busy. Return True if it may have a new cause."""
        is_glimpse = busy_polls % GLIMPSE_EVERY_POLLS == 0
        if busy_polls == 1 or is_glimpse:
            since_s = self._stats.polled_before_s
            self._clue = Clue(
                moved, self._stats.lines, since_s, -math.inf if is_glimpse else used_s
            )
        return is_glimpse

    async def trace(self, is_wanted: bool) -> None:
        """Mounting is I/O, so after each use is often enough to follow the mounts."""
        tracer, name = self._tracer, self._disk.name
        if not self._layout[1]:  # The page shows its mount point before any use.
            await self._call(self._volumes)
        if tracer.is_on:
            volumes = await self._call(self._volumes) if is_wanted else None
            if (volumes or None) != tracer.wanted.get(name):
                self.forget()
                tracer.wanted = {**tracer.wanted, **({name: volumes} if volumes else {})}
                await self._call(tracer.filter)

    def forget(self) -> None:
        self._tracer.wanted = {n: v for n, v in self._tracer.wanted.items() if n != self._disk.name}

    async def note_open_files(self) -> None:
        """Note the open files before a step, to compare with at the wake."""
        if self._looks_at_files and not self._tracer.is_on:
            self._holders = await self._call(lambda: holders(self._proc, self._places()))

    async def cause_of_use(self) -> Cause | None:
        clue, before, self._holders = self._clue, self._holders, None
        cause = await self._call(lambda: self._cause_of_use(clue, before))
        self._last_who = cause and cause.who
        return cause

    async def cause_of_commands(self) -> Cause:
        since_s = self.commands_since_s
        culprit = await self._call(lambda: self._tracer.commander(self._volumes()[0], since_s))
        return Cause(COMMAND, None, culprit.who, culprit.is_sure) if culprit else Cause(COMMAND)

    async def changes(self, until_s: float) -> list[tuple[float, Cause]]:
        """Return the changes to its files since the last call, each with its time."""
        if not self._tracer.is_on or until_s <= self._changes_since_s:
            return []
        since_s, self._changes_since_s = self._changes_since_s, until_s
        found = await self._call(lambda: self._tracer.changes(self._volumes(), since_s, until_s))
        return [(at_s, Cause(CHANGE, None, who, is_sure=True)) for at_s, who in found or ()]

    def _cause_of_use(self, clue: Clue, before: Holders | None) -> Cause:
        volumes, moved = self._volumes(), clue.moved
        active = [volume for volume in volumes if any(moved.get(volume.name, ()))] or volumes[:1]
        counters = moved.get(volumes[0].name, STILL)
        top = active[-1]  # the one with a name that people know
        if not any(counters[:3]):  # still on its way down the stack
            counters = moved.get(top.name, counters)
        if not any(counters[:3]):
            counters = _awaited(Block(self._disk.paths, top.name), clue.lines.get(top.name))
        writes = bool(counters.written_sectors or counters.discarded_sectors)
        access = " and ".join(["read"] * bool(counters.read_sectors) + ["write"] * writes)
        cause = Cause(access or "request", top.label, keeps_atime=writes and top.keeps_atime)

        since_s = max(clue.since_s - QUEUED_S, clue.used_s)
        if culprit := self._tracer.user(volumes, since_s, LastUse(clue.used_s, self._last_who)):
            is_flush = culprit.access == FLUSH
            if (is_flush and writes) or not (is_flush or access):  # The trace knows better.
                cause = cause._replace(access=culprit.access)
            file = culprit.who and file_of(
                self._proc, culprit.thread, self._places(), culprit.inode
            )
            return cause._replace(who=culprit.who, is_sure=culprit.is_sure, file=file)
        if before is not None and (pid := sole_mover(before, holders(self._proc, self._places()))):
            process = living_process(self._proc, pid)
            who = process and self._tracer.names.of(process, clue.since_s)
            return cause._replace(who=who, file=file_of(self._proc, pid, self._places(), None))
        return cause

    def _volumes(self) -> list[Volume]:
        key = (self._stats.generation, mount_table(self._disk.paths))
        if key != self._layout[0]:
            self._layout = (key, volumes_of(self._disk))
            self.known_as = known_as(self._disk, self._layout[1])
        return self._layout[1]

    def _places(self) -> list[Path]:
        volumes = self._volumes()
        return [*folders_of(volumes), *(Path("/dev", volume.name) for volume in volumes)]

    async def _call(self, call: Callable[[], T]) -> T | None:
        try:
            return await self._worker.run(call, TIMEOUT_S)
        except OSError:  # a timeout is one too
            return None


def _awaited(block: Block, line: bytes | None) -> Counters:
    """Tell what was in flight at a poll, as a request is for as long as a spin-up takes."""
    with suppress(ValueError, IndexError):
        reads, writes = map(int, block.read("inflight").split())
        done = movement(line, block.read_bytes("stat"))  # It may have ended by now.
        return done._replace(
            read_sectors=done.read_sectors + reads, written_sectors=done.written_sectors + writes
        )
    return STILL


def is_traced(busy_polls: int) -> bool:
    return busy_polls <= TRACED_POLLS or -busy_polls % GLIMPSE_EVERY_POLLS <= TRACED_POLLS
