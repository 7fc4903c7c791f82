"""How much of the last day a device has slept, kept hour by hour."""

from typing import NamedTuple, TypeAlias

from governor.core.units import DAY_S, HOUR_S

RESTLESS_SHARE, RESTLESS_AFTER_S = 0.02, HOUR_S


class Rest(NamedTuple):
    watched_s: float = 0.0
    asleep_s: float = 0.0

    @property
    def share(self) -> float:
        return self.asleep_s / self.watched_s if self.watched_s else 0.0

    @property
    def is_never(self) -> bool:
        return self.watched_s >= RESTLESS_AFTER_S and self.share < RESTLESS_SHARE


RestByHour: TypeAlias = dict[int, Rest]
"""By the hour's number in Unix time."""


def add_rest(hours: RestByHour, from_s: float, to_s: float, *, is_asleep: bool) -> None:
    first, last = (int(at_s // HOUR_S) for at_s in (to_s - DAY_S, to_s))
    for hour in range(max(int(from_s // HOUR_S), first), last + 1):
        more_s = min(to_s, (hour + 1) * HOUR_S) - max(from_s, hour * HOUR_S)
        watched_s, asleep_s = hours.get(hour, Rest())
        hours[hour] = Rest(watched_s + more_s, asleep_s + more_s * is_asleep)
    for hour in [hour for hour in hours if not first <= hour <= last]:
        del hours[hour]


def last_day(hours: RestByHour, now_s: float) -> Rest:
    """The oldest hour counts for the part of it that lies within the day."""
    ago = (now_s - DAY_S) / HOUR_S
    weights = {hour: min(max(hour + 1 - ago, 0), 1) for hour in hours if hour * HOUR_S <= now_s}
    return Rest(*(sum(w * hours[hour][part] for hour, w in weights.items()) for part in (0, 1)))
