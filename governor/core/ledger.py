"""The joules spent in idle time, beside those of the optimum, of always-on and of a baseline.

All of it is an estimate from the profile. A wake-up is billed when its state is entered.
"""

from bisect import bisect_left
from collections import Counter
from copy import copy
from dataclasses import dataclass, field

from governor.core.curve import AnyCurve
from governor.core.profile import Profile
from governor.core.units import DAY_S

PERIOD_BUCKETS_S = (1, 3, 10, 30, 100, 300, 600, 1_800, 3_600, 10_800, 43_200, 86_400)
ACCOUNTS = ("governed", "optimal", "always_on", "baseline")


@dataclass(slots=True)
class Totals:
    """Sums that only rise. They outlive a change of profile, so states are kept by name."""

    joules: dict[str, float] = field(default_factory=lambda: dict.fromkeys(ACCOUNTS, 0.0))
    state_s: dict[str, float] = field(default_factory=dict)
    entries: Counter[str] = field(default_factory=Counter)
    periods: list[int] = field(default_factory=lambda: [0] * (len(PERIOD_BUCKETS_S) + 1))
    """Finished periods in each of `PERIOD_BUCKETS_S`, and beyond."""
    periods_s: float = 0.0
    error_joules: float = 0.0
    holds: Counter[str] = field(default_factory=Counter)

    def copy(self) -> "Totals":
        return Totals(*(copy(getattr(self, name)) for name in self.__slots__))


class Ledger:
    """Bills a period as it runs, whenever it is told the time."""

    def __init__(self, profile: Profile, totals: Totals) -> None:
        self.totals = totals
        self._states = profile.states
        self._elapsed_s = self._optimal_joules = self._baseline_joules = 0.0
        self._head_start_s = 0.0
        self._baseline: AnyCurve | None = None

    def begin(self, baseline: AnyCurve | None, is_asleep: bool) -> None:
        self._baseline = baseline
        self._elapsed_s = self._head_start_s = self._optimal_joules = self._baseline_joules = 0.0
        if is_asleep:
            self.give_head_start()

    def give_head_start(self) -> None:
        """A device that is already asleep has long been idle, for those it is compared with too."""
        self._head_start_s = DAY_S
        idle_s = DAY_S + self._elapsed_s
        self._optimal_joules = self._optimal(idle_s)
        self._baseline_joules = float(self._baseline.cost(idle_s)) if self._baseline else 0.0

    def bill(self, state: int, elapsed_s: float) -> None:
        """The device has been in this state since the last bill."""
        more_s = elapsed_s - self._elapsed_s
        if more_s <= 0:
            return
        totals, name = self.totals, self._states[state].name
        totals.state_s[name] = totals.state_s.get(name, 0.0) + more_s
        totals.joules["governed"] += self._states[state].watts * more_s
        totals.joules["always_on"] += self._states[0].watts * more_s
        optimal = self._optimal(self._head_start_s + elapsed_s)
        totals.joules["optimal"] += optimal - self._optimal_joules
        self._elapsed_s, self._optimal_joules = elapsed_s, optimal

    def bill_baseline(self) -> None:
        """Apart from `bill`, which runs at every step, because scoring a curve is slower."""
        if self._baseline is not None and self._elapsed_s:
            idle_s = self._head_start_s + self._elapsed_s
            joules = max(float(self._baseline.cost(idle_s)), self._baseline_joules)
            self.totals.joules["baseline"] += joules - self._baseline_joules
            self._baseline_joules = joules

    def deepen(self, shallow: int, deep: int) -> None:
        more = self._states[deep].wake_joules - self._states[shallow].wake_joules
        self.totals.joules["governed"] += more
        self.totals.entries.update(state.name for state in self._states[shallow + 1 : deep + 1])

    def finish(self, length_s: float, predicted_s: float | None) -> None:
        self.totals.periods[bisect_left(PERIOD_BUCKETS_S, length_s)] += 1
        self.totals.periods_s += length_s
        if predicted_s is not None:
            self.totals.error_joules += self._states[0].watts * abs(predicted_s - length_s)

    def _optimal(self, length_s: float) -> float:
        return min(state.watts * length_s + state.wake_joules for state in self._states)
