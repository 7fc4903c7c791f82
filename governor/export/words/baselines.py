"""A baseline is named as its owner knows it, and several only by a name that fits them all."""

import math
from collections import Counter
from collections.abc import Collection

from governor.core.text import with_and
from governor.core.units import parse_duration, show_duration

NEVER = "never sleeping"


def timeout_s(baseline: str) -> float | None:
    """Return after how long it stops a device, if it is a timeout that ever does."""
    name, _, times = baseline.strip().partition(":")
    if name != "timeout":
        return None
    return seconds if (seconds := parse_duration(times.rpartition(",")[2])) < math.inf else None


def baseline_in_full(baseline: str) -> str:
    if (seconds := timeout_s(baseline)) is not None:
        return f"a timeout of {show_duration(seconds)}"
    is_never = baseline.strip().partition(":")[0] in ("never", "timeout")
    return NEVER if is_never else f"the policy {baseline.strip()}"


def baseline_name(baselines: Collection[str]) -> str:
    first, *others = {baseline_in_full(each) for each in baselines}
    if others:
        return "your old set-up"
    if first == NEVER:
        return NEVER
    return "your baseline" if timeout_s(next(iter(baselines))) is None else "your timeout"


def baselines_in_full(baselines: Collection[str]) -> str:
    """Tell each with the number of devices that have it, if they differ."""
    counts = Counter(map(baseline_in_full, baselines)).most_common()
    if len(counts) == 1:
        return counts[0][0]
    return with_and([f"{name} for {n}" for name, n in counts])
