"""A tally holds the seconds, joules and spin-ups of some span, ours and the baseline's."""

from typing import NamedTuple

from governor.core.ledger import Totals


class Tally(NamedTuple):
    """Tallies add up. Each field is stored for every day, and is part of a device's `days`."""

    watched_s: float = 0.0
    asleep_s: float = 0.0
    """Only the deepest state counts as asleep."""
    spin_ups: float = 0.0
    baseline_spin_ups: float = 0.0
    joules: float = 0.0
    baseline_joules: float = 0.0
    baseline_asleep_s: float = 0.0
    passed_s: float = 0.0
    """This also counts the hours in which it was off or away, which are part of a year too."""
    asked_spin_ups: float = 0.0
    """Of the spin-ups, so many were for a wake that somebody asked for."""
    baseline_asked_spin_ups: float = 0.0

    @classmethod
    def of(cls, billed: Totals, deepest: str) -> "Tally":
        """Return the figures that come from the ledger. The calendar adds the time."""
        return cls(
            spin_ups=billed.entries[deepest],
            baseline_spin_ups=billed.baseline_entries.get(deepest, 0.0),
            joules=billed.joules["governed"],
            baseline_joules=billed.joules["baseline"],
            baseline_asleep_s=billed.baseline_asleep_s,
            asked_spin_ups=billed.asked_spin_ups,
            baseline_asked_spin_ups=billed.baseline_asked_spin_ups,
        )

    def without_counts(self) -> "Tally":
        """Return what may be divided between two days. A count belongs to the later one."""
        return self._replace(
            spin_ups=0.0, baseline_spin_ups=0.0, asked_spin_ups=0.0, baseline_asked_spin_ups=0.0
        )

    def without_asked(self) -> "Tally":
        """Return what is fair to compare. A wake that was asked for counts against neither side."""
        return self._replace(
            spin_ups=max(self.spin_ups - self.asked_spin_ups, 0.0),
            baseline_spin_ups=max(self.baseline_spin_ups - self.baseline_asked_spin_ups, 0.0),
        )

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(self, other, strict=True)))

    def beyond(self, earlier: "Tally") -> "Tally":
        return Tally(*(max(a - b, 0.0) for a, b in zip(self, earlier, strict=True)))
