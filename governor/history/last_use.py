"""What has lately used a device is kept here, to tell why it is awake. None of it is stored."""

from collections import deque

from governor.history.uses import Cause

PAUSES_KEPT = 5
"""After so many in a row that were too short for a stop, the next is not expected to differ."""
MARGIN = 1.25
"""A pause is like those until it has lasted so many times as long."""


class LastUse:
    """Times are on the device's clock. A use of its group counts too, while the device is awake."""

    def __init__(self) -> None:
        self.cause: Cause | None = None
        """This is None until the cause of a use is known."""
        self._ended_s: float | None = None
        self._pauses_s = deque[float](maxlen=PAUSES_KEPT)

    def usual_pause_s(self, now_s: float) -> float | None:
        """Return the longest of the last pauses since it slept, if the running one is like them."""
        if len(self._pauses_s) < PAUSES_KEPT:
            return None
        longest_s = max(self._pauses_s)
        return longest_s if self.unused_s(now_s) <= MARGIN * longest_s + 1 else None

    def unused_s(self, now_s: float) -> float:
        return 0.0 if self._ended_s is None else max(now_s - self._ended_s, 0.0)

    def began(self, at_s: float, cause: Cause, *, was_asleep: bool) -> None:
        if was_asleep:
            self._pauses_s.clear()
        elif self._ended_s is not None:
            self._pauses_s.append(self.unused_s(at_s))
        self.cause, self._ended_s = cause, None

    def ended(self, at_s: float) -> None:
        self._ended_s = at_s
