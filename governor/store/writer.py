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
"""So often everything is written to the buffer, which is all that a kill can lose."""
STORE_EVERY_S = 900.0
"""So often the buffer goes to the store. Wear goes there at once, and takes the buffer along."""
LEARNED_EVERY_PERIODS = 1_000
"""What was learned is some 100 kB a device. After a kill, the periods since are learned again."""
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
"""The exit and a suspend wait so long for a write that may have to wake a disk."""


class Disks(Protocol):
    """These are the watched disks that the store lies on."""

    def could_be_woken(self) -> bool: ...

    def are_busy(self) -> bool: ...


class Writer:
    def __init__(
        self,
        storage: Storage,
        clock: Clock,
        disks: Disks,
        fill: Callable[[str, bool], None],
        names: Collection[str] = (),
    ) -> None:
        """`fill` brings a device's records up to date; if told so, with what it has learned."""
        self._storage, self._clock, self._disks, self._fill = storage, clock, disks, fill
        self.records = storage.start(names)
        self._worker, self._turn, self._wanted = Worker(), asyncio.Lock(), asyncio.Event()
        self._asked: set[str] = set()
        self._next_write = asyncio.Event()
        self._routine: list[str] = []
        self._routine_s = self._stored_s = self._rode_s = self._opened_s = clock.now_s()
        self._may_ride = self._is_store_due = self._is_closed = False
        self._is_first = not storage.has_backlog
        self._busy_since_s = math.inf
        self._filled_s: dict[str, float] = {}
        """Each device's records were last brought up to date at this time."""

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
            if now_s - self._stored_s >= STORE_EVERY_S:
                self._stored_s, self._is_store_due = now_s, True
                for name in self.records.configured:
                    self.records[name].note_change()
            # A buffer on the store's own disk is not worn with the news that nothing has happened.
            quiet = self.records.configured if self._storage.is_buffer_in_memory else ()
            self._routine = list(dict.fromkeys([*self._changed_names(), *quiet]))
            if self._routine or not self._storage.is_open:
                self._wanted.set()
        if now_s - self._rode_s >= RIDE_EVERY_S and self._disks.are_busy():
            self._rode_s, self._may_ride = now_s, True
            self._wanted.set()

    async def write_ahead(self, *names: str, wait_s: float = WAIT_S) -> bool:
        """Record these devices now. Return False if that hangs, and their next step must wait."""
        self._asked.update(names)
        for name in names:
            self.records[name].note_change()
        self._wanted.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                return await self._next_write.wait()
        return False

    async def write_all(self, *, may_wake: bool) -> None:
        """Write every device. If told so, that goes to the store though it is on a watched disk."""
        if may_wake:
            self._rode_s, self._may_ride = self._clock.now_s(), True
        await self.write_ahead(*self.records.configured, wait_s=SPIN_UP_S if may_wake else WAIT_S)

    async def read_rows(self) -> None:
        """Read what is stored of the configured devices that were gone when the store was read."""
        self._storage.want(self.records.configured)
        if self._names_without_rows():
            with suppress(TimeoutError):
                async with asyncio.timeout(SPIN_UP_S), self._turn:
                    await self._read_rows()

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
                names = self.records.active_names
                # First, in case the store takes longer than the exit can wait.
                is_kept = (is_held or not storage.is_open) and await self._to_backlog(names())
                if may_wake or not is_kept:
                    await self._reopen()
                    if not await self._to_store(names(), mark=True, flush=is_held):
                        await self._to_backlog(names())
                await self._call(storage.close)
        except Exception as error:
            log.error("the last write did not finish", error=repr(error))

    async def _write_what_is_due(self) -> None:
        asked, written, may_ride = self._asked, self._next_write, self._may_ride
        self._asked, self._next_write, self._may_ride = set(), asyncio.Event(), False
        batch, self._routine = self._routine[:BATCH], self._routine[BATCH:]
        must_last = bool(asked) or (self._is_store_due and not self._routine)
        if not self._routine:
            self._is_store_due = False
            self._wanted.clear()
        for name in batch:
            if self.records[name].unlearned >= LEARNED_EVERY_PERIODS:
                self._fill(name, True)
        if not self._is_closed:
            # Behind a slow write, the I/O that it was to go along with may be long over.
            may_ride &= self._clock.now_s() - self._rode_s < WAIT_S
            await self._write({*asked, *batch}, may_wake=may_ride, must_last=must_last)
            written.set()

    async def _write(self, names: Collection[str], *, may_wake: bool, must_last: bool) -> None:
        storage, is_held = self._storage, self._disks.could_be_woken()
        is_settled = storage.is_open and storage.is_marked and not storage.is_behind
        may_buffer = is_settled and not (must_last or is_held)
        if may_buffer and await self._hand_over(storage.write_buffer, names, whole=False):
            return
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
        # An earlier release sees no frames, and the exit may not wake a watched disk to fold them.
        fold = self._is_closed or flush
        write = partial(self._storage.write_store, mark=mark, flush=flush, fold=fold)
        if not self._storage.is_marked:  # only a write that leaves nothing out may set the marker
            names = {*names, *self._changed_names()}
        return await self._hand_over(write, names, whole=self._storage.is_behind)

    async def _to_backlog(self, names: Collection[str]) -> bool:
        write = partial(self._storage.write_backlog, fold=self._is_closed)
        return await self._hand_over(write, names, whole=not self._storage.has_backlog)

    async def _hand_over(
        self, write: Callable[[Mapping[str, Contents]], bool], names: Collection[str], whole: bool
    ) -> bool:
        names = self.records.active_names() if whole else list(names)
        updates = {}
        for number, name in enumerate(names, 1):
            records, now_s = self.records[name], self._clock.now_s()
            quiet_s = now_s - self._filled_s.get(name, -math.inf)
            if whole or records.needs_write or quiet_s > records.history.pace_holds_s:
                self._fill(name, False)
                updates[name], self._filled_s[name] = records.take_update(whole=whole), now_s
            else:
                updates[name] = Contents({}, quiet_s=round(quiet_s, 3))
            if number % BATCH == 0:
                await let_others_run()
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
            await self._read_rows()

    async def _read_rows(self) -> None:
        if self._storage.is_open and (names := self._names_without_rows()):
            for name, contents in (
                await self._call(lambda: self._storage.read_rows(names))
            ).items():
                self.records[name].take_rows(contents)

    def _names_without_rows(self) -> list[str]:
        return [name for name in self.records.configured if not self.records[name].has_rows]

    def _changed_names(self) -> list[str]:
        return [name for name, records in self.records.items() if records.needs_write]

    async def _call(self, call: Callable[[], T]) -> T:
        self._busy_since_s = self._clock.now_s()
        try:
            return await self._worker.run(call, None)
        finally:
            self._busy_since_s = math.inf
