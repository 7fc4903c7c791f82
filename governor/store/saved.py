"""What a device carries from one run, or one configuration, to the next."""

from collections.abc import Mapping
from typing import TypeAlias

from pydantic import BaseModel

from governor.core.policies.base import Memory
from governor.core.snapshot import Wake

Learned: TypeAlias = Mapping[str, Memory]
"""By owner, like `policy:auto`, so that nothing is handed to a policy that did not make it."""


class Wear(BaseModel):
    """The entries left for each limited state at one moment.

    The moment is not a wall-clock time, because a wrong clock could then refill the budget.
    """

    left: dict[str, float]
    boot_id: str
    uptime_s: float

    def age_s(self, boot_id: str, uptime_s: float) -> float:
        """The time that has surely passed since."""
        return max(uptime_s - self.uptime_s, 0) if boot_id == self.boot_id else uptime_s


class Saved(BaseModel):
    """Stored as JSON. A new field needs a default, so that older stores still open."""

    wear: Wear | None = Wear(left={}, boot_id="", uptime_s=0)
    """Nothing, if entries may have gone unrecorded."""
    state: str | None = None
    """Where a device that cannot be asked was left."""
    keep_awake: bool = False
    driver: dict[str, str] = {}
    lifetime: dict[str, dict[str, float]] = {}
    """By mode, so that what would have been saved never counts as saved."""
    wakes: list[Wake] = []
