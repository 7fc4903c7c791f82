"""What a runner tells those who follow it."""

from typing import Literal, NamedTuple, TypeAlias

from governor.core.snapshot import Activity

Happening: TypeAlias = Activity | Literal["stepped", "found", "woke"]
"""A change of activity; a step of the plan; another state than was believed; or a wake."""


class Event(NamedTuple):
    device: str
    what: Happening
    at_s: float
    state: str
    """The one that it is in; for `busy` and `woke`, the one that it leaves."""
    cause: str | None = None
