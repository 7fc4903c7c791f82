"""A device's figures are kept by the hour, by the day and for its lifetime."""

from collections.abc import Mapping
from operator import add
from typing import Any, NamedTuple, Self

from governor.core.ledger import Totals, add_by_name
from governor.core.units import DAY_S, HOUR_S, parse_duration
from governor.history.days import Days
from governor.history.hours import Rest, RestByHour, add_rest
from governor.history.order import CLOCK_IS_SET_S
from governor.history.tally import Tally

LONGEST_GAP_S = 7 * DAY_S


class Span(NamedTuple):
    """This is a stretch of time in which a device stayed in one state, or out of sight."""

    length_s: float
    until_s: float
    """This is Unix time."""
    until_local_s: float
    state: str | None


class Calendar:
    """Each account has its own figures, so that what would have been saved is never saved."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self.hours: dict[str, RestByHour] = {
            account: {hour: Rest(**rest) for hour, rest in hours.items()}
            for account, hours in fields["rest_by_mode"].items()
        }
        self.days = {account: Days.load(days) for account, days in fields["days"].items()}
        self.lifetimes: dict[str, dict[str, float]] = {
            account: dict(lifetime) for account, lifetime in fields["lifetime"].items()
        }
        """A lifetime is no sum of days: it is older, and it outlasts a change of baseline."""

    def dump(self) -> dict[str, Any]:
        return {
            "rest_by_mode": {
                account: {hour: rest._asdict() for hour, rest in hours.items()}
                for account, hours in self.hours.items()
            },
            "days": {account: days.dump() for account, days in self.days.items()},
            "lifetime": {account: dict(lifetime) for account, lifetime in self.lifetimes.items()},
        }

    def merge(self, stored: Self, *, is_apart: bool) -> None:
        """Figures that are apart are added. Of two that may share a past, the larger counts."""
        join = add if is_apart else max
        for account, theirs in stored.lifetimes.items():
            ours = self.lifetimes.setdefault(account, {})
            ours |= {key: join(ours.get(key, 0), value) for key, value in theirs.items()}
        for account, days in stored.days.items():
            own = self.days.get(account)
            self.days[account] = own.after(days, is_apart=is_apart) if own else days
        for account, hours in stored.hours.items():
            own_hours = self.hours.get(account, {})
            self.hours[account] = {
                hour: Rest(*map(join, hours.get(hour, Rest()), own_hours.get(hour, Rest())))
                for hour in hours | own_hours
            }

    @property
    def periods(self) -> float:
        return sum(lifetime.get("periods", 0) for lifetime in self.lifetimes.values())

    def lifetime(self, account: str, deepest: str) -> dict[str, float]:
        lifetime = self.lifetimes[account]
        return {
            **lifetime,
            "spin_ups": lifetime.get(f"entries:{deepest}", 0),
            "baseline_spin_ups": lifetime.get(f"baseline_entries:{deepest}", 0),
        }

    def excess(self, account: str) -> Totals:
        """Return what has ever been spent beyond a promise, by its reason."""
        lifetime = self.lifetimes[account]
        return Totals(
            excess_joules=_under("excess:", lifetime),
            excess_spin_ups=_under("excess_spin_ups:", lifetime),
        )

    def open(self, account: str, baseline: str, now_s: float) -> None:
        """Make ready for `add`. With another baseline, the total for the verdict begins anew."""
        baseline = _in_seconds(baseline)
        self.hours.setdefault(account, {})
        self.lifetimes.setdefault(account, {})
        days = self.days.setdefault(account, Days(now_s, baseline))
        if days.baseline != baseline:
            days.since_s, days.baseline, days.total = now_s, baseline, Tally()

    def watched_until_s(self, account: str) -> list[float]:
        """Return, for each hour that is kept, the earliest time at which its watch has ended."""
        return [hour * HOUR_S + rest.watched_s for hour, rest in self.hours[account].items()]

    def is_open(self, account: str) -> bool:
        return all(account in each for each in (self.hours, self.days, self.lifetimes))

    def add(self, account: str, span: Span, billed: Totals, deepest: str) -> None:
        """Add a span, and what was billed in it, to its hours, its days and the lifetime."""
        days, tally, length_s = self.days[account], Tally.of(billed, deepest), span.length_s
        if span.state is not None and length_s:
            is_asleep = span.state == deepest
            add_rest(
                self.hours[account], span.until_s - length_s, span.until_s, is_asleep=is_asleep
            )
            tally = tally._replace(watched_s=length_s, asleep_s=length_s * is_asleep)
        if tally.watched_s or days.total.watched_s:  # Time passes only once it has been seen.
            tally = tally._replace(passed_s=length_s)
        days.add(tally, span.until_local_s, length_s)
        add_by_name(self.lifetimes[account], lifetime_figures(billed))

    def skip(self, account: str, gap_s: float, in_place_of_s: float = 0.0) -> None:
        """Count time in which nobody has watched, in place of an earlier guess at it."""
        if (days := self.days[account]).total.watched_s:
            more_s = _believable_s(gap_s) - _believable_s(in_place_of_s)
            days.total = days.total.plus(Tally(passed_s=more_s))

    def set_clock(self, account: str, set_s: float, since_s: float, now_s: float) -> None:
        """Move the start of the total with the clock, if it lies between these two times."""
        days = self.days[account]
        if since_s <= days.since_s <= now_s:
            days.since_s += set_s
        elif days.since_s < CLOCK_IS_SET_S <= now_s + set_s:
            days.since_s = now_s + set_s


def lifetime_figures(totals: Totals) -> dict[str, float]:
    """Return the figures that a lifetime keeps, under the names that they are stored by."""
    return {
        **totals.joules,
        "idle_s": sum(totals.state_s.values()),
        "periods": sum(totals.periods),
        **{f"entries:{state}": count for state, count in totals.entries.items()},
        **{f"baseline_entries:{state}": n for state, n in totals.baseline_entries.items()},
        **{f"excess:{reason}": joules for reason, joules in totals.excess_joules.items()},
        **{f"excess_spin_ups:{reason}": n for reason, n in totals.excess_spin_ups.items()},
        "asked_spin_ups": totals.asked_spin_ups,
        "baseline_asked_spin_ups": totals.baseline_asked_spin_ups,
    }


def _under(prefix: str, figures: Mapping[str, float]) -> dict[str, float]:
    return {key.removeprefix(prefix): n for key, n in figures.items() if key.startswith(prefix)}


def _believable_s(gap_s: float) -> float:
    return min(max(gap_s, 0.0), LONGEST_GAP_S)


def _in_seconds(baseline: str) -> str:
    """Spell a baseline so that `timeout:2h` and `timeout:7200` are the same."""
    name, _, times = baseline.partition(":")
    if name != "timeout":
        return baseline
    return "timeout:" + ",".join(f"{parse_duration(each):.12g}" for each in times.split(","))
