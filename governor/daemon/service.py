"""Keeps the running devices in line with the configuration."""

import asyncio
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING

import structlog

from governor.core.errors import InputError
from governor.core.snapshot import Snapshot
from governor.daemon.configuration import Config, DeviceConfig
from governor.daemon.device.runner import Runner
from governor.daemon.device.snapshots import take_snapshot
from governor.daemon.discovery import discover
from governor.devices.cpu.journal import Journal
from governor.devices.disk.diskstats import Diskstats
from governor.devices.host import Clock, Host
from governor.devices.kinds import make_driver
from governor.export.source import Overview
from governor.store.folder import StateFolder
from governor.store.writer import Keeper

if TYPE_CHECKING:
    from governor.daemon.broker import Broker

log = structlog.get_logger()

SETTLE_S = 5.0
"""udev needs a moment to give a new disk the links that it will be named by."""


class Service:
    def __init__(self, config: Config, clock: Clock) -> None:
        self.config = config
        self.runners: dict[str, Runner] = {}
        self.reload_problem: str | None = None
        self._folder = StateFolder(config.state_folder)
        self._host = Host(config.settings.paths, clock, config.settings.poll_interval_s)
        self._stats = Diskstats(config.settings.paths)
        self._keeper = Keeper(self._folder, self._host, self._stats, self.runners)
        self._journal = Journal(config.runtime_folder, clock.boot_id)
        self._broker: Broker | None = None
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._discovered: dict[str, DeviceConfig] = {}
        self._generation, self._discover_at_s = 0, math.inf
        self._has_disks = False
        self._rearrange = asyncio.Event()
        self._turn = asyncio.Lock()
        self._cleanup = ExitStack()

    async def start(self) -> None:
        self._journal.restore()
        self._cleanup.enter_context(self._host.before_poll.connected(self._poll))
        self._cleanup.enter_context(self._host.after_poll.connected(self._keeper.poll))
        await self.apply(self.config)
        await self._keeper.begin()
        for loop in (self._host.poll_forever(), self._follow_hot_plugs()):
            self._cleanup.callback(asyncio.create_task(loop).cancel)

    def check_reload(self, config: Config) -> None:
        if config.settings.paths != self.config.settings.paths:
            raise InputError(f"{config.path}: paths: a change here takes a restart")

    async def apply(self, config: Config) -> None:
        """Devices whose settings have not changed run on undisturbed."""
        async with self._turn:
            self.config, self._host.poll_interval_s = config, config.settings.poll_interval_s
            await self._reconnect()
            await self._arrange()
            if not (config.settings.mqtt and config.settings.mqtt.home_assistant):
                for runner in self.runners.values():  # nobody could turn the switch off
                    if runner.book.saved.keep_awake:
                        runner.keep_awake(False)
            await self._keeper.rearranged()

    async def stop(self) -> None:
        async with self._turn, self._keeper.closing():
            self._cleanup.close()
            await self._stop_devices(self.runners)
            if self._broker:
                await self._broker.close()

    def names(self) -> list[str]:
        return [*self.config.devices, *self._discovered]

    def former_names(self) -> list[str]:
        return sorted(self._keeper.known() - set(self.names()))

    def snapshot(self, name: str) -> Snapshot | None:
        return take_snapshot(self.runners[name]) if name in self.runners else None

    def keep_awake(self, name: str, is_on: bool) -> None:
        if runner := self.runners.get(name):
            runner.keep_awake(is_on)

    async def save(self, names: Sequence[str]) -> None:
        if names:
            await self._keeper.write_ahead(*names)

    def overview(self) -> Overview:
        link_problem = self._broker and self._broker.link.problem
        problems = (
            self._keeper.problem,
            self.reload_problem,
            link_problem and f"no link to the broker: {link_problem}",
        )
        settings = self.config.settings
        return Overview(settings.price_per_kwh, settings.currency, [p for p in problems if p])

    def _poll(self) -> None:
        if self._has_disks:
            self._stats.read()
        if self.config.settings.discover:
            if self._generation != self._stats.generation:
                self._generation = self._stats.generation
                self._discover_at_s = self._host.polled_s + SETTLE_S
            if self._host.polled_s >= self._discover_at_s:
                self._discover_at_s = math.inf
                self._rearrange.set()

    async def _follow_hot_plugs(self) -> None:
        while await self._rearrange.wait():
            self._rearrange.clear()
            async with self._turn:
                await self._arrange()

    async def _reconnect(self) -> None:
        settings = self.config.settings.mqtt
        if self._broker and self._broker.settings != settings:
            behind = [n for n, r in self.runners.items() if r.config.settings.kind == "mqtt"]
            await self._stop_devices(behind)
            await self._broker.close()
            self._broker = None
        if settings and not self._broker:
            from governor.daemon.broker import Broker  # loads aiomqtt

            self._broker = Broker(settings, self)

    async def _arrange(self) -> None:
        wanted = self._wanted()
        await self._stop_devices(n for n, r in self.runners.items() if r.config != wanted.get(n))
        self._has_disks = self.config.settings.discover or any(
            device.settings.kind == "disk" for device in wanted.values()
        )
        for name, device in wanted.items():
            if name not in self.runners:
                self._start_device(name, device)
                await asyncio.sleep(0)
        for _ in range(2):  # a runner starts its driver, which then finds its disk
            await asyncio.sleep(0)

    def _wanted(self) -> Mapping[str, DeviceConfig]:
        configured = self.config.devices
        if not self.config.settings.discover:
            self._discovered = {}
            return configured
        memories = {
            n: self._keeper.book(n).saved.driver for n in {**configured, **self._discovered}
        }
        self._discovered = discover(self._host.paths, configured, self._discovered, memories)
        return {**configured, **self._discovered}

    def _start_device(self, name: str, device: DeviceConfig) -> None:
        link = self._broker.link if self._broker else None
        try:
            driver = make_driver(name, device, self._host, self._stats, self._journal, link)
            book = self._keeper.book(name)
            runner = Runner(name, device, driver, book, self._keeper.write_ahead, self._changed)
        except InputError as error:  # a file or a class that was fine when it was checked
            log.error("the device cannot start", device=name, error=str(error))
            return
        self.runners[name], self._tasks[name] = runner, asyncio.create_task(runner.run())
        self._changed(name)

    async def _stop_devices(self, names: Iterable[str]) -> None:
        tasks = {name: self._tasks.pop(name) for name in list(names)}
        running = set(tasks.values())
        while running:  # again, if a user's code has swallowed the cancellation
            for task in running:
                task.cancel()
            _, running = await asyncio.wait(running, timeout=2)
        await asyncio.gather(*(self.runners[name].release() for name in tasks))
        for name in tasks:
            del self.runners[name]
            self._changed(name)

    def _changed(self, name: str) -> None:
        if self._broker:
            self._broker.changed(name)
