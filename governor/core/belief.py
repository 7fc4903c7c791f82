"""Is the device asleep, and how do we know? A controller's `belief` is the only answer."""

from enum import StrEnum
from typing import NamedTuple, Self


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
    state: int = 0
    """Savings are claimed for this state, so in doubt it is the shallower one."""
    evidence: Evidence = Evidence.NONE
    needs_wake: bool = False
    """It may have been told to sleep since it was last woken, whatever came of that."""

    @property
    def is_surely_awake(self) -> bool:
        known = (Evidence.MEMORY, Evidence.ACTIVITY, Evidence.ANSWER)
        return self.state == 0 and self.evidence in known

    @property
    def is_first_hand(self) -> bool:
        """Whether this run has seen the device, so that another state means that it moved."""
        return self.evidence not in (Evidence.NONE, Evidence.MEMORY)

    def about_to_command(self) -> Self:
        """What holds even if the command fails, or the daemon dies, half way."""
        evidence = self.evidence if self.state else Evidence.DOUBT
        return self._replace(evidence=evidence, needs_wake=True)

    def reattached(self) -> Self:
        """Until it says otherwise, a device that has just appeared is awake."""
        evidence = Evidence.MEMORY if self.is_surely_awake else Evidence.NONE
        return self._replace(state=0, evidence=evidence)
