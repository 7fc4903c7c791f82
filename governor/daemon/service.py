"""The service keeps the running devices in line with the configuration."""

import asyncio
import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import structlog

from governor.core.errors import GovernorError, InputError, suggest
from governor.core.period import Objection
from governor.daemon.configuration import EMPTY, Config
from governor.daemon.device.events import Event
from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.runner import Runner
from governor.daemon.device.snapshots import take_snapshot
from governor.daemon.discovery import Discovery
from governor.daemon.gate import Gate
from governor.daemon.groups import Groups
from governor.daemon.rival_watch import RivalWatch
from governor.daemon.store_disks import StoreDisks, hidden_disks_warning, is_runtime_folder_apart
from governor.daemon.why_answers import WhyAnswers
from governor.daemon.why_questions import MachineFacts
from governor.devices.disk.causes.tracer import Tracer
from governor.devices.disk.diskstats import Diskstats
from governor.devices.disk.driver import DiskDriver
from governor.devices.host.checks.disks import WatchedDisk, WatchedDisks
from governor.devices.kinds import restore_from_notes
from governor.devices.machine import Machine
from governor.export.service_view import Overview
from governor.export.snapshot import Snapshot
from governor.store.storage import Storage
from governor.store.writer import Writer
from governor.system.clock import Clock
from governor.system.signals import Signal
from governor.system.supervisor import Supervisor

if TYPE_CHECKING:
    from governor.daemon.broker import Broker

log = structlog.get_logger()

POLLING, WRITING, ARRANGING = "polling", "writing the store", "looking for devices"

SETTLE_S = 5.0
"""udev needs a moment to give a new disk the links that it will be named by."""
START_AGAIN_S = 60.0
CATCH_UP_S = 30.0
"""The start waits so long for simulations to reach the present, so that no page is half full."""
RECENTLY_ACTIVE_S = 60.0
"""No timeout worth having has stopped a disk this soon."""
UNSUSPENDED = ("host", "simulated")
"""The clocks of these kinds run on through a suspend."""


class Service:
    def __init__(self, config: Config, clock: Clock) -> None:
        self.config, self.supervisor = config, Supervisor(clock)
        self.runners: dict[str, Runner] = {}
        self.events: Signal[[Event]] = Signal()
        """The events of every device are emitted here."""
        self.reload_problem: str | None = None
        settings = config.settings
        self._machine = Machine(
            settings.paths, config.notes_folder, clock, settings.poll_interval_s
        )
        self._stats = self._machine.shared(Diskstats)
        self._store_disks = StoreDisks(config, self._machine, self.runners)
        runtime_folder = config.runtime_folder if is_runtime_folder_apart(config) else None
        self.storage = Storage(config.state_folder, runtime_folder)
        self._writer = Writer(
            self.storage, clock, self._store_disks, self._fill_records, config.devices
        )
        self._why_answers = WhyAnswers(self.runners, clock, MachineFacts.of(config))
        self.gate = Gate(self.runners, self._announce_now, self._write_before_suspend)
        self._machine.shared(WatchedDisks).listed = self._watched_disks
        self._groups, self._rivals = Groups(), RivalWatch(settings.paths, self.runners, clock)
        self._store_warning: str | None = None
        self._broker: Broker | None = None
        self._discovery = Discovery()
        self._host: GovernedDevice | None = None
        """This is the host, if it is in control."""
        self._unstarted: dict[str, str] = {}
        self._generation, self._arrange_at_s = 0, math.inf
        self._rearrange = asyncio.Event()
        self._turn = asyncio.Lock()
        self._connections = ExitStack()

    async def start(self) -> None:
        restore_from_notes(self.config.notes_folder, self._machine.clock.boot_id)
        self._connections.enter_context(self._machine.after_poll.connected(self._poll))
        self._connections.enter_context(self.events.connected(self._announce))
        self.supervisor.start(WRITING, self._writer.run)
        await self.apply(self.config)
        self.supervisor.start(POLLING, self._machine.poll_forever)
        self.supervisor.start(ARRANGING, self._keep_arranging)
        with suppress(TimeoutError):
            async with asyncio.timeout(CATCH_UP_S):
                while any(
                    runner.device.driver.clock.is_catching_up for runner in self.runners.values()
                ):
                    await asyncio.sleep(0.1)

    def check_reload(self, config: Config) -> None:
        for table in ("paths", "control"):
            if getattr(config.settings, table) != getattr(self.config.settings, table):
                raise InputError(f"{config.path}: {table}: a change here takes a restart")

    async def apply(self, config: Config) -> None:
        """Devices whose settings have not changed run on undisturbed."""
        async with self._turn:
            self.config, settings = config, config.settings
            self._why_answers.facts = MachineFacts.of(config)
            self._machine.page_port = config.address[1]
            if self._machine.poll_interval_s != settings.poll_interval_s:
                await self.supervisor.stop(POLLING)
                self._machine.poll_interval_s = settings.poll_interval_s
                self.supervisor.start(POLLING, self._machine.poll_forever)
            await self._reconnect()
            try:
                self._discover()
            except Exception:  # it is tried again at once, where a failure is supervised
                self._rearrange.set()
            await self._arrange()
            self._rivals.read_settings()
            if not (settings.mqtt and settings.mqtt.home_assistant):
                for runner in self.runners.values():  # nobody could turn the switch off
                    if runner.device.records.holds.is_switch_on:
                        runner.device.demands.switch(False)
            if (warning := hidden_disks_warning(config)) and warning != self._store_warning:
                log.warning("the store's disks are not known", why=warning)
            self._store_warning = warning
            if config.is_empty:
                log.warning(EMPTY)
            await self._writer.write_changes()

    async def stop(self, *, is_shutdown: bool = False) -> None:
        """A shutdown clears the backlog, and wakes the store's disk anyway to unmount it."""
        async with self._turn:
            under_store = self._store_disks.devices()
            await self.supervisor.stop(POLLING, ARRANGING)
            await self._stop_devices(self.runners)
            if self._broker:
                await self._broker.close()
            await self._writer.close(may_wake=_are_awake(under_store) or is_shutdown)
            await self.supervisor.stop(WRITING)
            self._machine.shared(Tracer).close()
            self._connections.close()

    def names(self) -> list[str]:
        return list(self.config.devices | self._discovery.devices)

    def may_come(self, name: str) -> bool:
        """Return whether a device or a group of this name is expected, though it has no runner."""
        groups = (getattr(each.settings, "group", None) for each in self.config.devices.values())
        was_found = bool(self.config.settings.discover) and name in self._writer.records
        return name in self.names() or name in groups or was_found

    def runners_named(self, name: str) -> list[Runner]:
        """Return the runner of a device, or those of a group's members."""
        groups: dict[str, list[Runner]] = {}
        for runner in self.runners.values():
            if group := runner.device.driver.details().get("group"):
                groups.setdefault(group, []).append(runner)
        known = groups | {each: [runner] for each, runner in self.runners.items()}
        if name not in known:
            raise InputError(f"there is no device or group {name!r}; {suggest(name, known)}")
        return known[name]

    def snapshot(self, name: str) -> Snapshot | None:
        if (runner := self.runners.get(name)) is None:
            return None
        device = runner.device
        return take_snapshot(device, None if device.settings.kind in UNSUSPENDED else self._host)

    @property
    def shows_files(self) -> bool:
        return self.config.settings.http.show_files

    async def why(self, name: str, *, is_owner: bool = False) -> dict[str, Any] | None:
        return await self._why_answers.about(name, is_owner=is_owner)

    def suspending(self, is_ahead: bool) -> None:
        """Tell the drivers that the machine is about to be suspended, or is back."""
        self._machine.suspending.emit(is_ahead)

    def keep_awake(self, name: str, is_on: bool) -> None:
        if runner := self.runners.get(name):
            runner.device.demands.switch(is_on)

    async def save(self, names: Sequence[str]) -> None:
        if names:
            await self._writer.write_ahead(*names)

    def overview(self) -> Overview:
        link_problem = self._broker and self._broker.link.problem
        rivals = self._rivals.notices()
        problems = (
            *(notice.text for notice in rivals if notice.is_conflict),
            *self.storage.problems,
            self._writer.problem,
            self._store_warning,
            self.reload_problem,
            EMPTY if self.config.is_empty else None,
            link_problem and f"no link to the broker: {link_problem}",
            *(f"device {name!r} cannot start: {why}" for name, why in self._unstarted.items()),
            *self.supervisor.problems(),
        )
        settings = self.config.settings
        notes = [notice.text for notice in rivals if not notice.is_conflict]
        return Overview(
            settings.price_per_kwh, settings.currency, [p for p in problems if p], notes
        )

    def _poll(self) -> None:
        now_s = self._machine.polled_s
        if self.config.settings.discover:
            self._stats.poll()
            if self._generation != self._stats.generation:
                self._generation, self._arrange_at_s = self._stats.generation, now_s + SETTLE_S
        if now_s >= min(self._arrange_at_s, self._discovery.due_s):
            self._arrange_at_s = math.inf
            self._rearrange.set()
        self._writer.poll()

    async def _keep_arranging(self) -> None:
        """Follow hot-plugs and a new node, and try again the devices that could not start."""
        while await self._rearrange.wait():
            async with self._turn:
                await self._reconnect()
                self._discover()
                self._rearrange.clear()
                await self._arrange()
                await self._writer.write_changes()

    async def _reconnect(self) -> None:
        settings = self.config.settings.mqtt
        if self._broker and not self._broker.fits(settings):
            await self._stop_devices(
                n for n, r in self.runners.items() if r.device.config.kind.needs_broker
            )
            await self._broker.close()
            self._broker = self._machine.link = None
        if settings and not self._broker:
            from governor.daemon.broker import Broker  # loads aiomqtt

            self._broker = Broker(
                settings, self, self._writer.records, self.supervisor, self._rearrange.set
            )
            self._machine.link = self._broker.link

    def _discover(self) -> None:
        names = self.names() if self.config.settings.discover else ()
        memories = {name: self._writer.records[name].driver for name in names}
        self._discovery.look(self.config, memories, self._machine.clock.now_s())

    async def _arrange(self) -> None:
        wanted = self.config.devices | self._discovery.devices
        await self._stop_devices(
            n for n, r in self.runners.items() if r.device.config != wanted.get(n)
        )
        self._writer.records.configured = wanted.keys()
        await self._writer.read_rows()
        reported, self._unstarted = self._unstarted, {}
        for name in [name for name in wanted if name not in self.runners]:
            try:
                device = GovernedDevice(name, wanted[name], self._machine, self._writer)
            except Exception as error:  # a file or a class that was fine when it was checked
                why = str(error) if isinstance(error, GovernorError) else repr(error)
                if reported.get(name) != why:
                    log.error("the device cannot start", device=name, error=why)
                self._unstarted[name] = why
                self._arrange_at_s = self._machine.clock.now_s() + START_AGAIN_S
                continue
            device.recorder.events.connect(self.events.emit)
            member = self._groups.join(device.driver, device.settings)
            self.runners[name] = runner = Runner(device, member)
            if device.settings.kind == "host" and device.settings.is_in_control:
                self._host = device
            self.supervisor.start(_task_of(name), runner.run)
            # In turn, so that of two devices that name one disk the first gets it.
            await runner.has_started.wait()
            self._changed(name)

    async def _stop_devices(self, names: Iterable[str]) -> None:
        names = list(names)
        await self.supervisor.stop(*map(_task_of, names))
        await asyncio.gather(*(self.runners[name].release() for name in names))
        for name in names:
            if self.runners.pop(name).device is self._host:
                self._host = None
            self._changed(name)

    def _fill_records(self, name: str, learned: bool) -> None:
        if runner := self.runners.get(name):
            runner.device.fill_records(learned)

    def _watched_disks(self) -> list[WatchedDisk]:
        return [
            WatchedDisk(name, runner.device.driver, partial(self._disks_objection, runner.device))
            for name, runner in self.runners.items()
            if isinstance(runner.device.driver, DiskDriver)
        ]

    def _disks_objection(self, disk: GovernedDevice, ahead_s: float) -> Objection | None:
        return disk.objection_to_suspend(ahead_s, holds_store=disk in self._store_disks.devices())

    async def _write_before_suspend(self, must_wake: bool) -> None:
        disks = self._store_disks.devices()
        await self._writer.write_all(may_wake=must_wake or _are_awake(disks))
        for disk in disks:  # The spin-up would otherwise be lost in the suspend.
            await disk.driver.look()

    async def _announce_now(self, name: str) -> None:
        if self._broker:
            await self._broker.home_assistant.show_now(name)

    def _announce(self, event: Event) -> None:
        self._changed(event.device)

    def _changed(self, name: str) -> None:
        if self._broker:
            self._broker.home_assistant.changed(name)


def _are_awake(disks: Iterable[GovernedDevice]) -> bool:
    return all(each.is_surely_awake(RECENTLY_ACTIVE_S) for each in disks)


def _task_of(device: str) -> str:
    return f"device {device!r}"
