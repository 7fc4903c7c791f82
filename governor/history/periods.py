"""The history keeps this much of a single period, and of the wake that ended it."""

from collections.abc import Sequence
from typing import NamedTuple


class Wake(NamedTuple):
    at_s: float
    """This is Unix time."""
    state: str
    best_guess: str | None


class PeriodLog(NamedTuple):
    """This says what happened in one period."""

    start_s: float
    """This is Unix time."""
    idle_s: float
    predicted_s: float | None
    steps: Sequence[tuple[float, str]]
    """Each pair says from when in the period the device was in which state."""

    @property
    def key(self) -> tuple[float, float]:
        """Return what tells this period from every other."""
        return self.start_s, self.idle_s
