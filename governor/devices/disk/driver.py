"""A disk, followed wherever it is attached. Only in control mode is it ever opened."""

import asyncio
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

from governor.core.belief import Belief, Evidence
from governor.core.guards import Hold
from governor.core.profile import State
from governor.core.uses import Cause
from governor.devices.disk.causes.requests import RequestCounter
from governor.devices.disk.causes.tracer import Tracer
from governor.devices.disk.causes.witness import Clue, Witness
from governor.devices.disk.commands import DiskCommands
from governor.devices.disk.control import DiskControl
from governor.devices.disk.diskstats import Diskstats, Follower
from governor.devices.disk.groups import Group, groups_of
from governor.devices.disk.identity import hardware_name, is_kernel_name, locate
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.survey import survey
from governor.devices.disk.sysfs import Block
from governor.devices.disk.usage import Usage
from governor.devices.disk.waits import SPUN_UP_S, Stopwatch
from governor.devices.driver import Context, Driver
from governor.devices.errors import DeviceError, RefusedError
from governor.devices.host import Gap, Host
from governor.devices.kind import Kind
from governor.devices.reports import Attached, Commanded, Report, StillBusy, Unknown
from governor.devices.settings import Paths, SettingError
from governor.system.threads import Worker

SEARCH_EVERY_S = 2.0
"""A disk's links appear a moment after the disk does, and nothing announces them."""
COUNT_EVERY_POLLS = 5
TRACED_POLLS = 3
"""A disk that stays busy for longer is not traced, since that would slow its I/O."""
GLIMPSE_EVERY_POLLS = 300
"""But for a moment, now and then, or whoever never lets go of a disk would have no name."""


@dataclass(slots=True)
class Attachment:
    """All that is known of a disk from when it is found until it is lost."""

    disk: Block
    serial: tuple[str, str]
    usage: Usage
    requests: RequestCounter
    witness: Witness
    used_s: float
    """When it was last seen busy."""
    busy_polls: int = 1
    """In a row, up to the last one."""
    count_due_s: float = 0.0
    stopwatch: Stopwatch | None = None


class DiskDriver(Driver):
    is_hardware_sure = tells_causes = True

    def __init__(self, host: Host, context: Context[DiskSettings]) -> None:
        super().__init__(host, context)
        self._context, self._settings = context, context.settings
        self.needs_memory = is_kernel_name(host.paths, context.settings.path)
        self._stats = host.shared(Diskstats)
        self._attachment: Attachment | None = None
        self._last_control: DiskControl | None = None
        self._generation, self._search_at_s = -1, -math.inf
        self._commands, self._inquiries = Worker(), Worker()
        self._retrace, self._follower = asyncio.Event(), Follower(self.contained(self._sample))
        name = context.settings.group
        self._group = host.shared(groups_of)[name] if name else Group()
        self._joined: tuple[Attachment, float] | None = None
        """The member whose use ended this one's period, and how long to wait before waking."""

    @property
    def disk(self) -> Block | None:
        return self._attachment.disk if self._attachment else None

    @contextmanager
    def watching(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(super().watching())
            stack.enter_context(self._stats.followed(self._follower))
            if self._settings.group:  # once every member has been sampled
                stack.enter_context(self.host.after_poll.connected(self.contained(self._rest)))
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
                await attached.witness.trace(_is_traced(attached.busy_polls))

    async def look(self) -> None:
        self.host.notice_gap()
        self._stats.read()
        self._search()
        self._sample()
        for member in [each for each in self._group.members if each is not self]:
            member.contained(member._sample)()

    def missed(self, gap: Gap) -> None:
        if gap.was_suspended:
            self._lose(gap.reason)
        else:  # the counters ran on, so a disk that nobody used keeps its period
            self._stats.read()
            self._sample(gap)

    def probe_due_s(self, belief: Belief) -> float:
        return control.probe_due_s(belief) if (control := self._control) else math.inf

    async def probe(self, belief: Belief) -> None:
        if control := self._control:
            await control.probe(belief)

    async def objection(self, state: State, belief: Belief) -> Hold | None:
        if attached := self._attachment:
            await attached.witness.note_open_files()
        return await control.objection(state, belief) if (control := self._control) else None

    async def enter(self, state: State) -> Evidence:
        return await self._present_control().enter(state)

    async def rouse(self) -> None:
        await self._present_control().rouse()

    async def release(self) -> None:
        if self._last_control:
            await self._last_control.hand_back()

    async def cause(self, of: Report) -> Cause | None:
        if (attached := self._attachment) is None:
            return None
        if isinstance(of, Commanded):
            return await attached.witness.cause_of_commands()
        if self._joined and not attached.busy_polls:
            attached = self._joined[0]
        return await attached.witness.cause_of_use()

    def rouse_after_s(self) -> float | None:
        control, attached = self._control, self._attachment
        if not (control and attached and self._joined) or attached.busy_polls:
            return None
        return None if control.is_surely_spinning else self._joined[1]

    def unused_s(self, at_s: float) -> float:
        return max(at_s - self._attachment.used_s, 0.0) if self._attachment else 0.0

    def agree(self, start_s: float, plan_s: list[float]) -> list[float]:
        return self._group.plans[self._settings.policy, self._settings.mode].agree(
            self, start_s, plan_s
        )

    def details(self) -> Mapping[str, str]:
        details = {
            "path": str(self._settings.path),
            "disk": self.disk.name if self.disk else None,
            "commands": self._last_control.command_set if self._last_control else None,
            "quirks": self._last_control.quirks if self._last_control else None,
            "group": self._settings.group,
            "tracing": self.host.shared(Tracer).condition,
        }
        return {key: text for key, text in details.items() if text}

    @property
    def _control(self) -> DiskControl | None:
        return self._last_control if self._attachment else None

    def _present_control(self) -> DiskControl:
        if (control := self._control) is None:
            raise RefusedError("the disk is missing")
        return control

    def _sample(self, gap: Gap | None = None) -> None:
        attached, now_s = self._attachment, self.host.polled_s
        if self._generation != self._stats.generation or now_s >= self._search_at_s:
            self._search()
        if attached is None or attached is not self._attachment:
            return  # nothing to compare with
        line = attached.usage.line
        match attached.usage.sample(self._stats.lines, now_s):
            case "idle" if attached.busy_polls:
                attached.busy_polls, attached.stopwatch = 0, None
                self._retrace.set()
                if not self._settings.group:
                    self._rest()
            case "busy":
                self._time_wait(attached, line)
                self._note_use(attached, gap)
            case "reset":
                self._lose("its counters went backwards")
        if attached.requests.is_there and now_s >= attached.count_due_s:
            self._count(attached)
        self._follow()

    def _follow(self) -> None:
        """Say at which polls there is something to do."""
        attached, follower = self._attachment, self._follower
        if attached is None or attached.busy_polls or not attached.usage.is_settled:
            follower.due_s = -math.inf
        else:
            follower.names = attached.usage.names
            follower.due_s = attached.count_due_s if attached.requests.is_there else math.inf

    def _note_use(self, attached: Attachment, gap: Gap | None) -> None:
        attached.busy_polls = polls = attached.busy_polls + 1 if self.is_busy else 1
        if polls == 1:
            attached.witness.clue = Clue(
                attached.usage.moved, self._stats.polled_before_s, attached.used_s
            )
            if gap:
                self.report(Unknown(gap.since_s, gap.reason))
        elif polls % GLIMPSE_EVERY_POLLS == 0:
            attached.witness.clue = Clue(
                attached.usage.moved, self._stats.polled_before_s, -math.inf
            )
            self.report(StillBusy(self.now_s()))
        if _is_traced(polls) != _is_traced(polls - 1):
            self._retrace.set()
        attached.used_s = self.now_s()
        if control := self._control:
            control.used_s = attached.used_s
        if not self.is_busy:
            self._joined = None
        self.busy()
        others = [member for member in self._group.members if not member.is_busy]
        for rank, member in enumerate(others, 1):
            member._joined = (attached, rank * member._settings.stagger_s)
            member.busy()

    def _rest(self) -> None:
        """A period begins when the last member of the group has come to rest."""
        attachments = [each._attachment for each in self._group.members if each._attachment]
        if self._attachment and not self.is_idle and not any(a.busy_polls for a in attachments):
            self.idle(max(each.used_s for each in attachments))

    def _time_wait(self, attached: Attachment, line_before: bytes | None) -> None:
        if not attached.busy_polls and line_before:
            attached.stopwatch = Stopwatch(line_before, self.now_s())
        watch, line, control = attached.stopwatch, attached.usage.line, self._control
        if watch and line and (wait := watch.stop(line, self.now_s())):
            attached.stopwatch = None
            if wait.seconds >= SPUN_UP_S or (wait.was_spinning and control and control.last_stop):
                self.wait_s = wait.seconds
            if control:
                control.waited(wait)

    def _count(self, attached: Attachment) -> None:
        now_s = self.now_s()
        attached.count_due_s = now_s + (COUNT_EVERY_POLLS - 0.5) * self.host.poll_interval_s
        if (since_s := attached.requests.commands_since_s(now_s)) is not None:
            attached.witness.commands_since_s = since_s
            self.report(Commanded(now_s))
            if control := self._control:
                control.may_be_woken = True

    @contextmanager
    def _commanding(self, attached: Attachment) -> Iterator[None]:
        """Others' commands are counted up to the daemon's own, and again from their end."""
        self._count(attached)
        attached.count_due_s = math.inf
        try:
            yield
        finally:
            attached.requests.begin_again(self.now_s())
            attached.count_due_s = self.now_s()
            self._follower.due_s = -math.inf

    def _search(self) -> None:
        """Find the disk, or make sure that it is still the same one and can be watched."""
        stats = self._stats
        is_restacked, self._generation = self._generation != stats.generation, stats.generation
        try:
            disk = self._locate()
        except DeviceError as error:
            self._lose(str(error))
            self._search_at_s = self.now_s() + SEARCH_EVERY_S
            return
        serial, attached = (disk.read("diskseq"), disk.identity), self._attachment
        if attached and (disk, serial) != (attached.disk, attached.serial):
            self._lose("it was attached anew")
        self._search_at_s = math.inf
        if self._attachment is None:
            self._attach(disk, serial)
        elif is_restacked:
            self._attachment.usage.restack(stats.lines)
            self._follow()

    def _locate(self) -> Block:
        disk = locate(self.host.paths, self._settings.path, self._context.memory)
        if disk.name not in self._stats.lines:
            raise DeviceError(f"{disk.name} is not in {self.host.paths.proc}/diskstats")
        if (owner := self._stats.owner_of(disk)) not in (None, self._context.name):
            raise DeviceError(f"{disk.name} is already the device {owner!r}")
        if disk.read("size") == "0":
            raise DeviceError(f"{disk.name} is empty: it was detached, or has no medium")
        if disk.is_offline:
            raise DeviceError(f"the kernel has taken {disk.name} offline")
        if disk.read("queue/iostats") == "0":
            raise DeviceError(f"queue/iostats is 0 for {disk.name}, so its activity is hidden")
        return disk

    def _attach(self, disk: Block, serial: tuple[str, str]) -> None:
        settings, now_s = self._settings, self.now_s()
        usage = Usage(disk, self._stats.lines, settings.noise_sectors_per_minute)
        requests = RequestCounter(disk, self._stats, now_s)
        witness = Witness(self.host, disk, self._inquiries, settings.name_processes)
        self._attachment = attached = Attachment(disk, serial, usage, requests, witness, now_s)
        if settings.mode == "control":
            commanding = partial(self._commanding, attached)
            self._last_control = DiskControl(
                self, self._context, disk, usage, self._commands, commanding
            )
        self.hardware = hardware_name(disk)
        self._retrace.set()
        self._group.members.append(self)
        self._stats.claim(disk, self._context.name)
        self.report(Attached(self.now_s()))

    def _lose(self, reason: str) -> None:
        self._detach()
        self._search_at_s = -math.inf
        self.unknown(reason)

    def _detach(self) -> None:
        if self._attachment:
            self._stats.disclaim(self._attachment.disk)
            self._attachment.witness.forget()
            self._group.members.remove(self)
        self._attachment, self._follower.due_s = None, -math.inf


def _is_traced(busy_polls: int) -> bool:
    return busy_polls <= TRACED_POLLS or -busy_polls % GLIMPSE_EVERY_POLLS <= TRACED_POLLS


def _refuse_overlap(settings: DiskSettings, name: str, other: DiskSettings) -> None:
    if settings.path == other.path:
        raise SettingError("path", f"{name!r} has it too")


def _restore(paths: Paths, context: Context[DiskSettings]) -> None:
    disk = locate(paths, context.settings.path, context.memory)
    DiskCommands(disk, context.settings, context.memory).recover()


DISK = Kind(DiskSettings, DiskDriver, survey, _refuse_overlap, _restore)
