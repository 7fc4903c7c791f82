"""A disk is followed wherever it is attached. It is opened only if it or the host is in control."""

import asyncio
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import structlog

from governor.core.belief import Belief, Evidence
from governor.core.period import Objection
from governor.core.profile import State
from governor.devices.disk.attachment import Attachment, Lasting
from governor.devices.disk.causes.finder import is_traced
from governor.devices.disk.causes.tracer import Tracer
from governor.devices.disk.commands import DiskCommands
from governor.devices.disk.control import WORKS, DiskControl
from governor.devices.disk.diskstats import Diskstats, Follower
from governor.devices.disk.identity import hardware_name, is_kernel_name, locate
from governor.devices.disk.media import may_spin
from governor.devices.disk.reporter import UseReporter
from governor.devices.disk.restlessness import Restlessness
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.survey import survey
from governor.devices.disk.sysfs import Block
from governor.devices.driver import Context, Driver
from governor.devices.errors import DeviceError, RefusedError
from governor.devices.kind import Kind
from governor.devices.machine import Gap, Machine
from governor.devices.reports import Attached, Commanded, Report, Resumed
from governor.devices.settings import Paths, SettingError
from governor.history.uses import Cause
from governor.system.threads import Worker

log = structlog.get_logger()

SEARCH_EVERY_S = 2.0
"""A disk's links appear a moment after the disk does, and nothing announces them."""


class DiskDriver(Driver):
    is_hardware_sure = has_spindle = tells_causes = True

    def __init__(self, machine: Machine, context: Context[DiskSettings]) -> None:
        super().__init__(machine, context)
        self._context, self._settings = context, context.settings
        self.needs_memory = is_kernel_name(machine.paths, context.settings.path)
        self._stats = machine.shared(Diskstats)
        self._attachment: Attachment | None = None
        self._last_control: DiskControl | None = None
        self._generation, self._search_at_s = -1, -math.inf
        self._lasting = Lasting(Worker(), Worker(), Restlessness(machine.clock))
        self._logged_access: str | None = None
        self.sample = self.reports.contained(self._sample)
        self._retrace, self._follower = asyncio.Event(), Follower(self.sample)
        self.reporter = UseReporter(self.reports)

    @property
    def disk(self) -> Block | None:
        return self._attachment.disk if self._attachment else None

    @property
    def may_be_stopped(self) -> bool:
        """This is true of a disk in control mode that is not surely spinning."""
        return self._control is not None and not self._control.is_surely_spinning

    @contextmanager
    def watching(self) -> Iterator[None]:
        with super().watching(), self._stats.followed(self._follower):
            try:
                self._stats.read()
                self._search()
                yield
            finally:
                self._detach()

    async def keep_asking(self) -> None:
        while await self._retrace.wait():
            self._retrace.clear()
            if attached := self._attachment:
                await attached.causes.trace(is_traced(attached.busy_polls))

    async def look(self) -> None:
        self.machine.notice_gap()
        self._stats.read()
        self._search()
        self._sample()
        self.reporter.looked()

    def missed(self, gap: Gap) -> None:
        if gap.was_suspended:
            if self._attachment and self.has_spindle:
                self.reports.put(Resumed(gap.since_s))
            self._lose(gap.reason)
        else:  # the counters ran on, so a disk that nobody used keeps its period
            self._stats.read()
            self._sample(gap)

    def probe_due_s(self, belief: Belief) -> float:
        return control.probe_due_s(belief) if (control := self._control) else math.inf

    async def probe(self, belief: Belief) -> None:
        if control := self._control:
            await control.probe(belief)
            self._log_access(control)

    async def objection(self, state: State, belief: Belief) -> Objection | None:
        if attached := self._attachment:
            await attached.causes.note_open_files()
        if (control := self._control) is None:
            return None
        objection = await control.objection(state, belief)
        self._log_access(control)
        return objection

    def known_objection(self, ahead_s: float) -> Objection | None:
        return control.known_objection(ahead_s) if (control := self._control) else None

    async def is_testing(self, *, may_ask: bool) -> bool:
        """An observed disk behind a USB bridge is never asked, since a query may upset that."""
        if (attached := self._attachment) is None or not self.has_spindle:
            return False
        may_ask &= self._settings.is_in_control or not attached.disk.is_usb
        async with self.turn:
            return await attached.asker.is_testing(may_ask=may_ask)

    async def enter(self, state: State) -> Evidence:
        return await self._present_control().enter(state)

    async def wake_ahead(self) -> None:
        await self._present_control().wake_ahead()

    async def release(self) -> None:
        if self._last_control:
            await self._last_control.hand_back()

    async def cause(self, of: Report) -> Cause | None:
        if (attached := self._attachment) is None:
            return None
        if isinstance(of, Commanded):
            return await attached.causes.cause_of_commands()
        return await attached.causes.cause_of_use()

    async def changes(self, until_s: float) -> list[tuple[float, Cause]]:
        return await self._attachment.causes.changes(until_s) if self._attachment else []

    @property
    def known_as(self) -> str | None:
        return self._attachment.causes.known_as if self._attachment else None

    def details(self) -> Mapping[str, str]:
        details = {
            "path": str(self._settings.path),
            "disk": self.disk.name if self.disk else None,
            "commands": self._last_control.command_set if self._last_control else None,
            "quirks": self._last_control.quirks if self._last_control else None,
            "access": self._last_control.access if self._last_control else None,
            "group": self._settings.group,
            "tracing": self.machine.shared(Tracer).condition,
        }
        return {key: text for key, text in details.items() if text}

    @property
    def _control(self) -> DiskControl | None:
        return self._last_control if self._attachment else None

    def _log_access(self, control: DiskControl) -> None:
        """An obstacle is logged once, though the disk is tried again and again."""
        if control.access not in (None, WORKS, self._logged_access):
            log.warning(
                "the disk cannot be commanded", device=self._context.name, error=control.access
            )
        self._logged_access = control.access or self._logged_access

    def _present_control(self) -> DiskControl:
        if (control := self._control) is None:
            raise RefusedError("the disk is missing")
        return control

    def _sample(self, gap: Gap | None = None) -> None:
        attached, now_s = self._attachment, self.machine.polled_s
        if self._generation != self._stats.generation or now_s >= self._search_at_s:
            self._search()
        if attached is None or attached is not self._attachment:
            return  # nothing to compare with
        line, was_traced = attached.usage.line, is_traced(attached.busy_polls)
        match attached.usage.sample(self._stats.lines, now_s):
            case "idle" if attached.busy_polls:
                attached.note_idle()
                self._retrace.set()
                self.reporter.fell_idle(attached.used_s)
            case "busy":
                attached.note_use(line)
                if is_traced(attached.busy_polls) != was_traced:
                    self._retrace.set()
                self.reporter.used(gap, attached.causes)
            case "reset":
                self._lose("its counters went backwards")
                return
        attached.finish_poll()

    def _search(self) -> None:
        """Find the disk, or make sure that it is still the same one and can be watched."""
        stats = self._stats
        is_restacked, self._generation = self._generation != stats.generation, stats.generation
        try:
            disk = self._locate()
        except DeviceError as error:
            self._lose(str(error))
            self._search_at_s = self.clock.now_s() + SEARCH_EVERY_S
            return
        if self._attachment and not self._attachment.is_of(disk):
            self._lose("it was attached anew")
        self._search_at_s = math.inf
        if self._attachment is None:
            self._attach(disk)
        elif is_restacked:
            self._attachment.usage.restack(stats.lines)
            self._attachment.finish_poll()

    def _locate(self) -> Block:
        disk = locate(self.machine.paths, self._settings.path, self._context.memory)
        if disk.name not in self._stats.lines:
            raise DeviceError(f"{disk.name} is not in {self.machine.paths.proc}/diskstats")
        if (owner := self._stats.owner_of(disk)) not in (None, self._context.name):
            raise DeviceError(f"{disk.name} is already the device {owner!r}")
        if disk.read("size") == "0":
            raise DeviceError(f"{disk.name} is empty: it was detached, or has no medium")
        if disk.is_offline:
            raise DeviceError(f"the kernel has taken {disk.name} offline")
        if disk.read("queue/iostats") == "0":
            raise DeviceError(f"queue/iostats is 0 for {disk.name}, so its activity is hidden")
        return disk

    def _attach(self, disk: Block) -> None:
        if hardware_name(disk) != self.hardware:
            self._lasting.restlessness.forget()
        self._attachment = Attachment(self, self._context, disk, self._follower, self._lasting)
        self._last_control = self._attachment.control
        self.hardware, self.has_spindle = hardware_name(disk), may_spin(disk)
        self.use_mark = self._attachment.usage.mark
        self._retrace.set()
        self.reporter.attached()
        self._stats.claim(disk, self._context.name)
        self.reports.put(Attached(self.clock.now_s()))

    def _lose(self, reason: str) -> None:
        self._detach()
        self._search_at_s = -math.inf
        self.reports.unknown(reason)

    def _detach(self) -> None:
        if self._attachment:
            self.use_mark = self._attachment.usage.mark
            self._stats.disclaim(self._attachment.disk)
            self._attachment.causes.forget()
            self.reporter.detached()
        self._attachment, self._follower.due_s = None, -math.inf


def _refuse_overlap(settings: DiskSettings, name: str, other: DiskSettings) -> None:
    if settings.path == other.path:
        raise SettingError("path", f"{name!r} has it too")


def _restore(paths: Paths, context: Context[DiskSettings]) -> None:
    disk = locate(paths, context.settings.path, context.memory)
    DiskCommands(disk, context.settings, context.memory).recover()


DISK = Kind(DiskSettings, DiskDriver, survey, _refuse_overlap, _restore)
