"""An attachment holds all that is known of a disk from when it is found until it is lost."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from governor.devices.disk.causes.finder import CauseFinder
from governor.devices.disk.causes.requests import RequestCounter
from governor.devices.disk.control import DiskControl
from governor.devices.disk.diskstats import Diskstats, Follower
from governor.devices.disk.restlessness import Restlessness
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block
from governor.devices.disk.usage import Usage
from governor.devices.disk.waits import SPUN_UP_S, Stopwatch
from governor.devices.driver import Context, Driver
from governor.devices.reports import Commanded, StillBusy
from governor.system.threads import Worker

COUNT_EVERY_POLLS = 5


class Lasting(NamedTuple):
    """These outlast an attachment, which every suspend ends."""

    commands: Worker
    causes: Worker
    """A disk that hangs and comes back takes no more threads than these two."""
    restlessness: Restlessness


class Attachment:
    def __init__(
        self,
        driver: Driver,
        context: Context[DiskSettings],
        disk: Block,
        follower: Follower,
        lasting: Lasting,
    ) -> None:
        machine, settings = driver.machine, context.settings
        self._driver, self._stats, self._follower = driver, machine.shared(Diskstats), follower
        self.disk, self._serial = disk, _serial(disk)
        self.usage = Usage(disk, self._stats.lines, settings.noise_sectors_per_minute)
        self.causes = CauseFinder(machine, disk, lasting.causes, settings.name_processes)
        self.asker = DiskControl(
            driver,
            context,
            disk,
            self.usage,
            lasting.commands,
            lasting.restlessness,
            self._commanding,
        )
        """An observed disk is asked only for its self-test, before the host is suspended."""
        self.control = self.asker if settings.is_in_control else None
        self.used_s = driver.clock.now_s()
        """This disk was last seen busy at this time."""
        self.busy_polls = 1
        """So many polls in a row, up to the last one, have found it busy."""
        self._requests = RequestCounter(disk, self._stats, self.used_s)
        self._count_due_s = -math.inf
        self._stopwatch: Stopwatch | None = None

    def is_of(self, disk: Block) -> bool:
        return (disk, _serial(disk)) == (self.disk, self._serial)

    def note_use(self, line_before: bytes | None) -> None:
        driver = self._driver
        self._time_wait(line_before)
        self.busy_polls = self.busy_polls + 1 if driver.reports.is_busy else 1
        if self.causes.note_use(self.usage.moved, self.busy_polls, self.used_s):
            driver.reports.put(StillBusy(driver.clock.now_s()))
        self.used_s = driver.clock.now_s()
        if self.control:
            self.control.worked_s = self.used_s

    def note_idle(self) -> None:
        self.busy_polls, self._stopwatch = 0, None

    def finish_poll(self) -> None:
        """Count others' commands if it is time, and say at which poll there is more to do."""
        if self._driver.machine.polled_s >= self._count_due_s:
            self._count()
        is_quiet = not self.busy_polls and self.usage.is_settled
        self._follower.names = self.usage.names
        self._follower.due_s = self._count_due_s if is_quiet else -math.inf

    def _time_wait(self, line_before: bytes | None) -> None:
        now_s, line, control = self._driver.clock.now_s(), self.usage.line, self.control
        if not self.busy_polls and line_before:
            self._stopwatch = Stopwatch(line_before, now_s)
        if self._stopwatch and line and (wait := self._stopwatch.stop(line, now_s)):
            self._stopwatch = None
            if wait.seconds >= SPUN_UP_S or (wait.was_spinning and control and control.last_stop):
                self._driver.wait_s = wait.seconds
            if control:
                control.waited(wait)

    def _count(self) -> None:
        now_s, poll_s = self._driver.clock.now_s(), self._driver.machine.poll_interval_s
        pause_s = (COUNT_EVERY_POLLS - 0.5) * poll_s if self._requests.is_there else math.inf
        self._count_due_s = now_s + pause_s
        if (since_s := self._requests.commands_since_s(now_s)) is not None:
            self.causes.commands_since_s = since_s
            self._driver.reports.put(Commanded(now_s))
            if self.control:
                self.control.may_be_woken = True

    @contextmanager
    def _commanding(self) -> Iterator[None]:
        """Others' commands are counted up to the daemon's own, and again from their end."""
        self._count()
        self._count_due_s = math.inf
        try:
            yield
        finally:
            self._requests.begin_again(self._driver.clock.now_s())
            # The next poll is to take up what the command did to either kind of counter.
            self._count_due_s = self._follower.due_s = -math.inf


def _serial(disk: Block) -> tuple[str, str]:
    return disk.read("diskseq"), disk.identity
