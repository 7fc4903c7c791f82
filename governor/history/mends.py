"""A mend is kept, since the uses that show it may leave their log within the week."""

from typing import NamedTuple

from governor.core.rhythms import is_alike
from governor.history.uses import COMMAND


class Habit(NamedTuple):
    """By this a source is known again in a later answer."""

    who: str | None
    access: str
    every_s: float | None

    @property
    def sends_commands(self) -> bool:
        return self.access == COMMAND

    def is_like(self, other: "Habit") -> bool:
        """A timer is known by its interval, even if its name has been lost or found since."""
        if self.sends_commands != other.sends_commands:
            return False
        if self.every_s and other.every_s:
            is_akin = self.who == other.who or None in (self.who, other.who)
            return is_akin and is_alike(self.every_s, other.every_s)
        return self.who == other.who and self.every_s == other.every_s


class Mend(NamedTuple):
    who: str | None
    access: str
    every_s: float | None
    is_quiet: bool
    """Otherwise its commands go on, but no longer wake the drive."""
    since_s: float
    until_s: float
    """It is told of until this Unix time."""
    asleep_share_before: float | None

    @property
    def habit(self) -> Habit:
        return Habit(self.who, self.access, self.every_s)

    def moved(self, by_s: float) -> "Mend":
        return self._replace(since_s=self.since_s + by_s, until_s=self.until_s + by_s)
