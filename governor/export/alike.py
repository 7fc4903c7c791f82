"""Devices that are alike are judged together, so a supposed saving is never added to a real one."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from governor.core.reasons import SHORT_WAITS
from governor.core.units import DAY_S, YEAR_S
from governor.export.snapshot import Snapshot
from governor.export.words.promise import excess_in_words
from governor.export.words.situation import now_in_words
from governor.history.tally import Tally

ENOUGH_S = DAY_S
"""Less would be a verdict on the evening, or on the night."""


class DeviceTotal(NamedTuple):
    """A summary needs this much of a device."""

    name: str
    account: str
    sort: str
    """This is `host`, `disk` or `other`."""
    wear: str
    is_observed: bool
    has_typical_watts: bool
    is_seen: bool
    is_asleep: bool
    never_rests: bool
    now: str
    spin_ups_today: int
    baseline: str
    excess_by: Sequence[str]
    """These have cost it more than it was promised."""
    held_by: Sequence[str]
    """These have put a step off since the daemon started."""
    since_s: float
    now_s: float
    total: Tally
    budget: float | None
    is_budget_kept: bool
    sleep_saves_watts: float

    @classmethod
    def of(cls, s: Snapshot) -> Self:
        awake, deepest = s.profile.states[0], s.profile.states[-1]
        limit = deepest.max_entries_per_day
        return cls(
            name=s.name,
            account=s.account,
            sort="host" if s.host else "disk" if s.is_disk else "other",
            wear=s.wear,
            is_observed=s.is_observed,
            has_typical_watts=s.host is not None and s.host.has_typical_watts,
            is_seen=s.activity != "unknown",
            is_asleep=s.activity == "idle" and s.state == deepest.name,
            never_rests=s.never_rests,
            now=now_in_words(s),
            spin_ups_today=s.spin_ups_today,
            baseline=s.baseline,
            excess_by=[*map(excess_in_words, s.promise.broken_by)] if s.promise else [],
            held_by=[excess_in_words(each) for each in s.totals.delays if each not in SHORT_WAITS],
            since_s=s.days.since_s,
            now_s=s.wall_s,
            total=s.days.total,
            budget=limit,
            is_budget_kept=all(d.spin_ups <= (limit or math.inf) for d in s.days.by_day.values()),
            sleep_saves_watts=awake.watts - deepest.watts,
        )

    @property
    def is_judged(self) -> bool:
        return self.total.watched_s >= ENOUGH_S

    @property
    def wear_days(self) -> float:
        """A day that has only begun counts for more if it has had more of its budget."""
        days = max(self.total.passed_s, self.total.watched_s) / DAY_S
        if self.budget and self.is_budget_kept:
            return max(days, self.total.spin_ups / self.budget)
        return days

    @property
    def spin_ups_a_day(self) -> float:
        return self.total.spin_ups / self.wear_days

    @property
    def savable_watts(self) -> float:
        """Its baseline leaves so much to be saved, on average."""
        total = self.total
        asleep_share = total.baseline_asleep_s / total.watched_s if total.watched_s else 0.0
        return self.sleep_saves_watts * (1 - asleep_share)


class Figures(NamedTuple):
    """Shares and counts are means over the devices, and joules are their sum."""

    asleep_share: float
    spin_ups_a_day: float
    baseline_spin_ups_a_day: float
    asked_spin_ups_a_day: float
    saved_joules_a_year: float
    baseline_joules_a_year: float


class Alike:
    """These devices have one account and are of one sort."""

    def __init__(self, devices: Sequence[DeviceTotal]) -> None:
        self.devices, self.judged = devices, [each for each in devices if each.is_judged]
        self.account, self.sort, self.wear = devices[0].account, devices[0].sort, devices[0].wear
        self.is_observed = all(each.is_observed for each in devices)
        self.is_simulated = self.account == "simulated"
        self.savable_watts = sum(each.savable_watts for each in devices)
        self.baselines = [each.baseline for each in self.judged or devices]
        self.figures = _figures(self.judged) if self.judged else None

    @property
    def most_worn(self) -> DeviceTotal:
        return max(self.judged, key=lambda each: (each.spin_ups_a_day, each.name))


def _figures(judged: Sequence[DeviceTotal]) -> Figures:
    """Each device counts alike, however long it has been there."""
    totals = [each.total.without_asked() for each in judged]
    rates = [Tally(*(x / max(each.passed_s, each.watched_s) for x in each)) for each in totals]

    def a_day(figure: str) -> float:
        pairs = zip(totals, judged, strict=True)
        return float(sum(getattr(t, figure) / each.wear_days for t, each in pairs) / len(judged))

    return Figures(
        asleep_share=sum(each.asleep_s / each.watched_s for each in rates) / len(judged),
        spin_ups_a_day=a_day("spin_ups"),
        baseline_spin_ups_a_day=a_day("baseline_spin_ups"),
        asked_spin_ups_a_day=a_day("asked_spin_ups"),
        saved_joules_a_year=sum(each.baseline_joules - each.joules for each in rates) * YEAR_S,
        baseline_joules_a_year=sum(each.baseline_joules for each in rates) * YEAR_S,
    )
