"""A question is a copy of what is known of a device, so that another thread can work on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from governor.history.hours import Rest, RestByHour
from governor.history.mends import Habit, Mend
from governor.history.timeline import Timeline
from governor.history.uses import Use, Uses
from governor.why.replays import Governing


class Surroundings(NamedTuple):
    poll_s: float = 1.0
    timeout_s: float | None = None
    """Another program may stop the disk after so long."""
    own_timer_s: float | None = None
    """The drive's own timer is what stops it, after so long."""
    smartd_spares: bool = False
    """smartd is set to skip a drive that sleeps."""
    how_to_name: str | None = None
    """This says how to have programs named here, if they are not."""


NO_REST, PLAIN = Rest(), Surroundings()


@dataclass(frozen=True)
class Question:
    name: str
    governing: Governing
    uses: Uses
    running: Use | None = None
    rest: Rest = NO_REST
    """This is the last day's."""
    mode: str = "control"
    is_host: bool = False
    hindrance: str | None = None
    """This keeps a host from suspending, whoever uses it."""
    keep_awake: Sequence[str] = ()
    tracing: str | None = None
    surroundings: Surroundings = PLAIN
    hours: RestByHour = field(default_factory=dict)
    timeline: Timeline = field(default_factory=Timeline)
    mends: Sequence[Mend] = ()
    """Earlier answers have found these."""
    blamed: Sequence[Habit] = ()
    """Earlier answers have listed these as culprits."""
