"""Each small part of a device's records loads, dumps and merges its own keys of the format.

A merge takes in a store that was read only after this run had begun its own records.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

from governor.core.promise import Credits
from governor.core.units import HOUR_S
from governor.core.wear import Worn
from governor.store.format import Fields


class Part(Protocol):
    def dump(self) -> Fields:
        """Return a copy, which another thread may write while the part goes on changing."""

    def merge(self, stored: Self) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Moment:
    """A moment is told by the uptime, because a wrong clock must not refill a wear budget."""

    boot_id: str
    uptime_s: float

    def age_s(self, now: "Moment") -> float:
        """Return the time that has surely passed since this moment."""
        is_this_boot = now.boot_id == self.boot_id
        return max(now.uptime_s - self.uptime_s, 0) if is_this_boot else now.uptime_s


class Entries(NamedTuple):
    """This is a `Worn` by the uptime, in whole seconds, so that it does not change as it ages."""

    came_back_s: dict[str, list[int]]
    entered: list[str]
    unknown_s: int | None
    advance: dict[str, int]
    """The running daemon may enter each state so many more times before it writes again."""

    @classmethod
    def of(cls, worn: Worn, advance: dict[str, int], uptime_s: float, speed: float) -> Self:
        def at_s(age_s: float) -> int:
            # The margin keeps a time that has been rounded once from being rounded up again.
            return math.ceil(uptime_s - age_s / speed - 1e-3)

        came_back_s = {state: list(map(at_s, ages_s)) for state, ages_s in worn.ages_s.items()}
        unknown_s = at_s(worn.unknown_age_s) if worn.unknown_age_s < math.inf else None
        return cls(came_back_s, list(worn.entered), unknown_s, advance.copy())

    def with_advance_spent(self, uptime_s: float) -> Self:
        """The run that wrote these at this time has died, at most a quarter of an hour later."""
        came_back_s = {
            state: times_s + [math.ceil(uptime_s + HOUR_S)] * self.advance.get(state, 0)
            for state, times_s in self.came_back_s.items()
        }
        return self._replace(came_back_s=came_back_s, advance={})

    def worn(self, uptime_s: float, speed: float) -> Worn:
        def age_s(at_s: int) -> float:
            return max(uptime_s - at_s, 0.0) * speed

        ages_s = {state: list(map(age_s, times_s)) for state, times_s in self.came_back_s.items()}
        unknown_age_s = math.inf if self.unknown_s is None else age_s(self.unknown_s)
        return Worn(ages_s, self.entered, unknown_age_s)


@dataclass(frozen=True, kw_only=True)
class Wear(Moment):
    left: dict[str, float]
    """So many entries were left for each limited state."""
    entries: Entries | None
    """The first two releases have not stored these."""


@dataclass(frozen=True, kw_only=True)
class Sighting(Moment):
    state: str
    hardware: str | None = None
    use_mark: str | None = None


class RestartNotes:
    """One controller leaves these notes for the next, after a reload, a restart or a kill."""

    def __init__(self, fields: Fields) -> None:
        self.wear = _wear(fields["wear"], fields["entries"])
        """This is None if entries may have gone unrecorded."""
        self.wear_by_hardware = {
            hardware: _wear(wear, fields["entries_by_hardware"].get(hardware))
            for hardware, wear in fields["wear_by_hardware"].items()
        }
        """All that the device has commanded stays here until another device takes it over."""
        self.credits = {key: Credits(**each) for key, each in fields["credits"].items()}
        """The credits of `auto:T` are kept by mode and timeout."""
        self.unwoken_state: str | None = fields["state"]
        """This is set while a device that cannot be asked may need waking."""
        self.last_seen = _sighting(fields["last_seen"])
        self.last_supposed = _sighting(fields["last_supposed"])
        """An observed device would have been there."""

    def dump(self) -> Fields:
        by_hardware = self.wear_by_hardware.items()
        return {
            "wear": _left(self.wear),
            "wear_by_hardware": {hardware: _left(wear) for hardware, wear in by_hardware},
            "entries": _entries(self.wear),
            "entries_by_hardware": {hardware: _entries(wear) for hardware, wear in by_hardware},
            "credits": {key: each._asdict() for key, each in self.credits.items()},
            "state": self.unwoken_state,
            "last_seen": _dumped(self.last_seen),
            "last_supposed": _dumped(self.last_supposed),
        }

    def merge(self, stored: Self) -> None:
        """The lesser credits count. The running controller adds its own wear to the store's."""
        for key, credits in stored.credits.items():
            self.credits[key] = Credits(*map(min, credits, self.credits.get(key, credits)))
        self.wear = self.wear and stored.wear
        self.wear_by_hardware |= stored.wear_by_hardware
        self.unwoken_state = self.unwoken_state or stored.unwoken_state

    def take_over(self, earlier: Self, hardware: str) -> Wear | None:
        """Return what the hardware had left under another name, and take on any need of a wake."""
        self.unwoken_state = self.unwoken_state or earlier.unwoken_state
        return earlier.wear_by_hardware.pop(hardware)

    def doubt(self) -> None:
        """Assume that steps were taken which these notes do not show."""
        self.wear, self.wear_by_hardware = None, dict.fromkeys(self.wear_by_hardware)
        self.unwoken_state, self.last_seen = self.unwoken_state or "unknown", None


class HookNotes:
    def __init__(self, fields: Fields) -> None:
        self.state: str | None = fields["hooked_state"]
        """The state that `on_sleep` was run for stays here until `on_wake` has run to its end."""

    def dump(self) -> Fields:
        return {"hooked_state": self.state}

    def merge(self, stored: Self) -> None:
        self.state = self.state or stored.state


class DriverNotes(dict[str, str]):
    """A driver keeps here whatever it wants to know in the next run."""

    def __init__(self, fields: Fields) -> None:
        super().__init__(fields["driver"])

    def dump(self) -> Fields:
        return {"driver": dict(self)}

    def merge(self, stored: Self) -> None:
        self.update(stored)


class Announcement:
    """Home Assistant knows the device by these, so they must not change between runs."""

    def __init__(self, fields: Fields) -> None:
        self.place: tuple[str, str] | None = fields["announced"]
        """It was last announced under this node and this discovery prefix."""
        self.first_account: str | None = fields["first_meters"]
        """The meters of this account have the plain IDs."""

    def dump(self) -> Fields:
        return {"announced": self.place, "first_meters": self.first_account}

    def merge(self, stored: Self) -> None:
        self.place = stored.place or self.place
        self.first_account = stored.first_account or self.first_account

    def note_account(self, account: str, earlier: list[str]) -> None:
        """The first release did not note its account, so then it is one of those with totals."""
        if self.first_account is None:
            self.first_account = earlier[0] if earlier and account not in earlier else account


def _wear(fields: Fields | None, entries: Fields | None) -> Wear | None:
    if not fields:
        return None
    spent = Entries(**entries).with_advance_spent(fields["uptime_s"]) if entries else None
    return Wear(**fields, entries=spent)


def _left(wear: Wear | None) -> Fields | None:
    return {"boot_id": wear.boot_id, "uptime_s": wear.uptime_s, "left": wear.left} if wear else None


def _entries(wear: Wear | None) -> Fields | None:
    return wear.entries._asdict() if wear and wear.entries else None


def _sighting(fields: Fields | None) -> Sighting | None:
    return Sighting(**fields) if fields else None


def _dumped(moment: Moment | None) -> Fields | None:
    return vars(moment).copy() if moment else None
