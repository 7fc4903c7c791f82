"""A SCSI counter shows other programs' commands, such as SMART polls, which diskstats omits.

The SCSI layer counts every request. Those that were neither reads nor the daemon's own were such
commands. A stretch with writes tells nothing, since one write can take several requests.
"""

from typing import NamedTuple

from governor.devices.disk.diskstats import Diskstats, RequestCounts
from governor.devices.disk.sysfs import Block
from governor.system.attributes import read_short

WRAPS_AT = 2**32


class Count(NamedTuple):
    at_s: float
    sent: int
    done: RequestCounts


class RequestCounter:
    def __init__(self, disk: Block, stats: Diskstats, now_s: float) -> None:
        self._name, self._stats = disk.name, stats
        self._file = str(disk.folder / "device/iorequest_cnt")
        self._last: Count | None = None
        self.is_there = bool(read_short(self._file))
        self.begin_again(now_s)

    def begin_again(self, now_s: float) -> None:
        """What was sent since the last count is accounted for."""
        try:
            done = self._done()  # first: a read in between must count as done later, not as sent
            self._last = Count(now_s, int(read_short(self._file), 16), done)
        except (KeyError, ValueError, IndexError):
            self._last = None

    def commands_since_s(self, now_s: float) -> float | None:
        """Return the time of the last count, if commands have been sent since."""
        before = self._last
        self.begin_again(now_s)
        if not (before and self._last) or self._last.sent == before.sent:
            return None
        self._stats.read()  # so that every read that was sent is now done or in flight
        try:
            done = self._done()
        except (KeyError, ValueError, IndexError):
            return None
        reads = done.reads - before.done.reads + done.in_flight
        has_commands = (self._last.sent - before.sent) % WRAPS_AT > reads >= 0
        return before.at_s if has_commands and done.others == before.done.others else None

    def _done(self) -> RequestCounts:
        return RequestCounts.parse(self._stats.lines[self._name])
