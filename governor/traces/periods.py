"""What a reader has collected becomes a trace: listed periods, or the gaps in activity."""

import math
from array import array

import numpy as np
from numpy.typing import ArrayLike

from governor.core.arrays import Floats
from governor.core.errors import InputError
from governor.core.units import DAY_S
from governor.traces.limits import MAX_PERIODS
from governor.traces.lines import TraceLines
from governor.traces.trace import Trace

_DEFAULT_MIN_GAP_S = 1.0
_TELLING_GAPS = 5
_SUSPECT_GAP_S = 100 * DAY_S
_ROUNDING_S = 1e-6  # a float holds today's Unix time to a quarter of this


class TooShortError(InputError):
    """The file was understood, but --min-idle leaves none of its periods."""


def check_count(periods: int) -> None:
    if periods > MAX_PERIODS:
        raise InputError(f"the file has over {MAX_PERIODS:,} periods, the limit; split it")


def steady_gap_s(gaps_s: Floats) -> float | None:
    """Return the beat at which a sampler would have written these, with jitter and outages."""
    if gaps_s.size < _TELLING_GAPS:
        return None
    usual_s = float(np.median(gaps_s))
    return usual_s if np.mean(abs(gaps_s - usual_s) <= 0.1 * usual_s) > 0.9 else None


def elapsed_s(from_s: Floats, to_s: Floats) -> Floats:
    """Subtract timestamps, without the float noise that would put 1 s just under 1 s."""
    is_uptime = np.abs(to_s).max(initial=0) < 1e6  # small enough to hold nanoseconds
    return np.round(to_s - from_s, 9 if is_uptime else 6)


def listed_trace(
    source: TraceLines,
    format: str,
    idle_s: ArrayLike,
    start_s: ArrayLike | None = None,
    predicted_s: ArrayLike | None = None,
) -> Trace:
    """Return the periods of at least --min-idle, in the order of their starts."""
    lengths_s = np.asarray(idle_s, dtype=float)
    if not lengths_s.size:
        raise InputError(f"holds no periods (read as {format})")
    min_idle_s = source.options.min_idle_s or 0.0
    kept = np.flatnonzero(lengths_s >= min_idle_s)
    if not kept.size:
        raise TooShortError(
            f"holds no periods of at least {min_idle_s:g} s; "
            f"the longest is {lengths_s.max():g} s, so lower --min-idle"
        )
    if dropped := lengths_s.size - kept.size:
        source.note(f"skipped periods under {min_idle_s:g} s (--min-idle): {dropped:,}")
    if start_s is not None:
        starts_s = np.asarray(start_s)[kept]
        if late := np.count_nonzero(np.diff(starts_s) < 0):
            source.note(f"sorted periods that were out of order: {late:,}")
            kept = kept[np.argsort(starts_s, kind="stable")]
    return Trace(
        lengths_s[kept],
        None if start_s is None else np.asarray(start_s)[kept],
        None if predicted_s is None else np.asarray(predicted_s)[kept],
        format,
    )


class Activity:
    """Work may come in any order. A burst is stored as one span, so memory follows periods."""

    def __init__(self, source: TraceLines) -> None:
        self._source = source
        min_idle_s = source.options.min_idle_s
        self._min_idle_s = _DEFAULT_MIN_GAP_S if min_idle_s is None else min_idle_s
        self._reach_s = max(self._min_idle_s - _ROUNDING_S, 0.0)
        self._starts_s, self._ends_s = array("d"), array("d")
        self._previous_s = (-math.inf, -math.inf)
        self._late = 0

    def add(self, start_s: float, end_s: float) -> None:
        # Logs are written in the order of either starts or ends; late means late in both.
        self._late += start_s < self._previous_s[0] and end_s < self._previous_s[1]
        self._previous_s = start_s, end_s
        starts_s, ends_s, reach_s = self._starts_s, self._ends_s, self._reach_s
        if starts_s and start_s - ends_s[-1] <= reach_s and starts_s[-1] - end_s <= reach_s:
            starts_s[-1] = min(starts_s[-1], start_s)
            ends_s[-1] = max(ends_s[-1], end_s)
        else:
            check_count(len(starts_s))
            starts_s.append(start_s)
            ends_s.append(end_s)

    def trace(self, format: str) -> Trace:
        """Return the gaps of at least --min-idle between all earlier work and the next."""
        if not self._starts_s:
            raise InputError(f"holds no events, so no periods (read as {format})")
        order = np.argsort(self._starts_s, kind="stable")
        idle_from_s = np.maximum.accumulate(np.asarray(self._ends_s)[order])[:-1]
        gaps_s = elapsed_s(idle_from_s, np.asarray(self._starts_s)[order[1:]])
        kept = (gaps_s > 0) & (gaps_s >= self._min_idle_s)
        if not kept.any():
            raise InputError(
                f"holds no periods: no gap between events reaches {self._min_idle_s:g} s "
                f"(read as {format}); lower --min-idle or record for longer"
            )
        if usual_s := steady_gap_s(gaps_s[kept]):
            self._source.note(
                f"nearly every gap is {usual_s:g} s; if these are samples, and not work, "
                "the figures mean nothing"
            )
        if (longest_s := gaps_s.max()) > _SUSPECT_GAP_S:
            self._source.note(
                f"one gap is {longest_s / DAY_S:,.0f} days; check the dates around it"
            )
        if self._late:
            self._source.note(f"sorted events that were out of order: {self._late:,}")
        if self._min_idle_s:
            self._source.note(f"gaps under {self._min_idle_s:g} s count as busy (--min-idle)")
        return Trace(gaps_s[kept], idle_from_s[kept], format=format)
