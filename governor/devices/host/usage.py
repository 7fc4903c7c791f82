"""What each look has found is turned into reports here, and each use is given its cause."""

import math
from collections import deque

from governor.core.period import Objection
from governor.core.reasons import Reason
from governor.devices.host.checks.disks import DISK, HEAVY
from governor.devices.host.checks.sign import Sign
from governor.devices.host.checks.traffic import OTHER
from governor.devices.queue import ReportQueue
from governor.devices.reports import StillBusy
from governor.history.uses import CPU, OUTGOING, Cause


class Usage:
    def __init__(self, reports: ReportQueue, look_every_s: float) -> None:
        self._reports, self._clock, self._pause_s = reports, reports.clock, 2 * look_every_s
        self.signs: list[Sign] = []
        self.causes: deque[Cause] = deque()
        """There is one for each use that the runner has yet to read."""
        self._user: Cause | None = None
        """The running use goes by this cause, for as long as that lasts."""
        self._waited_for = "", -math.inf

    def note(self, signs: list[Sign], failure: str | None) -> None:
        self.signs, reports = signs, self._reports
        if signs:
            self._waited_for = signs[0].who, self._clock.now_s() + self._pause_s
        causes = [each.cause for each in signs if not each.is_brief]
        if failure:
            reports.unknown(failure)
        elif not causes:
            reports.idle(reports.busy_s if reports.is_busy else None)
        else:
            self.report(self._user if self._user in causes else causes[0])

    def report(self, cause: Cause) -> None:
        if not self._reports.is_busy or cause != self._user:
            self.causes.append(cause)
            if self._reports.is_busy:
                self._reports.put(StillBusy(self._clock.now_s()))
        self._user = cause
        self._reports.busy()

    def objection(self, now_s: float) -> Objection | None:
        """The last sign is waited for a while, since work has pauses that a look may fall in."""
        what, until_s = self._waited_for
        if now_s >= until_s:
            return None
        return Objection(Reason.WORK, f"it waits for {what}", until_s - now_s)

    def late_user(self) -> str | None:
        """Return who has come since the step began. The way to the gate is work for the CPUs."""
        if self._reports.is_idle and not self._reports.has_unread_use:
            return next((each.who for each in self.signs if each.cause.access != CPU), None)
        return self._waited_for[0] or "a check has failed"


def may_be_our_own(found: Sign) -> bool:
    """A suspend and a resume are themselves work, and a user's hook may talk to the network."""
    is_work = found.is_brief or found.cause.access == CPU
    return is_work or found.who.startswith((DISK, HEAVY, OUTGOING, OTHER))
