"""A belief says where a device is and how that is known. Only its controller changes it."""

from enum import StrEnum
from typing import NamedTuple


class Evidence(StrEnum):
    NONE = "none"
    """Nothing has been seen yet, so it counts as awake."""
    MEMORY = "memory"
    """It was known to be there before a reload or a restart."""
    ACTIVITY = "activity"
    """It was in use, and has not been told to sleep since."""
    ANSWER = "answer"
    """It said so."""
    COMMAND = "command"
    """It took the command, and cannot be asked."""
    DOUBT = "doubt"
    """A command may have worked, or a question went unanswered, so it counts as awake."""
    PLAN = "plan"
    """Nothing is sent: this is where it would be."""


class Belief(NamedTuple):
    """The device is in some state from `shallowest` to `deepest`, as indices into its profile.

    The two differ after a command that failed, was cut short or was not confirmed.
    """

    shallowest: int = 0
    """Savings are claimed for this state, and `status` shows it."""
    deepest: int = 0
    """Wear and the energy of waking are counted for this state."""
    evidence: Evidence = Evidence.NONE
    needs_wake: bool = False
    """It may have been told to sleep since it was last woken, whatever came of that."""

    @property
    def is_surely_awake(self) -> bool:
        known = (Evidence.MEMORY, Evidence.ACTIVITY, Evidence.ANSWER)
        return self.shallowest == 0 and self.evidence in known

    @property
    def is_first_hand(self) -> bool:
        """This is true if this run has seen the device, so another state means that it moved."""
        return self.evidence not in (Evidence.NONE, Evidence.MEMORY)
