"""The writer decides when and where to write, so that little is lost and no disk is woken."""

import asyncio
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from typing import Protocol, TypeVar

import structlog

from governor.core.units import show_duration
from governor.store.database import Contents
from governor.store.storage import Storage
from governor.system.clock import Clock
from governor.system.tasks import let_others_run
from governor.system.threads import Worker

T = TypeVar("T")

log = structlog.get_logger()

HISTORY_EVERY_S = 30.0
ALL_EVERY_S = 900.0
"""What was learned is some 100 kB a device, too much to write each time."""
RIDE_EVERY_S = 900.0
"""On a watched disk the store is written along with somebody else's I/O, and so seldom that what
the file system does after one write cannot set off the next."""
GATHER_S = 0.05
"""This pause lets the period that the I/O has just ended into that write."""
BATCH = 16
"""Between two batches of devices, a step that is waiting for its own write gets its turn."""
WAIT_S = 5.0
"""A step waits so long for its write."""
SPIN_UP_S = 45.0
"""The exit waits so long for a write that may have to wake a disk."""


class Disks(Protocol):
    """These are the watched disks that the store lies on."""

    def could_be_woken(self) -> bool: ...

    def are_busy(self) -> bool: ...


class Writer:
    def __init__(
        self, storage: Storage, clock: Clock, disks: Disks, fill: Callable[[str, bool], None]
    ) -> None:
        """`fill` brings a device's records up to date; if told so, with what it has learned."""
        self._storage, self._clock, self._disks, self._fill = storage, clock, disks, fill
        self.records = storage.start()
        self._worker, self._turn, self._wanted = Worker(), asyncio.Lock(), asyncio.Event()
        self._asked: set[str] = set()
        self._next_write = asyncio.Event()
        self._routine: list[tuple[str, bool]] = []
        self._routine_s = self._all_s = self._rode_s = self._opened_s = clock.now_s()
        self._may_ride = self._is_closed = False
        self._is_first = not storage.has_backlog
        self._busy_since_s = math.inf

    @property
    def problem(self) -> str | None:
        waited_s = self._clock.now_s() - self._busy_since_s
        if waited_s <= WAIT_S:
            return None
        return f"the store has not answered for {show_duration(waited_s)}"

    def poll(self) -> None:
        now_s = self._clock.now_s()
        if now_s - self._routine_s >= HISTORY_EVERY_S and not self._routine:
            self._routine_s = now_s
            if is_all := now_s - self._all_s >= ALL_EVERY_S:
                self._all_s = now_s
            due = (name for name, records in self.records.items() if is_all or records.needs_write)
            self._routine = [(name, is_all) for name in due]
            if self._routine or not self._storage.is_open:
                self._wanted.set()
        if now_s - self._rode_s >= RIDE_EVERY_S and self._disks.are_busy():
            self._rode_s, self._may_ride = now_s, True
            self._wanted.set()

    async def write_ahead(self, *names: str) -> bool:
        """Record these devices now. Return False if that hangs, and their next step must wait."""
        self._asked.update(names)
        self._wanted.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(WAIT_S):
                return await self._next_write.wait()
        return False

    async def write_changes(self) -> None:
        await self.write_ahead(*self._changed_names())

    async def run(self) -> None:
        """All who ask while one write is running share the next."""
        while await self._wanted.wait():
            if self._may_ride:
                await asyncio.sleep(GATHER_S)
            async with self._turn:
                await self._write_what_is_due()

    async def close(self, *, may_wake: bool) -> None:
        """Make the last write. Rather than lose it, wake the store's disk."""
        storage, is_held = self._storage, self._disks.could_be_woken()
        try:
            async with asyncio.timeout(SPIN_UP_S if is_held else 2 * WAIT_S), self._turn:
                self._is_closed = True
                # First, in case the store takes longer than the exit can wait.
                is_kept = (is_held or not storage.is_open) and await self._to_backlog(self.records)
                if may_wake or not is_kept:
                    await self._reopen()
                    if not await self._to_store(self.records, mark=True, flush=is_held):
                        await self._to_backlog(self.records)
                await self._call(storage.close)
        except Exception as error:
            log.error("the last write did not finish", error=repr(error))

    async def _write_what_is_due(self) -> None:
        asked, written, may_ride = self._asked, self._next_write, self._may_ride
        self._asked, self._next_write, self._may_ride = set(), asyncio.Event(), False
        batch, self._routine = self._routine[:BATCH], self._routine[BATCH:]
        if not self._routine:
            self._wanted.clear()
        for name, with_learned in batch:
            if with_learned:
                self._fill(name, True)
            asked.add(name)
        if not self._is_closed:
            # Behind a slow write, the I/O that it was to go along with may be long over.
            may_ride &= self._clock.now_s() - self._rode_s < WAIT_S
            await self._write(asked, may_wake=may_ride)
            written.set()

    async def _write(self, names: Collection[str], *, may_wake: bool) -> None:
        storage, is_held = self._storage, self._disks.could_be_woken()
        # Once at first, so that its marker and stamp do not pass for those of the last write.
        if may_wake or not is_held or storage.is_marked or self._is_first:
            self._is_first = False
            # Not for every step, since a locked store makes each try wait.
            if self._clock.now_s() - self._opened_s >= HISTORY_EVERY_S - 1:
                await self._reopen()
            if await self._to_store(names, mark=not is_held, flush=is_held) and not is_held:
                return
        await self._to_backlog(names)

    async def _to_store(self, names: Collection[str], *, mark: bool, flush: bool) -> bool:
        if not self._storage.is_open:
            return False
        write = partial(self._storage.write_store, mark=mark, flush=flush)
        if not self._storage.is_marked:  # only a write that leaves nothing out may set the marker
            names = {*names, *self._changed_names()}
        return await self._hand_over(write, names, whole=self._storage.is_behind)

    async def _to_backlog(self, names: Collection[str]) -> bool:
        storage = self._storage
        return await self._hand_over(storage.write_backlog, names, whole=not storage.has_backlog)

    async def _hand_over(
        self, write: Callable[[Mapping[str, Contents]], bool], names: Collection[str], whole: bool
    ) -> bool:
        names = list(self.records if whole else names)
        for number, name in enumerate(names, 1):
            self._fill(name, False)
            if number % BATCH == 0:
                await let_others_run()
        updates = {name: self.records[name].take_update(whole=whole) for name in names}
        is_written = False
        try:
            is_written = await self._call(lambda: write(updates))
        finally:
            for name, update in () if is_written else updates.items():
                self.records[name].put_back(update)
        return is_written

    async def _reopen(self) -> None:
        if not self._storage.is_open:
            self._opened_s = self._clock.now_s()
            if loaded := await self._call(self._storage.reopen):
                for name in loaded.devices:
                    self._fill(name, True)
                self.records.load(loaded)

    def _changed_names(self) -> list[str]:
        return [name for name, records in self.records.items() if records.needs_write]

    async def _call(self, call: Callable[[], T]) -> T:
        self._busy_since_s = self._clock.now_s()
        try:
            return await self._worker.run(call, None)
        finally:
            self._busy_since_s = math.inf
