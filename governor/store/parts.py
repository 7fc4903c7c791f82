"""Each small part of a device's records loads, dumps and merges its own keys of the format.

A merge takes in a store that was read only after this run had begun its own records.
"""

from dataclasses import dataclass
from typing import Protocol, Self

from governor.core.promise import Credits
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


@dataclass(frozen=True, kw_only=True)
class Wear(Moment):
    left: dict[str, float]
    """So many entries were left for each limited state."""


@dataclass(frozen=True, kw_only=True)
class Sighting(Moment):
    state: str
    hardware: str | None = None
    use_mark: str | None = None


class RestartNotes:
    """One controller leaves these notes for the next, after a reload, a restart or a kill."""

    def __init__(self, fields: Fields) -> None:
        self.wear = _wear(fields["wear"])
        """This is None if entries may have gone unrecorded."""
        self.wear_by_hardware = {
            hardware: _wear(wear) for hardware, wear in fields["wear_by_hardware"].items()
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
        return {
            "wear": _dumped(self.wear),
            "wear_by_hardware": {key: _dumped(w) for key, w in self.wear_by_hardware.items()},
            "credits": {key: each._asdict() for key, each in self.credits.items()},
            "state": self.unwoken_state,
            "last_seen": _dumped(self.last_seen),
            "last_supposed": _dumped(self.last_supposed),
        }

    def merge(self, stored: Self) -> None:
        """Neither side knows of the other's steps, so the lesser credits count, and no wear."""
        for key, credits in stored.credits.items():
            self.credits[key] = Credits(*map(min, credits, self.credits.get(key, credits)))
        self.wear_by_hardware |= stored.wear_by_hardware
        self.doubt()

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


def _wear(fields: Fields | None) -> Wear | None:
    return Wear(**fields) if fields else None


def _sighting(fields: Fields | None) -> Sighting | None:
    return Sighting(**fields) if fields else None


def _dumped(moment: Moment | None) -> Fields | None:
    return vars(moment).copy() if moment else None
