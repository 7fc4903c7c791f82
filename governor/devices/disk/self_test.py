"""Whether a drive's self-test is still worth waiting for."""

import math

from governor.core.units import DAY_S, HOUR_S

NOTHING_LEFT = 0xF0
"""Running, with 0% to go. Some Samsung drives say so for ever."""
NOTHING_LEFT_S, LONGEST_S = HOUR_S, 3 * DAY_S


class SelfTest:
    def __init__(self) -> None:
        self.asked_s = -math.inf
        self._status, self._since_s = 0, 0.0

    def note(self, status: int, now_s: float) -> None:
        if status != self._status:
            self._status, self._since_s = status, now_s

    def is_running(self, now_s: float) -> bool:
        """One that gets no further for too long is stuck."""
        stuck_after_s = NOTHING_LEFT_S if self._status == NOTHING_LEFT else LONGEST_S
        return bool(self._status) and now_s - self._since_s < stuck_after_s
