"""A command that has failed is shown, logged once, and tried again ever more seldom."""

import math
from collections import Counter

from structlog.typing import FilteringBoundLogger

from governor.core.units import HOUR_S
from governor.devices.errors import DeviceError

FIRST_STEP_RETRY_S, LONGEST_STEP_RETRY_S = 60.0, 6 * HOUR_S
FIRST_WAKE_RETRY_S, LONGEST_WAKE_RETRY_S = 1.0, 60.0


class CommandFailures:
    def __init__(self, faults: Counter[str], log: FilteringBoundLogger) -> None:
        self._faults, self._log = faults, log
        self.latest: str | None = None
        """This says why the last command failed, if it did."""
        self.step_again_s = -math.inf
        """No step is tried before this time."""
        self.wake_again_s = math.inf
        """A wake that has failed is tried again at this time."""
        self._step_retry_s, self._wake_retry_s = FIRST_STEP_RETRY_S, FIRST_WAKE_RETRY_S

    @property
    def has_step_failed(self) -> bool:
        """This stays true until one has worked."""
        return self.step_again_s > -math.inf

    def step_failed(self, error: DeviceError, now_s: float) -> None:
        self.note(error, is_repeat=self.has_step_failed)
        self.step_again_s = now_s + self._step_retry_s
        self._step_retry_s = min(2 * self._step_retry_s, LONGEST_STEP_RETRY_S)

    def step_worked(self) -> None:
        self._step_retry_s, self.step_again_s, self.latest = FIRST_STEP_RETRY_S, -math.inf, None

    def wake_failed(self, error: DeviceError, now_s: float) -> None:
        self.note(error, is_repeat=self.wake_again_s < math.inf)
        self.wake_again_s = now_s + self._wake_retry_s
        self._wake_retry_s = min(2 * self._wake_retry_s, LONGEST_WAKE_RETRY_S)

    def wake_worked(self) -> None:
        """The failure of a step stays on show, since a wake says nothing about it."""
        if self.wake_again_s < math.inf:
            self.latest = None
        self.wake_again_s, self._wake_retry_s = math.inf, FIRST_WAKE_RETRY_S

    def note(self, error: DeviceError, *, is_repeat: bool) -> None:
        self._faults["command"] += 1
        if not (is_repeat and self.latest == str(error)):
            self._log.warning("a command failed", error=str(error))
        self.latest = str(error)
