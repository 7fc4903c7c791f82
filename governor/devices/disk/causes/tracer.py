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
from governor.devices.disk.causes.instances import DISKS, TASKS, instances_folder, write_filters
from governor.devices.disk.causes.tasks import Tasks
from governor.devices.disk.causes.volumes import Volume
from governor.devices.machine import Machine

FLUSHED_WITHIN_S = 90.0
"""Data is written half a minute after it was dirtied, and the metadata of that as late again."""
KEPT_FOR_EACH_DEVICE = 64
MOMENT_S = 0.25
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
    who: str
    is_sure: bool
    thread: int
    inode: int | None


class Tracer:
    def __init__(self, machine: Machine) -> None:
        self._folder, self._turn = instances_folder(machine.paths.sys), threading.Lock()
        self._tasks, self._clock = Tasks(machine.paths.proc), machine.clock
        self._touches: dict[tuple[int, bool], deque[Touch]] = {}
        """They are kept by device, and by whether they only dirtied its memory."""
        self._lost_until_s = -math.inf
        self._filtered: tuple[set[int], set[int]] | None = None
        self._pipes: list[Pipe] = []
        with suppress(OSError):
            self._pipes = [Pipe(self._folder / name) for name in (DISKS, TASKS)]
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
                self._pipes.pop().close()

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
            return self._sole([touch for touch in sent if not touch.is_helper], is_sure=True)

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
                return self._sole([first], is_whole)
            for volume in reversed(above):
                for touch in self._transfers(volume, since_s):
                    if touch.access == first.access and not touch.is_helper:
                        return self._sole([touch], is_whole and not volume.is_shared)
            return self._dirtier(volumes, first, last) if first.access == "write" else None

    def _dirtier(self, volumes: Sequence[Volume], flush: Touch, last: LastUse) -> Culprit | None:
        """One from before the last use counts only if that was its doing, and is less sure."""
        since_s = flush.at_s - FLUSHED_WITHIN_S
        touches = sorted(
            (
                touch
                for device in {mount.device for volume in volumes for mount in volume.mounts}
                for touch in self._since(device, since_s, is_dirtying=True)
                if touch.at_s <= flush.at_s and not touch.is_helper
            ),
            key=lambda touch: touch.at_s,
        )
        if fresh := [touch for touch in touches if touch.at_s > last.at_s]:
            return self._sole(fresh, self._lost_until_s < max(since_s, last.at_s))
        return self._sole([t for t in touches if self._who(t) == last.who], is_sure=False)

    def _sole(self, touches: Sequence[Touch], is_sure: bool) -> Culprit | None:
        """Return the first, who is only a likely one if there are others."""
        names = [self._who(touch) for touch in touches]
        if not (touches and names[0]):
            return None
        inode = next((t.inode for t in touches if t.thread == touches[0].thread and t.inode), None)
        return Culprit(names[0], is_sure and len(set(names)) == 1, touches[0].thread, inode)

    def _who(self, touch: Touch) -> str | None:
        if _ZFS.match(touch.name or ""):
            return ZFS
        who = self._tasks.who(touch.thread, touch.name)
        return None if _HELPER.match(who or "") else who

    def _transfers(self, volume: Volume, since_s: float) -> Iterator[Touch]:
        return (t for t in self._since(volume.device, since_s) if t.access != "command")

    def _since(self, device: int, since_s: float, is_dirtying: bool = False) -> Iterator[Touch]:
        return (t for t in self._touches.get((device, is_dirtying), ()) if t.at_s > since_s)

    def _read(self) -> None:
        if not self._pipes:
            return
        # In this order, so that whoever is in an event has been seen to start.
        for event in self._pipes[0].events():
            self._note(event)
        for event in self._pipes[1].events():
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
        elif match := _DIRTYING.match(event.text):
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
