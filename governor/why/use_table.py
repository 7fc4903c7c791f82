"""A table holds uses as columns, with their times on several clocks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from governor.core.arrays import Bools, Floats
from governor.history.order import in_order
from governor.history.timeline import HARMLESS_JUMP_S
from governor.history.uses import MOST_USES, Cause, Use, Uses, is_silent
from governor.traces.trace import Trace


@dataclass(frozen=True, eq=False)
class UseTable:
    rows: NDArray[np.void]
    """The rows are as `Uses.rows` has them. The last is never a silent one."""
    causes: list[Cause | None]

    @classmethod
    def of(cls, uses: Uses, running: Use | None, most_s: float) -> Self:
        """Return the latest stretch, of at most so long. `uses` is added to."""
        last = next(iter(uses.latest(1)), Use(0, 0, 0, False, None))
        if running or is_silent(last.cause) or not uses:
            uses.add(running or last._replace(cause=None))
        rows = uses.rows()
        rows["at_s"] = cls(rows, uses.causes)._mended_s()
        return cls(rows, uses.causes).since(rows["at_s"][-1] - most_s)._joined()

    @classmethod
    def of_trace(cls, trace: Trace) -> Self:
        start_s, idle_s = trace.timeline_s()[-MOST_USES:], trace.idle_s[-MOST_USES:]
        rows = np.zeros(len(idle_s), Uses().rows().dtype)
        rows["at_s"], rows["idle_s"], rows["cause"] = start_s + idle_s, idle_s, 1
        rows["busy_s"][1:] = (start_s[1:] - rows["at_s"][:-1]).clip(0)
        return cls(rows, [None, Cause("request")])

    def since(self, first_s: float) -> Self:
        rows = self.rows[self.rows["at_s"] >= first_s]
        within_s = rows["at_s"] - first_s
        rows["idle_s"] = np.minimum(rows["idle_s"], within_s)
        rows["busy_s"] = np.minimum(rows["busy_s"], within_s - rows["idle_s"]).clip(0)
        return type(self)(rows, self.causes)

    def _mended_s(self) -> Floats:
        """Return the times as if the clock had been right all along.

        A row with no cause ends a stretch of watching. Within one, the lengths tell how far apart
        the rows really are, and the clock's latest setting counts.
        """
        ends = np.append(
            np.flatnonzero(self.where(lambda cause: cause is None)), len(self.rows) - 1
        )
        end = ends[ends.searchsorted(np.arange(len(self.rows)))]
        by_lengths_s = self.at_s[end] - (self.clock_s[end] - self.clock_s)
        at_s = np.where(np.abs(by_lengths_s - self.at_s) > HARMLESS_JUMP_S, by_lengths_s, self.at_s)
        return np.maximum.accumulate(in_order(at_s, np.diff(self.clock_s).clip(0)))

    def _joined(self) -> Self:
        """A glimpse of a disk that stayed busy goes to the use before, but for a new name."""
        rows, is_glimpse = self.rows.copy(), np.zeros(len(self.rows), dtype=bool)
        before: Cause | None = None
        busy_s = 0.0
        for index, (_, more_s, idle_s, _, number) in enumerate(self.rows[:-1].tolist()):
            cause = self.causes[number]
            rows["busy_s"][index] += busy_s
            if not is_silent(cause):
                is_same = (
                    cause is not None and before is not None and _is_akin(cause.who, before.who)
                )
                is_glimpse[index] = is_same and not idle_s
                busy_s, before = (busy_s + more_s, before) if is_glimpse[index] else (0.0, cause)
        rows["busy_s"][-1] += busy_s
        return type(self)(rows[~is_glimpse], self.causes)

    @property
    def at_s(self) -> Floats:
        return self.rows["at_s"]

    @cached_property
    def is_silent(self) -> Bools:
        return self.where(is_silent)

    def where(self, is_meant: Callable[[Cause | None], bool]) -> Bools:
        return np.fromiter(map(is_meant, self.causes), bool).take(self.rows["cause"])

    def has(self, access: str) -> Bools:
        return self.where(lambda cause: cause is not None and cause.access == access)

    @cached_property
    def clock_s(self) -> Floats:
        """This is each row's time on a clock that runs only while the device is watched."""
        return self._added_up_s(self.rows["busy_s"].astype(float) + self.rows["idle_s"])

    @cached_property
    def idle_clock_s(self) -> Floats:
        """This one runs only while it is idle too, since a busy device hides who else comes."""
        return self._added_up_s(self.rows["idle_s"].astype(float))

    def _added_up_s(self, length_s: Floats) -> Floats:
        clock_s: Floats = np.cumsum(length_s * ~self.is_silent) + length_s * self.is_silent
        return clock_s

    @property
    def watched_s(self) -> float:
        return float(self.clock_s[-1])

    @cached_property
    def busy_after_s(self) -> Floats:
        """Return for how long each use kept the device busy."""
        after_s, loud = np.zeros(len(self.rows)), np.flatnonzero(~self.is_silent)
        after_s[loud[:-1]] = self.rows["busy_s"][loud[1:]]
        return after_s


def _is_akin(who: str | None, before: str | None) -> bool:
    """A unit that has run for long goes by each of its programs, and no longer by its script."""
    unit = (who or "").rpartition(" (")[2]
    return who in (None, before) or (unit.endswith(".service)") and (before or "").endswith(unit))
