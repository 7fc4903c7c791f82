"""Decides when to write the store, so that little is lost and no disk is woken for it."""

import asyncio
import math
from collections.abc import AsyncIterator, Coroutine, Iterable, Mapping
from contextlib import asynccontextmanager

import structlog

from governor.daemon.device.runner import Runner
from governor.devices.disk.diskstats import Diskstats
from governor.devices.disk.driver import DiskWatcher
from governor.devices.disk.mounts import disks_under
from governor.devices.host import Host
from governor.store.folder import StateFolder
from governor.store.records import RECENT_PERIODS, Book
from governor.system import threads

log = structlog.get_logger()

HISTORY_EVERY_S = 30.0
ALL_EVERY_S = 900.0
"""What was learned is some 100 kB a device, too much to write each time."""
GATHER_S = 0.05
"""Lets the periods that a poll has just ended into the write that it sets off."""
BATCH = 16
WAIT_S = 5.0
"""How long a step, or the exit, waits for a write."""
REATTACH_S = 60.0
RECENTLY_ACTIVE_S = 60.0
"""No timeout worth having has stopped a disk this soon."""


class Keeper:
    def __init__(
        self, folder: StateFolder, host: Host, stats: Diskstats, runners: Mapping[str, Runner]
    ) -> None:
        self._folder, self._host, self._stats, self._runners = folder, host, stats, runners
        self._books: dict[str, Book] = {}
        self._turn = asyncio.Lock()
        self._writes: set[asyncio.Task[None]] = set()
        self._asked: set[str] = set()
        self._wrote_s = self._wrote_all_s = host.clock.now_s()
        self._held_s = -math.inf
        self._is_closed = False
        self._layout: object = None
        self._home_names: list[str] = []

    @property
    def problem(self) -> str | None:
        return self._folder.problem

    def book(self, name: str) -> Book:
        if name not in self._books:
            self._books[name] = Book(*self._folder.load(name, RECENT_PERIODS))
        return self._books[name]

    def known(self) -> set[str]:
        return {*self._books, *self._folder.devices}

    def poll(self) -> None:
        now_s, homes = self._host.polled_s, self._homes()
        # On a watched disk, a write rides along with somebody else's I/O, and so seldom that what
        # the file system does after one write cannot set off the next.
        is_due = now_s - self._wrote_s >= (ALL_EVERY_S if homes else HISTORY_EVERY_S)
        has_company = not self._is_held() or (homes and all(h.driver.is_busy for h in homes))
        if is_due and has_company and not self._writes:
            self._wrote_s = now_s
            if is_all := now_s - self._wrote_all_s >= ALL_EVERY_S:
                self._wrote_all_s = now_s
            names = [name for name, book in self._books.items() if is_all or book.has_news]
            if names:
                self._spawn(self._write_in_batches(names, learned=is_all))

    async def begin(self) -> None:
        """Opening the store has woken its disk in any case."""
        await self._wait(self._start(self._books))

    async def rearranged(self) -> None:
        await self.write_ahead(*(name for name, book in self._books.items() if book.has_news))

    async def write_ahead(self, *names: str) -> bool:
        """Record these devices now, unless that would wake a disk. False if the store hangs."""
        if self._is_held() and not self._folder.is_marked:
            for name in names:
                self._books[name].has_news = True
            return True
        return await self._wait(self._start(names)) and not self._is_closed

    @asynccontextmanager
    async def closing(self) -> AsyncIterator[None]:
        """Stop the devices inside this. Afterwards it could not tell which disks are asleep."""
        homes = self._homes()
        may_write = all(home.is_surely_awake(RECENTLY_ACTIVE_S) for home in homes)
        self._is_closed = True
        yield
        if not may_write:
            log.info("not saving, since the store's disk is asleep")
        await self._wait(self._spawn(self._close(write=may_write, flush=bool(homes))))

    def _is_held(self) -> bool:
        """Whether a write could wake a disk. One that is being attached anew still counts."""
        now_s = self._host.clock.now_s()
        if self._homes():
            self._held_s = now_s
        return now_s - self._held_s < REATTACH_S

    def _homes(self) -> list[Runner]:
        """The watched disks that hold the state folder and can be asleep."""
        if self._layout != (self._stats.generation, self._stats.owners):
            self._layout = (self._stats.generation, dict(self._stats.owners))
            under = disks_under(self._host.paths, self._folder.path) if self._stats.owners else ()
            self._home_names = [
                name
                for name, runner in self._runners.items()
                if isinstance(runner.driver, DiskWatcher)
                and (disk := runner.driver.disk)
                and not disk.disks().isdisjoint(under)
                and (disk.is_rotational or runner.is_in_control)
            ]
        return [self._runners[name] for name in self._home_names if name in self._runners]

    def _start(self, names: Iterable[str]) -> asyncio.Task[None]:
        self._asked.update(names)
        return self._spawn(self._write_asked())

    def _spawn(self, write: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(write)
        self._writes.add(task)
        task.add_done_callback(self._writes.discard)
        return task

    async def _wait(self, task: asyncio.Task[None]) -> bool:
        done, _ = await asyncio.wait([task], timeout=WAIT_S)
        return bool(done)

    async def _write_in_batches(self, names: list[str], *, learned: bool) -> None:
        """Between two batches, a step that is waiting for its own write gets its turn."""
        await asyncio.sleep(GATHER_S)
        for first in range(0, len(names), BATCH):
            for name in names[first : first + BATCH]:
                if learned and (runner := self._runners.get(name)):
                    runner.fill_book(learned=True)
                self._asked.add(name)
            await self._write_asked()

    async def _write_asked(self) -> None:
        # All who ask while one write is running share the next.
        async with self._turn:
            is_held = self._is_held()
            # Without its marker the store may be behind on any device's wear.
            is_behind = self._folder.is_marked == is_held
            asked, self._asked = set(self._books) if is_behind else self._asked, set()
            if (asked or is_behind) and not self._is_closed:
                await self._write(asked, marked=not is_held, flush=is_held)

    async def _close(self, *, write: bool, flush: bool) -> None:
        async with self._turn:
            if write:
                await self._write(self._books, marked=True, flush=flush)
            self._folder.close()

    async def _write(self, names: Iterable[str], *, marked: bool, flush: bool) -> None:
        updates = {}
        for name in names:
            if runner := self._runners.get(name):
                runner.fill_book(learned=False)
            updates[name] = self._books[name].take_update()
            if len(updates) % BATCH == 0:
                await asyncio.sleep(0)
        write = threads.start(lambda: self._folder.write(updates, marked=marked, flush=flush))
        if not await asyncio.wrap_future(write):
            for name, update in updates.items():
                self._books[name].put_back(update)
