"""The ledger bills the joules of idle time, beside those of the optimum, always-on and a baseline.

All of it is an estimate from the profile. A wake-up is billed when its state is entered.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from operator import add

from governor.core.baseline import HEAD_START_S, Counterfactual, Spent
from governor.core.profile import Profile

PERIOD_BUCKETS_S = (1, 3, 10, 30, 100, 300, 600, 1_800, 3_600, 10_800, 43_200, 86_400)
COMPARED = ("governed", "optimal", "always_on", "baseline")
"""The same idle time is billed in each of these ways."""


@dataclass(slots=True)
class Totals:
    """These sums only rise. They outlive a change of profile, so states are kept by name."""

    joules: dict[str, float] = field(default_factory=lambda: dict.fromkeys(COMPARED, 0.0))
    state_s: dict[str, float] = field(default_factory=dict)
    entries: Counter[str] = field(default_factory=Counter)
    baseline_entries: dict[str, float] = field(default_factory=dict)
    baseline_asleep_s: float = 0.0
    asked_spin_ups: float = 0.0
    """So many of the entries into the deepest state were ended by a wake that was asked for."""
    baseline_asked_spin_ups: float = 0.0
    periods: list[int] = field(default_factory=lambda: [0] * (len(PERIOD_BUCKETS_S) + 1))
    """So many periods have finished in each of `PERIOD_BUCKETS_S`, and beyond."""
    periods_s: float = 0.0
    error_joules: float = 0.0
    floor_joules: float = 0.0
    """Waiting out the floors has cost this much, above the deepest state's watts."""
    keeps_bound: bool = True
    """The paper's bound has applied to every period so far."""
    delays: Counter[str] = field(default_factory=Counter)
    """So many periods were delayed for each reason. One period may count under several."""
    excess_joules: dict[str, float] = field(default_factory=dict)
    """Each other guard has cost this much beyond a promise."""
    excess_spin_ups: dict[str, float] = field(default_factory=dict)
    """So many were made beyond a promise, for each reason."""

    def add(self, more: "Totals") -> None:
        """Add each field by its type, so that a new one cannot be forgotten here."""
        for name in self.__slots__:
            ours, theirs = getattr(self, name), getattr(more, name)
            if isinstance(ours, dict):
                add_by_name(ours, theirs)
            elif isinstance(ours, list):
                ours[:] = map(add, ours, theirs)
            elif isinstance(ours, bool):
                setattr(self, name, ours and theirs)
            else:
                setattr(self, name, ours + theirs)

    def copy(self) -> "Totals":
        return Totals(*(copy(getattr(self, name)) for name in self.__slots__))


def add_by_name(sums: dict[str, float], more: Mapping[str, float]) -> None:
    for name, value in more.items():
        sums[name] = sums.get(name, 0) + value


class Ledger:
    """The ledger bills a period as it runs, whenever it is told the time."""

    def __init__(self, profile: Profile) -> None:
        self._states = profile.states
        costs = profile.costs
        self._floors = list(zip(costs.floors_s.tolist(), costs.step_watts.tolist(), strict=True))
        self._step_names = profile.names[1:]
        self.totals = self._nothing()
        """This much has been billed since the last `hand_out`. A replay never calls that."""
        self.begin(None)

    def hand_out(self) -> Totals:
        """Return what has been billed since the last call, so that no joule goes out twice."""
        billed, self.totals = self.totals, self._nothing()
        return billed

    def begin(self, baseline: Counterfactual | None) -> None:
        self._baseline = baseline
        self._baseline_spent = Spent(0.0, [0.0] * len(self._floors))
        self._elapsed_s = self._head_start_s = self._optimal_joules = 0.0

    def give_head_start(self) -> None:
        """A device that is already asleep has long been idle, for those it is compared with too."""
        self._head_start_s = HEAD_START_S
        self._optimal_joules = self._optimal(HEAD_START_S + self._elapsed_s)
        if self._baseline:
            self._baseline.give_head_start(self._elapsed_s)

    def stop_baseline(self) -> None:
        """Whatever stopped the device, if not its plan, would have done so under the baseline."""
        if self._baseline:
            self._baseline.stop(self._elapsed_s)

    def set_wake_apart(self, *, is_asleep: bool) -> None:
        """Count the spin-up that each side now owes to a wake that somebody has asked for."""
        self.totals.asked_spin_ups += is_asleep
        if self._baseline:
            self.totals.baseline_asked_spin_ups += self._baseline.is_asleep(self._elapsed_s)

    def woken(self, unseen_s: float, *, keeps_waking: bool) -> None:
        """Whatever woke the device without I/O would have woken it under the baseline too."""
        if self._baseline:
            self._baseline.wake(self._elapsed_s, unseen_s, keeps_waking=keeps_waking)

    def doubt_steps(self, deepest_sure: int) -> None:
        if self._baseline:
            self._baseline.doubt_steps(self._elapsed_s, deepest_sure)

    def bill(self, state: int, elapsed_s: float) -> None:
        """Bill the time since the last bill, which the device has spent in this state."""
        more_s = elapsed_s - self._elapsed_s
        if more_s <= 0:
            return
        totals, name = self.totals, self._states[state].name
        totals.state_s[name] = totals.state_s.get(name, 0.0) + more_s
        totals.joules["governed"] += self._states[state].watts * more_s
        totals.joules["always_on"] += self._states[0].watts * more_s
        for floor_s, watts in self._floors:
            if floor_s > self._elapsed_s:
                totals.floor_joules += watts * min(floor_s - self._elapsed_s, more_s)
        optimal = self._optimal(self._head_start_s + elapsed_s)
        totals.joules["optimal"] += optimal - self._optimal_joules
        self._elapsed_s, self._optimal_joules = elapsed_s, optimal

    def bill_baseline(self) -> None:
        """Bill the baseline, which is too slow to do in `bill` at every step."""
        if self._baseline is None:
            return
        totals, before, now = (
            self.totals,
            self._baseline_spent,
            self._baseline.spent(self._elapsed_s),
        )
        # Counters never fall, not even by a rounding error.
        totals.joules["baseline"] += max(now.joules - before.joules, 0.0)
        for state, old, new in zip(self._states[1:], before.entries, now.entries, strict=True):
            totals.baseline_entries[state.name] += max(new - old, 0.0)
        totals.baseline_asleep_s += max(now.asleep_s - before.asleep_s, 0.0)
        self._baseline_spent = now

    def steady_second(self, state: int, most_s: float, least_s: float) -> tuple[Totals, float]:
        """Return what each second in this state will be billed, and for how long at least, or 0."""
        second, for_s = self._ahead(state, 1.0), most_s
        while for_s >= least_s:
            pairs = zip(
                second.joules.values(), self._ahead(state, for_s).joules.values(), strict=True
            )
            if all(math.isclose(one * for_s, joules, rel_tol=1e-6) for one, joules in pairs):
                return second, for_s
            for_s /= 2
        return second, 0.0

    def deepen(self, shallow: int, deep: int) -> None:
        more = self._states[deep].wake_joules - self._states[shallow].wake_joules
        self.totals.joules["governed"] += more
        for name in self._step_names[shallow:deep]:
            self.totals.entries[name] += 1

    def finish(self, length_s: float, predicted_s: float | None) -> None:
        self.totals.periods[bisect_left(PERIOD_BUCKETS_S, length_s)] += 1
        self.totals.periods_s += length_s
        if predicted_s is not None:
            self.totals.error_joules += self._states[0].watts * abs(predicted_s - length_s)

    def _ahead(self, state: int, more_s: float) -> Totals:
        ahead = copy(self)
        ahead.totals = self._nothing()
        ahead.bill(state, self._elapsed_s + more_s)
        ahead.bill_baseline()
        return ahead.totals

    def _nothing(self) -> Totals:
        return Totals(baseline_entries=dict.fromkeys(self._step_names, 0.0))

    def _optimal(self, length_s: float) -> float:
        return min([state.watts * length_s + state.wake_joules for state in self._states])
