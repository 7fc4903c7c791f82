"""A disk's driver sees what that one disk does, and a reporter makes reports of it."""

from governor.devices.disk.causes.finder import CauseFinder
from governor.devices.machine import Gap
from governor.devices.queue import ReportQueue
from governor.devices.reports import Unknown


class UseReporter:
    """This one is for a disk by itself. The daemon replaces it for a member of a group."""

    def __init__(self, reports: ReportQueue) -> None:
        self.reports = reports

    def attached(self) -> None:
        """The disk has been found."""

    def detached(self) -> None:
        """The disk is no longer watched."""

    def used(self, gap: Gap | None, finder: CauseFinder) -> None:
        """The disk has done I/O, whose cause the finder can tell."""
        # Nobody knows when I/O came that fell into a gap, so the period has no length.
        if gap and not self.reports.is_busy:
            self.reports.put(Unknown(gap.since_s, gap.reason))
        self.reports.busy()

    def fell_idle(self, since_s: float) -> None:
        self.reports.idle(since_s)

    def looked(self) -> None:
        """The counters have just been read before a command. Nothing may be awaited here."""
