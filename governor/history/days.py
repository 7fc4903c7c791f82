"""A device's tallies are kept day by day, and in total for the verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from governor.core.units import DAY_S
from governor.history.tally import Tally

DAYS_KEPT = 31
"""Thirty whole days are kept, and today."""


@dataclass
class Days:
    since_s: float
    """The total began at this Unix time."""
    baseline: str = ""
    total: Tally = field(default_factory=Tally)
    """The total counts only the time under that baseline."""
    by_day: dict[int, Tally] = field(default_factory=dict)
    """Each local day has a number, counted as in Unix time."""

    @classmethod
    def load(cls, fields: Mapping[str, Any]) -> Self:
        by_day = {day: Tally(**tally) for day, tally in fields["by_day"].items()}
        return cls(fields["since_s"], fields["baseline"], Tally(**fields["total"]), by_day)

    def dump(self) -> dict[str, Any]:
        return {
            "since_s": self.since_s,
            "baseline": self.baseline,
            "total": self.total._asdict(),
            "by_day": {day: tally._asdict() for day, tally in self.by_day.items()},
        }

    def add(self, more: Tally, local_s: float, span_s: float) -> None:
        """Add a span that ends then, and divide it among the days that it covers."""
        self.total = self.total.plus(more)
        last, from_s = day_of(local_s), local_s - span_s
        spread = more.without_counts()
        for day in range(max(day_of(from_s), last - DAYS_KEPT), last):
            share = ((day + 1) * DAY_S - max(from_s, day * DAY_S)) / span_s
            self._add_on(day, part := Tally(*(each * share for each in spread)))
            more = more.beyond(part)
        self._add_on(last, more)

    def _add_on(self, day: int, more: Tally) -> None:
        if day not in self.by_day:
            # By count, so that a clock which is wrong for a moment does not wipe the month.
            self.by_day = dict(list(self.by_day.items())[1 - DAYS_KEPT :])
        self.by_day[day] = self.on(day).plus(more)

    def on(self, day: int) -> Tally:
        return self.by_day.get(day, Tally())

    def first_whole_day(self, began: int) -> int:
        """Return the first day with no part under another baseline, given the total's first day."""
        watched_s = sum(tally.watched_s for day, tally in self.by_day.items() if day >= began)
        return began + (watched_s > self.total.watched_s + 1)

    def after(self, earlier: "Days", *, is_apart: bool) -> "Days":
        """Join these days to earlier ones. Two that may share a past cannot be added."""
        join, is_same = Tally.plus if is_apart else max, self.baseline == earlier.baseline
        days = sorted({*earlier.by_day, *self.by_day})[-DAYS_KEPT:]
        return Days(
            min(earlier.since_s, self.since_s) if is_same else self.since_s,
            self.baseline,
            join(earlier.total, self.total) if is_same else self.total,
            {day: join(earlier.on(day), self.on(day)) for day in days},
        )


def day_of(local_s: float) -> int:
    return int(local_s // DAY_S)
