"""All drivers share the machine, and one poll that serves them all."""

import asyncio
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from governor.devices.settings import Paths
from governor.system.clock import Clock, Jump, JumpDetector
from governor.system.signals import Signal

if TYPE_CHECKING:  # aiomqtt is loaded only where there is a broker
    from governor.devices.mqtt.link import Link

T = TypeVar("T")

STALL_S = 2.0
"""A poll that is later than this was not merely waiting its turn."""


class Gap(NamedTuple):
    """A gap is a stretch in which the daemon saw nothing."""

    since_s: float
    suspended_s: float = 0.0
    """The whole machine stood still for so long. If this is 0, the daemon alone did."""

    @property
    def was_suspended(self) -> bool:
        return self.suspended_s > 0

    @property
    def reason(self) -> str:
        return "the machine was suspended" if self.was_suspended else "the daemon was stalled"


class Machine:
    def __init__(
        self, paths: Paths, notes_folder: Path, clock: Clock, poll_interval_s: float
    ) -> None:
        self.paths, self.clock, self.poll_interval_s = paths, clock, poll_interval_s
        self.notes_folder = notes_folder
        """Whatever must be undone if the daemon is killed is noted there."""
        self.link: Link | None = None
        self.page_port: int | None = None
        """The daemon serves its own page and metrics there."""
        self.polled: Signal[[]] = Signal()
        self.after_poll: Signal[[]] = Signal()
        self.missed: Signal[[Gap]] = Signal()
        self.suspending: Signal[[bool]] = Signal()
        """This emits True just before a suspend, and False after it, where the system tells."""
        self.polled_s, self._started_uptime_s = clock.now_s(), clock.uptime_s()
        self._poll_due_s = math.inf
        self.jumps, self._suspended_s = JumpDetector(clock), 0.0
        self.jumps.jumped.connect(self._note_jump)
        self._shared: dict[object, Any] = {}

    @property
    def running_s(self) -> float:
        """The daemon has run for so long, with any time in which the machine was suspended."""
        return self.clock.uptime_s() - self._started_uptime_s

    def shared(self, make: Callable[["Machine"], T]) -> T:
        """Return this machine's one `make(machine)`, for what several drivers have in common."""
        if make not in self._shared:
            self._shared[make] = make(self)
        made: T = self._shared[make]
        return made

    async def poll_forever(self) -> None:
        self.notice_gap()
        while True:
            self._poll_due_s = self.clock.now_s() + self.poll_interval_s
            await asyncio.sleep(self.poll_interval_s)
            self.notice_gap()
            self.polled_s = self.clock.now_s()
            self.polled.emit()
            self.after_poll.emit()

    def notice_gap(self) -> None:
        """Tell the drivers of any gap. Call this before trusting what was last seen."""
        self.jumps.look()
        now_s, suspended_s, self._suspended_s = self.clock.now_s(), self._suspended_s, 0.0
        if now_s - self._poll_due_s > STALL_S:
            self._poll_due_s = now_s
            self.missed.emit(Gap(self.polled_s))
        if suspended_s:
            self.missed.emit(Gap(now_s, suspended_s))

    def _note_jump(self, jump: Jump) -> None:
        """Any reading of the time can find a jump, but a driver can take a gap only at a look."""
        self._suspended_s += jump.suspended_s
