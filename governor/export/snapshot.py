"""A snapshot is a device at one moment, for the exporters to read at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from governor.core.belief import Evidence
from governor.core.ledger import Totals
from governor.core.period import Objection
from governor.core.policies.odds import Odds
from governor.core.profile import Profile
from governor.core.readings import Activity, HostFacts, Measurement
from governor.history.days import Days
from governor.history.hours import Rest, RestByHour
from governor.history.periods import PeriodLog, Wake
from governor.history.timeline import Timeline
from governor.history.uses import Cause


@dataclass(frozen=True, slots=True)
class PlannedStep:
    """This step of the running period's plan is still to come."""

    state: str
    planned_s: float
    """This counts from the period's start, and is infinite for never."""
    objection: Objection | None


class NextStop(NamedTuple):
    """This is when an idle device will reach its deepest state, if nothing else happens."""

    in_s: float
    """This is infinite if none is planned, or if nobody can say."""
    objection: Objection | None = None
    """This puts it off beyond the plan."""
    held_s: float = 0.0
    """With no time for the stop, that objection stands for so long before anything is tried."""
    short_pauses_s: tuple[float, float] | None = None
    """It is used too often: its last pauses took the first at most, and a stop needs the second."""
    is_suspend: bool = False
    """The host suspends before the device's own stop, and the time is that of the suspend."""


class Forecast(NamedTuple):
    """This counts from now on. A figure that lies beyond its reach is None."""

    pays_after_s: float
    chance: float | None
    likely_more_s: list[float | None]


class PromiseBalance(NamedTuple):
    """A promise has this much in hand against its timeout."""

    timeout_s: float
    spin_ups: float
    joules: float
    can_stop_early: bool
    wakes_with_group: bool | None
    """This is None for a device that has no group."""
    excess_joules: Mapping[str, float]
    """This much has been spent beyond it for each reason, over the device's lifetime."""
    excess_spin_ups: Mapping[str, float]
    broken_by: Sequence[str]
    """For these reasons the device is now worse off than promised. Later gains can mend that."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Snapshot:
    name: str
    kind: str
    mode: str
    policy: str
    predictor: str
    baseline: str
    profile: Profile
    is_disk: bool
    """Only a disk that spins counts as one."""
    host: HostFacts | None
    speed: float
    details: Mapping[str, str]
    known_as: str | None

    wall_s: float
    activity: Activity
    problem: str | None
    state: str
    evidence: Evidence
    keep_awake: bool
    running: PeriodLog | None
    """This is the period so far."""
    plan: Sequence[PlannedStep]
    next_step: tuple[str, float] | None
    """This names the state, and the seconds until it is due."""
    next_stop: Callable[[], NextStop | None]
    """This is worked out only for those who tell of it, so call it at once."""
    has_veto: bool
    odds: Odds | None
    promise: PromiseBalance | None
    bound_joules: float | None
    weights: Mapping[str, float]
    wear_left: Mapping[str, float]

    totals: Totals
    """These count from the start of the process."""
    account_joules: Mapping[str, float]
    """This part of those joules was spent under this account."""
    lifetime: Mapping[str, float]
    """This account's joules, `periods` and `spin_ups` are kept across restarts."""
    is_lifetime_partial: bool
    """The store cannot be read, so its part is missing."""
    faults: Mapping[str, int]
    measurements: Sequence[Measurement]
    recent: Sequence[PeriodLog]
    wakes: Sequence[Wake]
    wait_s: float | None
    last_cause: Cause | None
    unused_s: float
    """These two are those of `LastUse`."""
    rest: Rest | None
    """This covers the last day, for a device whose uses are recorded."""
    rest_by_hour: RestByHour
    timeline: Timeline
    days: Days
    """These three are the records' own and go on changing, so read them at once."""
    today: int
    account: str
    accounts: Sequence[str]
    """It has totals under these accounts, and was first announced under the first."""

    @property
    def is_observed(self) -> bool:
        return self.mode == "observe"

    @property
    def wear(self) -> str:
        """Its owner counts the entries into its deepest state by this word."""
        return "suspends" if self.host else "spin-ups" if self.is_disk else "wakes"

    @property
    def never_rests(self) -> bool:
        should_rest = (self.is_disk or self.host is not None) and self.policy != "never"
        return should_rest and self.rest is not None and self.rest.is_never

    @property
    def forecast(self) -> Forecast | None:
        if not (self.odds and self.running):
            return None
        idle_s, pays_after_s = self.running.idle_s, float(self.profile.costs.break_even_s[-1])
        likely_more_s = [self.odds.more_s(idle_s, share) for share in (0.25, 0.75)]
        return Forecast(pays_after_s, self.odds.chance(idle_s, pays_after_s), likely_more_s)

    @property
    def spin_ups_today(self) -> int:
        return int(self.days.on(self.today).spin_ups)

    @property
    def watts(self) -> float:
        return self.profile.states[self.profile.names.index(self.state)].watts
