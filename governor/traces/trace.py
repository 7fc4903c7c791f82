"""A recorded sequence of periods."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from governor.core.arrays import Floats
from governor.core.errors import InputError
from governor.core.units import DAY_S


@dataclass(frozen=True, eq=False)
class Trace:
    """Periods in the order they happened."""

    idle_s: Floats
    start_s: Floats | None = None
    """Unix time of each period's start, where the file has it. Never decreasing."""
    predicted_s: Floats | None = None
    """NaN where a period had no prediction."""
    format: str = "periods"
    notes: tuple[str, ...] = ()
    """What the user should know about how the file was read."""

    @classmethod
    def of(cls, lengths_s: Iterable[float]) -> Self:
        return cls(np.fromiter(lengths_s, dtype=float))

    def __post_init__(self) -> None:
        for name in ("idle_s", "start_s", "predicted_s"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, column := np.asarray(given, dtype=float))
                if column.shape != (self.idle_s.size,):
                    raise InputError(f"{name} must hold one number for each period")
        if not (np.isfinite(self.idle_s).all() and (self.idle_s >= 0).all()):
            raise InputError("every length must be a finite number of seconds, 0 or more")
        if self.start_s is not None and not np.isfinite(self.start_s).all():
            raise InputError("every start must be a finite number of seconds")
        if (
            self.predicted_s is not None
            and (np.isinf(self.predicted_s) | (self.predicted_s < 0)).any()
        ):
            raise InputError("every prediction must be finite and 0 or more, or NaN for none")

    def __len__(self) -> int:
        return len(self.idle_s)

    def timeline_s(self) -> Floats:
        """Each period's start. Periods without one follow each other back to back."""
        packed_s = np.cumsum(self.idle_s) - self.idle_s
        if self.start_s is None:
            return packed_s
        # Rounding or a clock step can make periods overlap; time must still run forward.
        return packed_s + np.maximum.accumulate(self.start_s - packed_s)

    def span_days(self) -> float:
        starts_s = self.timeline_s()
        return float(starts_s[-1] + self.idle_s[-1] - starts_s[0]) / DAY_S
