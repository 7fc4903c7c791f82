"""The machine's clocks."""

import asyncio
import time
from functools import cached_property
from pathlib import Path

from governor.system.attributes import read_attribute


class Clock:
    """Lengths and deadlines use `now_s` alone, which nothing can step."""

    def now_s(self) -> float:
        return asyncio.get_running_loop().time()

    def wall_s(self) -> float:
        return time.time()

    def uptime_s(self) -> float:
        """Like `now_s`, but it runs on while the machine is suspended."""
        return time.clock_gettime(time.CLOCK_BOOTTIME)

    @cached_property
    def boot_id(self) -> str:
        return read_attribute(Path("/proc/sys/kernel/random/boot_id"))


def local_s(wall_s: float) -> float:
    """Unix time, shifted so that its days begin at local midnight."""
    # A simulated clock can run past the last year that the C library knows.
    return wall_s + time.localtime(wall_s % 2**40).tm_gmtoff
