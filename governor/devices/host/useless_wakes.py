"""A machine that is woken for nothing, as by a router's questions, stays up ever longer."""

from governor.core.period import Objection
from governor.core.reasons import Reason
from governor.core.units import HOUR_S

FIRST_PAUSE_S, LONGEST_PAUSE_S = 900.0, 6 * HOUR_S
GOOD_SLEEP_S = HOUR_S
"""A sleep that has lasted so long was worth its wake, whatever has ended it."""


class UselessWakes:
    def __init__(self) -> None:
        self._count = 0
        self._last: tuple[float, str] | None = None
        """No use has followed the wake at this time, by this cause."""

    def note_wake(self, now_s: float, slept_s: float, cause: str | None) -> None:
        """A wake by its own alarm has no cause."""
        if cause is None or slept_s >= GOOD_SLEEP_S:
            self._count, self._last = 0, None
        else:
            self._count, self._last = self._count + 1, (now_s, cause)

    def note_use(self) -> None:
        if self._last:
            self._count, self._last = self._count - 1, None

    def objection(self, now_s: float) -> Objection | None:
        if self._last is None:
            return None
        at_s, cause = self._last
        pause_s = min(FIRST_PAUSE_S * 2 ** min(self._count - 1, 10), LONGEST_PAUSE_S)
        if now_s >= at_s + pause_s:
            return None
        times = "once" if self._count == 1 else f"{self._count} times"
        detail = f"it was woken {times} for nothing, last by {cause}"
        return Objection(Reason.USELESS_WAKES, detail, at_s + pause_s - now_s, runs_out=True)
