"""Times are told in the daemon's own zone, which `keep_awake` and the days go by too."""

import time

from governor.core.units import DAY_S, YEAR_S
from governor.history.days import day_of
from governor.system.clock import local_s, local_time


def show_time(at_s: float, now_s: float) -> str:
    """Give as much of the date as is needed to leave no doubt about the day."""
    at_s = round(at_s)
    days = day_of(local_s(at_s)) - day_of(local_s(now_s))
    clock = time.strftime("%H:%M", local_time(at_s))
    if days == 0 or 0 <= at_s - now_s < DAY_S / 2:
        return clock
    if abs(days) == 1:
        return f"{clock} {'tomorrow' if days > 0 else 'yesterday'}"
    return f"{clock} on {show_date(at_s, now_s)}"


def show_date(at_s: float, now_s: float) -> str:
    then = local_time(at_s)
    is_far = abs(now_s - at_s) > 0.9 * YEAR_S
    return f"{then.tm_mday} {time.strftime('%B %Y' if is_far else '%B', then)}"


def utc_offsets(from_s: float, to_s: float) -> list[tuple[int, int]]:
    """Return from when the zone is how far ahead of UTC, for a span with one change at most."""
    low_s, high_s = int(from_s), int(to_s)
    first, last = local_time(low_s).tm_gmtoff, local_time(high_s).tm_gmtoff
    if first == last:
        return [(low_s, first)]
    while high_s - low_s > 1:
        middle_s = (low_s + high_s) // 2
        if local_time(middle_s).tm_gmtoff == first:
            low_s = middle_s
        else:
            high_s = middle_s
    return [(int(from_s), first), (high_s, last)]
