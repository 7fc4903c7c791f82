"""A period is one stretch of idleness, from the last activity to the next."""

from dataclasses import dataclass, field
from typing import NamedTuple

from governor.core.policies.base import Outlook
from governor.core.promise import Blame


class Objection(NamedTuple):
    """A guard answers with this to put a step off."""

    reason: str
    """This is one of a few fixed words, fit to be a metric's label."""
    detail: str
    retry_s: float
    """It is worth asking again after so long."""
    binds_baseline: bool = False
    """The device would not stay asleep under any timeout either."""


class Delay(NamedTuple):
    objection: Objection
    until_s: float


@dataclass(slots=True)
class Period:
    """This is the running period. `plan_s[j]` is for state j + 1, counted from `start_s`."""

    start_s: float
    predicted_s: float | None
    outlook: Outlook
    plan_s: list[float]
    delays: dict[int, Delay] = field(default_factory=dict)
    """Each state that a guard has put off is here."""
    counted_reasons: set[str] = field(default_factory=set)
    """The ledger has counted this period as delayed for these reasons."""
    blame: Blame = field(default_factory=Blame)
    trusted: int = 0
    """The promise takes the device to be in this state, though it did not confirm the step."""
    rationed_s: float = 0.0
    """Until then, a scarce wear budget puts off a stop that a promise has brought forward."""
    is_hurried: bool = False
    """Somebody has asked for every step at once."""
