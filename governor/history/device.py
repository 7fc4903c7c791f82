"""A device's history holds all that `status`, the metrics, the page and `why` tell of its past."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from typing import Any, Self

from governor.core.ledger import Totals, add_by_name
from governor.history.calendar import Calendar, Span, lifetime_figures
from governor.history.periods import PeriodLog, Wake
from governor.history.timeline import Timeline
from governor.history.uses import Use, Uses

RECENT_PERIODS = 200
RECENT_WAKES = 10


class History:
    def __init__(self, fields: Mapping[str, Any], periods: Iterable[PeriodLog], uses: Uses) -> None:
        self.calendar, self.timeline = Calendar(fields), Timeline(**fields["strip"])
        self.recent, self.uses = deque(periods, maxlen=RECENT_PERIODS), uses
        self.wakes = [Wake(**wake) for wake in fields["wakes"]]
        running = fields["running"]
        self.running_use = Use(**running | {"cause": None}) if running else None
        """The time since the last use is stored for the run that comes after a kill."""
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
            "running": self.running_use and self.running_use._asdict(),
        }

    def merge_rows(self, stored: Self) -> None:
        """Put the stored periods and uses before these, with each once where the two overlap."""
        recent = {period.key: period for period in (*stored.recent, *self.recent)}
        self.recent = deque(recent.values(), maxlen=RECENT_PERIODS)
        self.uses = stored.uses.followed_by(self.uses)

    def merge_figures(self, stored: Self, *, is_apart: bool) -> None:
        self.calendar.merge(stored.calendar, is_apart=is_apart)
        self.timeline.put_before(stored.timeline)
        wakes = sorted({*stored.wakes, *self.wakes}, key=lambda wake: wake.at_s)
        self.wakes = wakes[-RECENT_WAKES:]

    def open(self, account: str, baseline: str, now_s: float) -> None:
        """Go on under this account, and skip the time in which nobody has watched the device."""
        if self.timeline.account not in (None, account):  # Supposed sleep is no real sleep.
            self.timeline = Timeline()
        self.timeline.account = account
        self.calendar.open(account, baseline, now_s)
        # A figure that another account has had in this run is shown as 0, and not left out.
        add_by_name(
            self.calendar.lifetimes[account], dict.fromkeys(lifetime_figures(self.totals), 0)
        )
        if self.timeline.changes:
            self.skip(account, self.timeline.until_s, now_s, None)

    def add(self, account: str, span: Span, billed: Totals, deepest: str) -> None:
        """Add a span, and what the ledger has billed in it, to every figure."""
        self.totals.add(billed)
        add_by_name(self.account_joules[account], billed.joules)
        self.calendar.add(account, span, billed, deepest)
        if span.length_s and self.calendar.days[account].total.watched_s:
            self.timeline.note(span.until_s, span.state)

    def skip(self, account: str, from_s: float, to_s: float, state: str | None) -> None:
        """Note that the machine was off or suspended, or that its clock was set."""
        self.timeline.note(from_s, None)
        self.timeline.note(to_s, state)
        self.calendar.skip(account, from_s, to_s)

    def add_wake(self, wake: Wake) -> None:
        self.wakes = [*self.wakes, wake][-RECENT_WAKES:]
