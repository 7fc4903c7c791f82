"""How much a device has slept is kept hour by hour, for a week."""

from typing import NamedTuple, TypeAlias

from governor.core.units import DAY_S, HOUR_S

RESTLESS_SHARE, RESTLESS_AFTER_S = 0.02, HOUR_S
KEPT_S = 7 * DAY_S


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
"""Each hour goes by its number in Unix time."""


def add_rest(hours: RestByHour, from_s: float, to_s: float, *, is_asleep: bool) -> None:
    first, last = (int(at_s // HOUR_S) for at_s in (to_s - KEPT_S, to_s))
    for hour in range(max(int(from_s // HOUR_S), first), last + 1):
        more_s = min(to_s, (hour + 1) * HOUR_S) - max(from_s, hour * HOUR_S)
        watched_s, asleep_s = hours.pop(hour, Rest())
        hours[hour] = Rest(watched_s + more_s, asleep_s + more_s * is_asleep)
    # By count, so that a clock which is wrong for a moment does not wipe the week.
    while len(hours) > last - first + 1:
        del hours[next(iter(hours))]


def last_day(hours: RestByHour, now_s: float) -> Rest:
    """Add up the last day. The oldest hour counts for the part of it that lies within the day."""
    ago = (now_s - DAY_S) / HOUR_S
    within = hours.keys() & range(int(ago), int(now_s // HOUR_S) + 1)
    weights = {hour: min(hour + 1 - ago, 1) for hour in within}
    return Rest(*(sum(w * hours[hour][part] for hour, w in weights.items()) for part in (0, 1)))


def rest_between(hours: RestByHour, from_s: float, to_s: float) -> Rest:
    """Add up the hours in which all that was watched can lie between these times."""
    within = [
        rest
        for hour, rest in hours.items()
        if from_s <= hour * HOUR_S and hour * HOUR_S + rest.watched_s <= to_s + 1
    ]
    return Rest(sum(rest.watched_s for rest in within), sum(rest.asleep_s for rest in within))
