"""An alarm is a timer of the kernel's that wakes the machine.

Unlike `wakealarm` in sysfs, it is relative, so a clock that keeps local time does not shift it. It
coexists with others' alarms, and it goes with its descriptor.
"""

import ctypes
import os
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from governor.core.errors import GovernorError

CLOCK_BOOTTIME_ALARM = 9
SPARES_AFTER_S = (300, 3_600)
"""If the way into a suspend takes until the alarm has passed, one of these wakes the machine."""

_TIMER = struct.Struct("4l")
"""This is the interval and then the time left, each in seconds and nanoseconds."""


@contextmanager
def alarm(seconds: int) -> Iterator[None]:
    """Inside this an alarm is set, as the kernel has confirmed."""
    try:
        time.clock_getres(CLOCK_BOOTTIME_ALARM)
    except OSError:
        raise GovernorError("the kernel has no real-time clock that can wake the machine") from None
    with ExitStack() as timers:
        for later_s in (0, *SPARES_AFTER_S):
            timers.callback(os.close, _timer(seconds + later_s))
        yield


def _timer(seconds: int) -> int:
    libc, read_back = ctypes.CDLL(None, use_errno=True), ctypes.create_string_buffer(_TIMER.size)
    descriptor: int = libc.timerfd_create(CLOCK_BOOTTIME_ALARM, os.O_CLOEXEC)
    if (
        descriptor < 0
        or libc.timerfd_settime(descriptor, 0, _TIMER.pack(0, 0, seconds, 0), None)
        or libc.timerfd_gettime(descriptor, read_back)
    ):
        raise GovernorError(f"no alarm can be set: {os.strerror(ctypes.get_errno())}")
    if not seconds - 5 <= _TIMER.unpack(read_back.raw)[2] <= seconds:
        raise GovernorError("the kernel has not kept the alarm as it was set")
    return descriptor
