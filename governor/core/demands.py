"""A demand says that somebody wants a device awake, from one time until another.

The switch, holds and keep-awake hours all make demands. One that is in force delays every step, and
one that lies in the future may have the device woken when it begins.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from governor.core.errors import InputError
from governor.core.period import Objection
from governor.core.reasons import Reason
from governor.core.units import DAY_S

QUARTER_HOUR_S = 900
HELD = "it was asked to stay awake"


class Now(NamedTuple):
    """This is one moment, as three clocks read it."""

    device_s: float
    """A demand's times are on this one, which is the device's own."""
    uptime_s: float
    """This one runs on while the machine is suspended."""
    local_s: float


class Demand(NamedTuple):
    who: str
    reason: Reason
    """This and `detail` say why, and become the objection to a step."""
    detail: str
    from_s: float = -math.inf
    until_s: float = math.inf
    wakes: bool = False
    """The device is to be woken when the demand begins."""
    is_scheduled: bool = False
    """Its times come from the wall clock, and move when that is set."""
    is_renewed: bool = False
    """Its holder keeps moving its end, for as long as a command runs."""

    def objection(self, now: Now) -> Objection:
        runs_out = self.until_s < math.inf and not self.is_renewed
        return Objection(self.reason, self.detail, self.wait_s(now), runs_out=runs_out)

    def is_in_force(self, now: Now) -> bool:
        return self.from_s <= now.device_s < self.until_s

    def began_between(self, before: Now, now: Now) -> bool:
        """A scheduled one goes by local time, so it also begins when the clock is set into it."""
        passed_s = (
            now.local_s - before.local_s if self.is_scheduled else now.device_s - before.device_s
        )
        return self.is_in_force(now) and now.device_s - self.from_s < passed_s

    def wait_s(self, now: Now) -> float:
        """Return how long to wait before looking whether it has begun, or has ended."""
        left_s = (self.from_s if now.device_s < self.from_s else self.until_s) - now.device_s
        if not self.is_scheduled:
            return left_s
        # Clocks change on a quarter hour, so that is when to read the clock again.
        return min(left_s, QUARTER_HOUR_S - now.local_s % QUARTER_HOUR_S) + 1e-3


def alarm_s(demands: Iterable[Demand], now: Now) -> float:
    """Return when to look next whether a demand that wakes the device has begun."""
    coming = (each for each in demands if each.wakes and now.device_s < each.from_s)
    return now.device_s + min((each.wait_s(now) for each in coming), default=math.inf)


class Holds:
    """People have made these demands. All outlive a reload, and the switch outlives a restart."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self.is_switch_on: bool = fields["keep_awake"]
        self._spans_s: dict[str, tuple[float, float]] = {}
        """Each holder's span is told by the uptime, since a device's clock may begin anew."""

    def dump(self) -> dict[str, Any]:
        return {"keep_awake": self.is_switch_on}

    def merge(self, stored: Self) -> None:
        self.is_switch_on |= stored.is_switch_on

    def hold(self, holder: str, seconds: float, now: Now) -> None:
        """Replace this holder's earlier hold, and forget those that have ended."""
        spans_s = self._spans_s | {holder: (now.uptime_s, now.uptime_s + seconds)}
        self._spans_s = {who: span for who, span in spans_s.items() if span[1] > now.uptime_s}

    def demands(self, now: Now, speed: float) -> Iterator[Demand]:
        """Yield the one that lasts longest first."""
        if self.is_switch_on:
            yield Demand("Home Assistant", Reason.SWITCH, "the keep-awake switch is on")
        for holder, span in sorted(self._spans_s.items(), key=lambda item: -item[1][1]):
            from_s, until_s = (now.device_s + (at_s - now.uptime_s) * speed for at_s in span)
            detail = f"{HELD} while a command runs" if holder else HELD
            yield Demand(holder, Reason.HOLD, detail, from_s, until_s, is_renewed=bool(holder))


@dataclass(frozen=True)
class Hours:
    """This is a daily stretch of local time, which may run across midnight."""

    text: str
    start_s: float
    length_s: float

    @classmethod
    def parse(cls, text: str) -> Self:
        clock = r"\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)\s*"
        if not (match := re.fullmatch(f"{clock}[-–]{clock}", text)):
            raise InputError(f"{text!r} is not a stretch of hours; write it like '22:00-06:30'")
        start_s, end_s = (int(match[i]) * 3600 + int(match[i + 1]) * 60 for i in (1, 3))
        if start_s == end_s:
            raise InputError(f"{text!r} is empty; for the whole day write '00:00-24:00'")
        return cls(text, start_s, (end_s - start_s) % DAY_S or DAY_S)

    def demands(self, now: Now, *, wakes: bool) -> Iterator[Demand]:
        """Yield the stretch that began last, which may be over, and the next one."""
        detail = f"its keep-awake hours are {self.text}"
        since_s = (now.local_s - self.start_s) % DAY_S
        for in_s in (-since_s, DAY_S - since_s):
            from_s, until_s = now.device_s + in_s, now.device_s + (in_s + self.length_s)
            yield Demand("the configuration", Reason.HOURS, detail, from_s, until_s, wakes, True)
