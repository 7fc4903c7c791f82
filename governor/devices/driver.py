"""A driver gives a runner what it needs from one kind of device."""

import asyncio
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from governor.core.belief import Belief, Evidence
from governor.core.period import Objection
from governor.core.profile import Profile, State
from governor.core.readings import HostFacts, Measurement
from governor.devices.clock import DeviceClock
from governor.devices.machine import Gap, Machine
from governor.devices.queue import ReportQueue
from governor.devices.reports import Report, Unknown
from governor.devices.settings import DeviceSettings
from governor.history.uses import Cause

S = TypeVar("S", bound=DeviceSettings, covariant=True)

LONG_STALL_S = 30.0
"""Shorter ones are let pass, or a machine that often stalls would never finish a period."""


@dataclass(frozen=True)
class Context(Generic[S]):
    """A kind's code is handed this for each configured device."""

    name: str
    settings: S
    profile: Profile
    memory: dict[str, str]
    """This is the driver's own, and is kept across restarts."""
    faults: Counter[str] = field(default_factory=Counter)


class Driver:
    """It reports a device's activity and carries out commands. It keeps no belief of its own."""

    keeps_state = False
    """The device stays where it was put and cannot be asked, so the store must know."""
    wakes_on_exit = False
    is_hardware_sure = False
    """No two devices can have the same `hardware`."""
    has_spindle = False
    tells_causes = False
    """The device's uses are worth recording for `governor why`."""
    needs_memory = False
    """Without its memory the driver could mistake other hardware for its own."""
    notice_s = 0.0
    """A step that was put off is announced for so long, since the daemon is silent after it."""

    def __init__(
        self, machine: Machine, context: Context[DeviceSettings], reports: ReportQueue | None = None
    ) -> None:
        """A device whose time runs otherwise brings a queue of its own, with its own clock."""
        self.machine, self.faults = machine, context.faults
        self.reports = reports or ReportQueue(machine, DeviceClock(machine))
        self.clock = self.reports.clock
        self.profile = context.profile
        """Its runner goes by this profile, and a `Belief` refers to it."""
        self.hardware: str | None = None
        """This names what wears out, and stays the same when the device is renamed."""
        self.use_mark: str | None = None
        """This is noted when the device is attached or let go, and changes with any use."""
        self.problem: str | None = None
        """The user should mend this, though activity can still be seen."""
        self.wait_s: float | None = None
        """The last wake was measured to keep a request waiting for so long."""
        self.turn = asyncio.Lock()
        """This is held from a step's last look to the end of its command, and for a wake."""

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Inside this, activity is reported."""
        with self.machine.missed.connected(self.reports.contained(self.missed)):
            yield

    async def keep_asking(self) -> None:
        """Poll a device whose activity does not come by itself, for as long as it is watched."""
        await asyncio.Future()

    async def look(self) -> None:
        """Report any activity since the last poll. This is the last look before a step."""

    def missed(self, gap: Gap) -> None:
        """Drop the running period if a gap leaves it in doubt."""
        is_long = gap.was_suspended or self.clock.now_s() - gap.since_s > LONG_STALL_S
        if is_long and self.reports.is_idle:
            self.reports.put(Unknown(gap.since_s, gap.reason))
            self.reports.idle()

    @property
    def next_use_s(self) -> float:
        """The device is known to be needed by this time, which bounds every prediction."""
        return math.inf

    def probe_due_s(self, belief: Belief) -> float:
        """Return when the device should next be asked for its state."""
        return math.inf

    async def probe(self, belief: Belief) -> None:
        """Report where the device is, if that is news."""

    async def objection(self, state: State, belief: Belief) -> Objection | None:
        """Return any reason of the device's own not to enter this state now."""
        return None

    def known_objection(self, ahead_s: float) -> Objection | None:
        """Return what `objection` is known to answer in so many seconds. This asks nobody."""
        return None

    async def enter(self, state: State) -> Evidence:
        """Put the device in this state, or raise a `DeviceError`. `DOUBT` leaves it open."""
        return Evidence.COMMAND

    async def wake(self) -> None:
        """Undo `enter`, for a device that activity does not wake by itself."""

    async def wake_ahead(self) -> None:
        """Wake a device that activity would wake by itself, though there is none."""

    async def release(self) -> None:
        """Leave the device fit to go on without the daemon."""

    async def cause(self, of: Report) -> Cause | None:
        """Return what is known of the use or the command that was last reported."""
        return None

    async def changes(self, until_s: float) -> list[tuple[float, Cause]]:
        """Return who has changed something, since the last call, that will be written later."""
        return []

    def measurements(self) -> Iterable[Measurement]:
        return ()

    def host_facts(self) -> HostFacts | None:
        return None

    @property
    def known_as(self) -> str | None:
        """Its owner knows it by this too, such as by a mount point."""
        return None

    def details(self) -> Mapping[str, str]:
        """Return facts for `status`."""
        return {}


def says_busy(word: str) -> bool | None:
    """Return what a sensor's word means, in any case, or None if it is not a known one."""
    pairs = (("idle", "busy"), ("off", "on"), ("0", "1"), ("false", "true"))
    word = word.strip().lower()
    return next((word == pair[1] for pair in pairs if word in pair), None)
