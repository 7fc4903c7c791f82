"""A period is one stretch of idleness, from the last activity to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from governor.core.policies.base import Outlook
from governor.core.reasons import Reason


class Objection(NamedTuple):
    """A guard answers with this to put a step off."""

    reason: Reason
    detail: str
    """This is a clause in an owner's words, which can follow "Kept awake:"."""
    retry_s: float
    """It is worth asking again after so long."""
    binds_baseline: bool = False
    """The device would not stay asleep under any timeout either."""
    runs_out: bool = False
    """Time alone ends it, so its guard can tell in advance until when it holds."""


class Delay(NamedTuple):
    objection: Objection
    until_s: float


class Visit(NamedTuple):
    """A visit lasts from a use of any member until the group stops. This is one member's view."""

    wanted_s: Sequence[float] = ()
    """The group wants this plan, before the member's promise has its say."""
    is_in_use: bool = False
    """Another member is in use, so this one waits for as long as it may."""
    has_left: bool = False
    """Its promise has cut the wait short, so it is not woken again for this visit."""


class Blame:
    """This keeps count of how long each other guard has delayed one period's plan."""

    def __init__(self) -> None:
        self._delayed_s: dict[str, float] = {}
        self._until_s: dict[str, float] = {}
        self._reason: str | None = None
        self._since_s = 0.0

    def pass_to(self, reason: str | None, now_s: float) -> None:
        if self._reason and now_s > self._since_s:
            self._delayed_s[self._reason] = (
                self._delayed_s.get(self._reason, 0) + now_s - self._since_s
            )
        self._until_s = self.delayed_until_s(now_s)
        self._reason, self._since_s = reason, now_s

    def delayed_until_s(self, now_s: float) -> dict[str, float]:
        """Return when each guard last stood in the way."""
        return self._until_s | {self._reason: now_s} if self._reason else self._until_s

    def split(self, joules: float, now_s: float, otherwise: str) -> dict[str, float]:
        self.pass_to(self._reason, max(now_s, self._since_s))
        delayed_s = self._delayed_s or {otherwise: 1.0}
        return {reason: joules * s / sum(delayed_s.values()) for reason, s in delayed_s.items()}


@dataclass(slots=True)
class Period:
    """This is the running period. `plan_s[j]` is for state j + 1, counted from `start_s`."""

    start_s: float
    predicted_s: float | None
    outlook: Outlook
    drawn_s: list[float]
    """The policy has drawn this plan, before a group or the promise had their say."""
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
    visit: Visit = field(default_factory=Visit)
    is_hurried: bool = False
    """Somebody has asked for every step at once."""
