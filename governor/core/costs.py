"""The numbers that a policy decides by."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from governor.core.arrays import Floats


def surely_before_s(time_s: float) -> float:
    """Return a time in a period that stays before this one when both are added to a clock."""
    return time_s * (1 - 1e-6)


@dataclass(frozen=True, eq=False)
class Costs:
    """Watts (α) and wake-up joules (β) of states 0..k. Step j leads from state j to j + 1."""

    watts: Floats
    wake_joules: Floats
    floors_s: Floats
    """The earliest time in a period for each step."""
    refill_s: Floats
    """This is a day divided by each step's wear budget, or 0 where it has none."""

    @cached_property
    def step_watts(self) -> Floats:
        return self.watts[:-1] - self.watts[1:]

    @cached_property
    def step_joules(self) -> Floats:
        return self.wake_joules[1:] - self.wake_joules[:-1]

    @cached_property
    def steps(self) -> list[tuple[float, float]]:
        """These are each step's watts and joules as plain floats."""
        return list(zip(self.step_watts.tolist(), self.step_joules.tolist(), strict=True))

    @cached_property
    def break_even_s(self) -> Floats:
        return self.step_joules / self.step_watts

    @cached_property
    def too_short_s(self) -> float:
        """A shorter period ends before every floor, however its clock is rounded."""
        return surely_before_s(float(self.floors_s[0]))

    def optimal_joules(self, length_s: Floats | float) -> Floats:
        """The cost for one who knows each length in advance."""
        by_state = np.multiply.outer(length_s, self.watts) + self.wake_joules
        cheapest: Floats = by_state.min(axis=-1)
        return cheapest

    def plan_joules(self, plan_s: Floats, length_s: Floats | float) -> Floats:
        """The cost of taking the steps at the times along `plan_s`'s last axis."""
        end_s = np.asarray(length_s)[..., None]
        waiting = np.minimum(plan_s, end_s) @ self.step_watts
        joules: Floats = waiting + (plan_s <= end_s) @ self.step_joules + self.watts[-1] * length_s
        return joules

    def with_step_joules(self, step_joules: Floats) -> "Costs":
        """The same states at other prices. A dearer step also delays those behind it."""
        break_even_s = np.maximum.accumulate(step_joules / self.step_watts)
        wake_joules = np.concatenate(([0.0], np.cumsum(break_even_s * self.step_watts)))
        return replace(self, wake_joules=wake_joules)

    def ski_rental(self, step: int) -> "Costs":
        """One step as a two-state problem of its own."""
        return Costs(
            watts=np.array([self.step_watts[step], 0.0]),
            wake_joules=np.array([0.0, self.step_joules[step]]),
            floors_s=self.floors_s[step : step + 1],
            refill_s=self.refill_s[step : step + 1],
        )
