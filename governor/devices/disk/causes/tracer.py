"""The tracer names whoever used a disk, from the kernel's events. All of it blocks.

The first event that reached the disk decides. If a program sent it, that is the one. If one of the
kernel's helpers did, it is whoever had just used a volume on the disk, or dirtied a file there.
"""

import math
import os
import re
import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from governor.core.units import DAY_S
from governor.devices.disk.causes.events import LOST, Pipe, TraceEvent
from governor.devices.disk.causes.instances import (
    DETAILS,
    DISKS,
    INSTANCES,
    TASKS,
    instances_folder,
    start,
    stop,
    write_filters,
)
from governor.devices.disk.causes.names import Names
from governor.devices.disk.causes.tasks import Tasks
from governor.devices.disk.causes.volumes import Volume, folders_of
from governor.devices.disk.mounts import mounts
from governor.devices.machine import Machine
from governor.history.uses import FLUSH
from governor.system.containers import is_docker

FLUSHED_WITHIN_S = 90.0
"""Data is written half a minute after it was dirtied, and the metadata of that as late again."""
KEPT_FOR_EACH_DEVICE = 64
MOMENT_S = 0.25
ONE_CHANGE_S = 1.5
"""What a program changes with no longer a pause counts as one change."""
ZFS = "ZFS"

_HELPER = re.compile(
    r"kworker/|jbd2/|xfsaild/|btrfs-(transacti|cleaner)|md\w+_raid\d|dmcrypt_|kswapd|ksoftirqd/"
    r"|f2fs_|bcache|scsi_eh_|kcompactd|<idle>|swapper/"
)
_ZFS = re.compile(r"z_\w+|txg_|zvol|dp_sync_|mmp$|l2arc_|dbuf_")
_BLOCK = re.compile(r"(\d+),(\d+) (\w+) (?:\d+ \(.*?\) )?\d+ \+ (\d+) (?:\w+,[\d,]+ )?\[(.*?)\]?")
_DIRTYING = re.compile(r"dev (\d+)[,:](\d+) (?:ino (\d+))?")


class Touch(NamedTuple):
    """A touch is what one thread did on one device, within a moment."""

    at_s: float
    access: str
    thread: int
    name: str | None
    inode: int | None = None

    @property
    def is_helper(self) -> bool:
        return bool(_HELPER.match(self.name or ""))


class LastUse(NamedTuple):
    at_s: float
    who: str | None


class Culprit(NamedTuple):
    who: str | None
    is_sure: bool
    thread: int
    inode: int | None
    access: str = "request"


NOBODY = Culprit(None, False, 0, None)


class Change(NamedTuple):
    at_s: float
    who: str


class Tracer:
    def __init__(self, machine: Machine) -> None:
        self._folder, self._turn = instances_folder(machine.paths.sys), threading.Lock()
        self._tasks, self._clock = Tasks(machine.paths.proc), machine.clock
        self._touches: dict[tuple[int, bool], deque[Touch]] = {}
        """They are kept by device, and by whether they only dirtied its memory."""
        self._lost_until_s = -math.inf
        self._filtered: tuple[set[int], set[int]] | None = None
        self.names = Names(machine.paths)
        self._pipes: dict[str, Pipe] = {}
        self._makes_instances = is_docker(machine.paths.root) and any(
            (mount.point, mount.filesystem) == (self._folder, "tracefs")
            for mount in mounts(machine.paths)
        )
        with suppress(OSError):
            if self._makes_instances:
                start(self._folder, group=None)
            for name in INSTANCES:
                self._pipes[name] = Pipe(self._folder / name)
        if TASKS not in self._pipes:
            self.close()
        self.wanted: Mapping[str, Sequence[Volume]] = {}
        """This is keyed by disk. It is replaced and not changed, since another thread reads it."""

    @property
    def is_on(self) -> bool:
        return bool(self._pipes)

    @property
    def condition(self) -> str:
        has_lost = self._clock.now_s() - self._lost_until_s < DAY_S
        return "off" if not self.is_on else "lost events" if has_lost else "on"

    def close(self) -> None:
        with self._turn:
            while self._pipes:
                self._pipes.popitem()[1].close()
            if self._makes_instances:
                with suppress(OSError):  # Another daemon reads them.
                    stop(self._folder)

    def filter(self) -> None:
        """Trace the wanted disks, and no others."""
        with self._turn:
            volumes = [volume for each in self.wanted.values() for volume in each]
            devices = {v.device for v in volumes}, {m.device for v in volumes for m in v.mounts}
            if self._pipes and devices != self._filtered:
                write_filters(self._folder, *devices)
                self._filtered = devices

    def commander(self, disk: Volume, since_s: float) -> Culprit | None:
        with self._turn:
            self._read()
            sent = [t for t in self._since(disk.device, since_s) if t.access == "command"]
            return self._sole([touch for touch in sent if not touch.is_helper], [disk], True)

    def user(self, volumes: Sequence[Volume], since_s: float, last: LastUse) -> Culprit | None:
        """Return who has used a disk that was still idle at `since_s`."""
        with self._turn:
            self._read()
            disk, *above = volumes
            kept = sum(1 for _ in self._since(disk.device, since_s))
            is_whole = self._lost_until_s < since_s and kept < KEPT_FOR_EACH_DEVICE
            first = next(self._transfers(disk, since_s), None)
            if first is None:
                return None
            if not first.is_helper:
                return self._sole([first], volumes, is_whole)
            for volume in reversed(above):
                for touch in self._transfers(volume, since_s):
                    if touch.access == first.access and not touch.is_helper:
                        return self._sole([touch], volumes, is_whole and not volume.is_shared)
            dirtier = self._dirtier(volumes, first, last) if first.access == "write" else None
            return (dirtier or NOBODY)._replace(access=FLUSH)

    def changes(self, volumes: Sequence[Volume], since_s: float, until_s: float) -> list[Change]:
        """Return when programs began to change files there, which the kernel writes later."""
        with self._turn:
            self._read()
            found, last_s = [], dict[str, float]()
            for touch in self._dirtying(volumes, since_s - ONE_CHANGE_S, until_s):
                if who := self._who(touch, volumes):
                    if touch.at_s > max(since_s, last_s.get(who, -math.inf) + ONE_CHANGE_S):
                        found.append(Change(touch.at_s, who))
                    last_s[who] = touch.at_s
            return found

    def _dirtier(self, volumes: Sequence[Volume], flush: Touch, last: LastUse) -> Culprit | None:
        """One from before the last use counts only if that was its doing, and is less sure."""
        since_s = flush.at_s - FLUSHED_WITHIN_S
        touches = self._dirtying(volumes, since_s, flush.at_s)
        if fresh := [touch for touch in touches if touch.at_s > last.at_s]:
            return self._sole(fresh, volumes, self._lost_until_s < max(since_s, last.at_s))
        return self._sole([t for t in touches if self._who(t, volumes) == last.who], volumes, False)

    def _dirtying(self, volumes: Sequence[Volume], since_s: float, until_s: float) -> list[Touch]:
        devices = {mount.device for volume in volumes for mount in volume.mounts}
        touches = (t for device in devices for t in self._since(device, since_s, is_dirtying=True))
        return sorted((t for t in touches if t.at_s <= until_s), key=lambda touch: touch.at_s)

    def _sole(
        self, touches: Sequence[Touch], volumes: Sequence[Volume], is_sure: bool
    ) -> Culprit | None:
        """Return the first, who is only a likely one if there are others."""
        names = [self._who(touch, volumes) for touch in touches]
        if not (touches and names[0]):
            return None
        inode = next((t.inode for t in touches if t.thread == touches[0].thread and t.inode), None)
        is_sole, first = len(set(names)) == 1, touches[0]
        return Culprit(names[0], is_sure and is_sole, first.thread, inode, first.access)

    def _who(self, touch: Touch, volumes: Sequence[Volume]) -> str | None:
        if _ZFS.match(touch.name or ""):
            return ZFS
        process = self._tasks.process_of(touch.thread, touch.name)
        if process is None or _HELPER.match(process.program):
            return None
        return self.names.of(process, touch.at_s, folders_of(volumes))

    def _transfers(self, volume: Volume, since_s: float) -> Iterator[Touch]:
        return (t for t in self._since(volume.device, since_s) if t.access != "command")

    def _since(self, device: int, since_s: float, is_dirtying: bool = False) -> Iterator[Touch]:
        return (t for t in self._touches.get((device, is_dirtying), ()) if t.at_s > since_s)

    def _read(self) -> None:
        if not self._pipes:
            return
        # The tasks come last, so that whoever is in an event has been seen to start.
        events = list(self._pipes[DISKS].events())
        for event in self._pipes[DETAILS].events() if DETAILS in self._pipes else ():
            if event.name == LOST:
                self.names.clients.forget_all()
            elif event.name.startswith("tcp_"):
                self.names.clients.follow(event)
            else:
                events.append(event)
        for event in sorted(events, key=lambda event: event.at_s):
            self._note(event)
        for event in self._pipes[TASKS].events():
            self._tasks.follow(event)

    def _note(self, event: TraceEvent) -> None:
        at_s, thread = event.at_s, event.thread
        if event.name == LOST:
            self._lost_until_s = at_s
        elif event.name.startswith("block_") and (match := _BLOCK.fullmatch(event.text)):
            if event.name == "block_rq_issue":
                self._add(match, Touch(at_s, "command", thread, match[5]))
            elif int(match[4]):  # a flush of nothing is no use
                access = "read" if "R" in match[3] else "write"
                self._add(match, Touch(at_s, access, thread, match[5]))
        elif (match := _DIRTYING.match(event.text)) and not _HELPER.match(event.thread_name or ""):
            inode = int(match[3]) if match[3] else None
            self._add(match, Touch(at_s, "dirty", thread, event.thread_name, inode))

    def _add(self, match: re.Match[str], touch: Touch) -> None:
        key = (os.makedev(int(match[1]), int(match[2])), touch.access == "dirty")
        touches = self._touches.setdefault(key, deque(maxlen=KEPT_FOR_EACH_DEVICE))
        last = touches[-1] if touches else None
        if not (last and last[1:4] == touch[1:4] and touch.at_s - last.at_s < MOMENT_S):
            touches.append(touch)
        elif touch.inode and not last.inode:
            touches[-1] = last._replace(inode=touch.inode)
