"""The machine has three clocks, and one detector tells when they have jumped apart.

The monotonic clock stands still during a suspend. The uptime runs on through it. The wall clock
does too, and can also be set. So a suspend shows between the first two, and a step between
the last two.
"""

import asyncio
import time
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from governor.system.attributes import read_attribute
from governor.system.signals import Signal

SMALLEST_JUMP_S = 1.0
"""A smaller one may be only the scheduler, between the readings of two clocks."""


class Clock:
    """Lengths and deadlines use `now_s` alone, which nothing can step."""

    def now_s(self) -> float:
        return asyncio.get_running_loop().time()

    def wall_s(self) -> float:
        return time.time()

    def uptime_s(self) -> float:
        """This is like `now_s`, but runs on while the machine is suspended."""
        return time.clock_gettime(time.CLOCK_BOOTTIME)

    @cached_property
    def boot_id(self) -> str:
        return read_attribute(Path("/proc/sys/kernel/random/boot_id"))


class Jump(NamedTuple):
    suspended_s: float
    """The machine was suspended for so long, or 0."""
    set_s: float
    """The wall clock was set by so much, or 0. Forward is positive."""


class JumpDetector:
    """Nothing else compares the clocks. Whoever cares about a jump connects to `jumped`."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.jumped: Signal[[Jump]] = Signal()
        _, self._all_suspended_s, self._all_set_s = self._read()

    def look(self) -> None:
        """Announce any jump since the last look."""
        self.wall_s()

    def wall_s(self) -> float:
        """Return Unix time, having first announced any jump that lies before it."""
        wall_s, all_suspended_s, all_set_s = self._read()
        suspended_s, set_s = all_suspended_s - self._all_suspended_s, all_set_s - self._all_set_s
        self._all_suspended_s, self._all_set_s = all_suspended_s, all_set_s
        was_suspended, was_set = suspended_s > SMALLEST_JUMP_S, abs(set_s) > SMALLEST_JUMP_S
        if was_suspended or was_set:
            self.jumped.emit(Jump(suspended_s * was_suspended, set_s * was_set))
        return wall_s

    def _read(self) -> tuple[float, float, float]:
        """Return Unix time, and the sums of all suspends and of all steps since the boot."""
        clock = self._clock
        now_s, uptime_s, wall_s = clock.now_s(), clock.uptime_s(), clock.wall_s()
        return wall_s, uptime_s - now_s, wall_s - uptime_s


def local_s(wall_s: float) -> float:
    """Return Unix time, shifted so that its days begin at local midnight."""
    return wall_s + local_time(wall_s).tm_gmtoff


def local_time(wall_s: float) -> time.struct_time:
    time.tzset()  # The C library would not notice that the machine's time zone has changed.
    # A simulated clock can run past the last year that the C library knows.
    return time.localtime(wall_s % 2**40)
