"""A runner shows others what it sees of its device, and what has happened to it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from governor.core.readings import Activity

Happening: TypeAlias = Activity | Literal["stepped", "found", "woke"]
"""This is a change of activity, a step of the plan, another state than was believed, or a wake."""


@dataclass
class Sight:
    """This is the activity as of the last report that was taken. Only the runner changes it."""

    activity: Activity = "unknown"
    blindness: str | None = "starting"
    """This says why the activity is unknown."""
    idle_since_s: float = 0.0

    def see(self, activity: Activity, blindness: str | None = None) -> None:
        self.activity, self.blindness = activity, blindness


class Event(NamedTuple):
    device: str
    what: Happening
    at_s: float
    state: str
    """The device is in this state, or for `busy` and `woke` is leaving it."""
    cause: str | None = None
