"""A drive that is awake again soon after each stop is left alone for a while."""

import math

from governor.core.period import Objection
from governor.core.reasons import Reason
from governor.core.units import HOUR_S
from governor.system.clock import Clock

RESTLESS_AFTER = 3
SOON_S = 90.0
"""It is restless when so many stops in a row are known to have been undone so soon."""
RESTLESS_S = 6 * HOUR_S
RESTLESS = "the drive is awake again soon after each stop; `governor why` may say what polls it"


class Restlessness:
    """The rest is told by the uptime, so it runs on through a suspend."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.forget()

    def objection(self, ahead_s: float) -> Objection | None:
        if (rest_s := self._rest_until_s - self._clock.uptime_s() - ahead_s) <= 0:
            return None
        return Objection(Reason.RESTLESS, RESTLESS, rest_s, binds_baseline=True, runs_out=True)

    def stop_has_held(self) -> None:
        self._undone_stops = 0

    def stop_was_undone(self) -> None:
        self._undone_stops += 1
        if self._undone_stops >= RESTLESS_AFTER:
            self._rest_until_s = self._clock.uptime_s() + RESTLESS_S

    def forget(self) -> None:
        self._undone_stops, self._rest_until_s = 0, -math.inf
