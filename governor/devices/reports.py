"""A driver tells its runner what it has seen in these reports."""

from dataclasses import dataclass
from typing import TypeAlias

from governor.core.belief import Evidence
from governor.core.profile import Profile


@dataclass(frozen=True, slots=True)
class Busy:
    at_s: float


@dataclass(frozen=True, slots=True)
class Idle:
    at_s: float


@dataclass(frozen=True, slots=True)
class StillBusy:
    """It has had no pause for long, and there may be a new cause to ask for."""

    at_s: float


@dataclass(frozen=True, slots=True)
class Commanded:
    """Somebody else has sent it a command. That ends no period, but may have woken it."""

    at_s: float


@dataclass(frozen=True, slots=True)
class GroupUsed:
    """Another disk of its group has come into use. That ends no period of this one."""

    at_s: float


@dataclass(frozen=True, slots=True)
class GroupIdle:
    at_s: float


@dataclass(frozen=True, slots=True)
class Resumed:
    """The machine is back from a suspend, which has stopped the disk and spun it up again."""

    at_s: float


@dataclass(frozen=True, slots=True)
class Skipped:
    """An observed device has stayed idle until then, while the daemon could not run."""

    at_s: float
    until_s: float


@dataclass(frozen=True, slots=True)
class Unknown:
    """Activity cannot be seen: no step is taken, and nothing is learned."""

    at_s: float
    reason: str


@dataclass(frozen=True, slots=True)
class Attached:
    """The device has appeared, or come back, and may be other hardware than before."""

    at_s: float


@dataclass(frozen=True, slots=True)
class Found:
    """The device is in this state, whatever was believed."""

    at_s: float
    state: str
    evidence: Evidence = Evidence.ANSWER
    unseen_s: float = 0.0
    """It may have moved up to so long ago."""


@dataclass(frozen=True, slots=True)
class SwitchedOff:
    """The device is in its deepest state, and a person may have put it there."""

    at_s: float
    is_by_hand: bool
    """This is true only if that is sure."""


@dataclass(frozen=True, slots=True)
class Fitted:
    """The profile has been cut down and timed to what this very device can do."""

    at_s: float
    profile: Profile


@dataclass(frozen=True, slots=True)
class Ready:
    """What the driver objected to a step for, under this reason, is over."""

    at_s: float
    reason: str


@dataclass(frozen=True, slots=True)
class Failed:
    """A callback of the driver's raised this. The device is started again."""

    at_s: float
    error: Exception


Report: TypeAlias = (
    Busy
    | Idle
    | StillBusy
    | Commanded
    | GroupUsed
    | GroupIdle
    | Resumed
    | Skipped
    | Unknown
    | Attached
    | Found
    | SwitchedOff
    | Fitted
    | Ready
    | Failed
)
