"""A device's history holds all that `status`, the metrics, the page and `why` tell of its past."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from governor.core.ledger import Totals, add_by_name
from governor.history.calendar import Calendar, Span, lifetime_figures
from governor.history.mends import Habit, Mend
from governor.history.order import in_order, time_off_s
from governor.history.pace import Pace
from governor.history.periods import PeriodLog, Wake
from governor.history.timeline import HARMLESS_JUMP_S, Timeline
from governor.history.uses import Use, Uses

RECENT_PERIODS = 200
RECENT_WAKES = 10
MOST_CLOCK_STEPS = 50


class ClockStep(NamedTuple):
    """These periods were dated before the clock was set by so much. They are counted as logged."""

    first_period: int
    next_period: int
    set_s: float


@dataclass
class Run:
    """This is the stretch since the device began to be watched, in which the clock may be set."""

    since_s: float
    first_period: int
    earlier: Timeline
    """The runs before have left this, of which a clock that is wrong can hide any part."""
    watched_s: list[float]
    """They were watching at these times."""
    off_s: float
    """So much time has been counted between those and this one."""
    wakes: int = 0


class History:
    def __init__(self, fields: Mapping[str, Any], periods: Iterable[PeriodLog], uses: Uses) -> None:
        self.calendar, self.timeline = Calendar(fields), Timeline(**fields["strip"])
        self.recent, self.uses = deque(periods, maxlen=RECENT_PERIODS), uses
        self.wakes = [Wake(**wake) for wake in fields["wakes"]]
        self.mends = [Mend(**mend) for mend in fields["mends"]]
        self.blamed = [Habit(**habit) for habit in fields["blamed"]]
        """`why` has shown these as culprits, so their end is worth telling."""
        running = fields["running"]
        self.running_use = Use(**running | {"cause": None}) if running else None
        """The time since the last use is stored for the run that comes after a kill."""
        self.pace: Pace | None = None
        self.pace_holds_s = 0.0
        """Unless something happens, the figures go on at that pace for so many real seconds."""
        self._periods_logged: int = fields["periods_logged"]
        self._clock_steps = [ClockStep(**step) for step in fields["clock_steps"]]
        self._run: Run | None = None
        self.totals = Totals()
        """The metrics count from the start of the process, so these are not stored."""
        self.account_joules = defaultdict[str, dict[str, float]](dict)
        """These are the joules of `totals`, kept apart by account."""

    def dump(self) -> dict[str, Any]:
        """The periods and the uses are not part of this, since they are written row by row."""
        return {
            **self.calendar.dump(),
            "strip": self.timeline.dump(),
            "wakes": [wake._asdict() for wake in self.wakes],
            "mends": [mend._asdict() for mend in self.mends],
            "blamed": [habit._asdict() for habit in self.blamed],
            "running": self.running_use and self.running_use._asdict(),
            "pace": self.pace and self.pace._asdict(),
            "quiet_s": 0.0,
            "periods_logged": self._periods_logged,
            "clock_steps": [step._asdict() for step in self._clock_steps],
        }

    def merge_rows(self, stored: Self) -> None:
        """Put the stored periods and uses before these, with each once where the two overlap."""
        recent = {period.key: period for period in (*stored.recent, *self.recent)}
        self.recent = deque(recent.values(), maxlen=RECENT_PERIODS)
        self.uses = stored.uses.followed_by(self.uses)

    def merge_figures(self, stored: Self, *, is_apart: bool) -> None:
        self.calendar.merge(stored.calendar, is_apart=is_apart)
        self.timeline.put_before(stored.timeline)
        if run := self._run:
            run.earlier.put_before(stored.timeline)
            run.first_period += stored._periods_logged * is_apart
        if is_apart:
            self._periods_logged += stored._periods_logged
            self._clock_steps = stored._clock_steps
        wakes = sorted({*stored.wakes, *self.wakes}, key=lambda wake: wake.at_s)
        self.wakes = wakes[-RECENT_WAKES:]
        self.mends = list(dict.fromkeys([*self.mends, *stored.mends]))
        self.blamed = list(dict.fromkeys([*stored.blamed, *self.blamed]))

    def catch_up(self, fields: Mapping[str, Any], local_s: Callable[[float], float]) -> None:
        """Add the time for which a run went on quietly after it had stored these fields."""
        pace, quiet_s = fields["pace"] and Pace(**fields["pace"]), fields["quiet_s"]
        if not (pace and quiet_s and self.timeline.changes and self.calendar.is_open(pace.account)):
            return
        length_s = quiet_s * pace.speed
        until_s = self.timeline.until_s + length_s
        span = Span(length_s, until_s, local_s(until_s), pace.state)
        self._add_to_calendar(pace.account, span, pace.billed(length_s), pace.deepest)
        if use := self.running_use:
            busy_s, idle_s = (0.0, length_s) if use.idle_s else (length_s, 0.0)
            self.running_use = use._replace(
                at_s=use.at_s + length_s, busy_s=use.busy_s + busy_s, idle_s=use.idle_s + idle_s
            )

    def open(self, account: str, baseline: str, now_s: float) -> None:
        """Go on under this account, and skip the time in which nobody has watched the device."""
        if self.timeline.account not in (None, account):  # Supposed sleep is no real sleep.
            self.timeline, self._run = Timeline(), None
        self.timeline.account = account
        self.calendar.open(account, baseline, now_s)
        watched_s = self.calendar.watched_until_s(account)
        off_s = time_off_s(self.timeline.until_s, watched_s, now_s)
        if self._run is None:
            earlier = Timeline(**self.timeline.dump())
            self._run = Run(now_s, self._periods_logged, earlier, watched_s, off_s)
        # A figure that another account has had in this run is shown as 0, and not left out.
        add_by_name(
            self.calendar.lifetimes[account], dict.fromkeys(lifetime_figures(self.totals), 0)
        )
        if self.timeline.changes:
            self.timeline.note_gap(self.timeline.until_s, now_s, None)
            self.calendar.skip(account, off_s)

    def add(self, account: str, span: Span, billed: Totals, deepest: str) -> None:
        """Add a span, and what the ledger has billed in it, to every figure."""
        self.totals.add(billed)
        add_by_name(self.account_joules[account], billed.joules)
        self._add_to_calendar(account, span, billed, deepest)

    def _add_to_calendar(self, account: str, span: Span, billed: Totals, deepest: str) -> None:
        self.calendar.add(account, span, billed, deepest)
        if span.length_s and self.calendar.days[account].total.watched_s:
            self.timeline.note(span.until_s, span.state)

    def skip(self, account: str, from_s: float, to_s: float, state: str | None) -> None:
        """Note that the machine was suspended, and that nobody knows what the device did."""
        self.timeline.note_gap(from_s, to_s, state)
        self.calendar.skip(account, to_s - from_s)

    def add_suspend(self, account: str, span: Span, state: str) -> None:
        """Add a span in which a disk had no power. It saves nothing, since no baseline had any."""
        self.timeline.note(span.until_s - span.length_s, span.state)
        self.calendar.add(account, span, Totals(baseline_asleep_s=span.length_s), span.state or "")
        self.timeline.note(span.until_s, state)

    def set_clock(self, account: str, now_s: float, set_s: float) -> None:
        """Take the clock's new setting to be right for all of this run. `now_s` is by the old."""
        if (run := self._run) is None:
            return
        off_s = time_off_s(run.earlier.until_s, run.watched_s, run.since_s + set_s)
        if run.earlier.changes and off_s > -HARMLESS_JUMP_S:  # Or the two clocks disagree.
            self.calendar.skip(account, off_s, in_place_of_s=run.off_s)
            run.off_s = off_s
        self.calendar.set_clock(account, set_s, run.since_s, now_s)
        self.timeline = self.timeline.with_clock_set(round(set_s), int(run.since_s), run.earlier)
        first = max(len(self.wakes) - run.wakes, 0)
        moved = (wake._replace(at_s=wake.at_s + set_s) for wake in self.wakes[first:])
        self.wakes = [*self.wakes[:first], *moved]
        self.mends = [m.moved(set_s) if m.since_s >= run.since_s else m for m in self.mends]
        if run.first_period < self._periods_logged:
            step = ClockStep(run.first_period, self._periods_logged, set_s)
            self._clock_steps = [*self._clock_steps, step][-MOST_CLOCK_STEPS:]
        run.since_s += set_s

    def dated(self, periods: Sequence[PeriodLog]) -> list[PeriodLog]:
        """Return the periods that were logged last, with their starts by a clock that is right."""
        starts_s = np.array([period.start_s for period in periods])
        numbers = np.arange(-len(periods), 0) + self._periods_logged
        for step in self._clock_steps:
            starts_s[(step.first_period <= numbers) & (numbers < step.next_period)] += step.set_s
        starts_s = in_order(starts_s, np.array([period.idle_s for period in periods[:-1]]))
        pairs = zip(periods, starts_s.tolist(), strict=True)
        return [period._replace(start_s=start_s) for period, start_s in pairs]

    def add_period(self, period: PeriodLog) -> None:
        self.recent.append(period)
        self._periods_logged += 1

    def add_wake(self, wake: Wake) -> None:
        self.wakes = [*self.wakes, wake][-RECENT_WAKES:]
        if self._run:
            self._run.wakes += 1
