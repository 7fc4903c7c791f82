"""A policy's answer for a period: B(t), the expected wake-up joules committed by time t.

The last axis of every array here is time. Leading axes are free, so one object holds one
period's curve, a thousand periods', or each expert's for each of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from governor.core.arrays import Bools, Floats, Ints
from governor.core.costs import Costs


@dataclass(frozen=True, eq=False)
class Curve:
    """A prudent curve: non-decreasing, linear between its knots and flat after the last.

    The first knot is at time 0. Two knots at (all but) the same time make a jump.
    """

    costs: Costs
    times_s: Floats
    joules: Floats
    only_plan_s: Floats | None = None
    """Where it is known that every draw gives one plan, this saves searching for it."""

    @classmethod
    def from_cdfs(cls, costs: Costs, times_s: Floats, cdfs: Floats) -> Self:
        """The prudent conversion of one CDF for each step, along the second-last axis."""
        return cls(costs, times_s, committed_joules(costs, cdfs))

    @classmethod
    def of_plan(cls, costs: Costs, plan_s: Sequence[float]) -> Self:
        """The curve of which every draw gives this plan. Its times are finite and in order."""
        times_s = np.array([0.0, *plan_s]).repeat(2)[1:]
        return cls(costs, times_s, costs.wake_joules.repeat(2)[:-1], times_s[1::2])

    def __getitem__(self, period: int | Bools) -> Self:
        """Some periods' curves out of a batch. What all periods share has no such axis."""
        if self.joules.ndim == 1:
            return self
        times_s = self.times_s[period] if self.times_s.ndim > 1 else self.times_s
        return type(self)(self.costs, times_s, self.joules[period])

    def plan(self, draw: float) -> Floats:
        """The time of each step for a uniform draw in (0, 1]; infinity for never."""
        if self.only_plan_s is not None:
            return self.only_plan_s
        # Just short of 1, or rounding could keep a curve from ever reaching its top.
        levels = self.costs.wake_joules[:-1] + min(draw, 1 - 1e-12) * self.costs.step_joules
        plan_s = np.empty(len(levels))
        for step, level in enumerate(levels.tolist()):
            after = int(self.joules.searchsorted(level))
            if after in (0, len(self.joules)):
                plan_s[step] = np.inf if after else 0.0
                continue
            low, high = self.joules[after - 1 : after + 1].tolist()
            start_s, end_s = self.times_s[after - 1 : after + 1].tolist()
            is_jump = end_s - start_s <= end_s * 1e-12
            share_left = 0.0 if is_jump else (high - level) / (high - low)
            plan_s[step] = end_s - share_left * (end_s - start_s)
        return plan_s

    def at(self, time_s: Floats | float) -> Floats:
        """B at one time for each curve."""
        last = self.times_s.shape[-1] - 1
        if self.times_s.ndim == 1:
            before = self.times_s.searchsorted(time_s, side="right") - 1
        else:
            before = (self.times_s <= np.asarray(time_s)[..., None]).sum(axis=-1) - 1
        after = np.minimum(before + 1, last)
        start_s, end_s = _pick(self.times_s, before), _pick(self.times_s, after)
        low, high = _pick(self.joules, before), _pick(self.joules, after)
        share = (time_s - start_s) / np.where(after > before, end_s - start_s, np.inf)
        return low + share * (high - low)

    def cost(self, length_s: Floats | float) -> Floats:
        """Expected joules of a period: B(ℓ) + ∫ a(B(t)) dt."""
        committed, end_s = self.at(length_s), np.asarray(length_s)[..., None]
        times_s = np.minimum(self.times_s, end_s)
        watts = self._watts(np.minimum(self.joules, committed[..., None]))
        running = np.vecdot(watts[..., 1:] + watts[..., :-1], times_s[..., 1:] - times_s[..., :-1])
        joules: Floats = committed + running / 2 + watts[..., -1] * (length_s - times_s[..., -1])
        return joules

    def entries(self, length_s: Floats | float) -> Floats:
        """For each step, the probability that a period takes it."""
        beyond = self.at(length_s)[..., None] - self.costs.wake_joules[:-1]
        return np.clip(beyond / self.costs.step_joules, 0.0, 1.0)

    def accrued(self) -> Floats:
        """Joules run up by each knot. As in a metrical task system, a step down pays half."""
        watts = self._watts(self.joules)
        running = (watts[..., 1:] + watts[..., :-1]) * (np.diff(self.times_s) / 2)
        accrued = self.joules / 2
        accrued[..., 1:] += np.cumsum(running, axis=-1)
        return accrued

    def mixed(self, weights: Floats) -> Self:
        """The weighted mean over the first axis. Weights that move never bring a device back up."""
        mean = np.einsum("i...,i...->...", weights, self.joules)
        return type(self)(self.costs, self.times_s, np.maximum.accumulate(mean, axis=-1))

    def floored(self) -> Self:
        """The curve that results when no step is taken before its floor."""
        floors_s = self.costs.floors_s
        if not floors_s.any():
            return self
        extra_s = jump_knots(floors_s[floors_s > 0])
        lead = self.times_s.shape[:-1]
        times_s = np.concatenate([self.times_s, np.tile(extra_s, (*lead, 1))], axis=-1)
        joules = np.concatenate([self.joules, np.stack([self.at(t) for t in extra_s], -1)], -1)
        # Both rise with time, so sorting each by itself keeps them paired.
        times_s, joules = np.sort(times_s), np.sort(joules)
        return type(self)(self.costs, times_s, np.minimum(joules, ceiling(self.costs, times_s)))

    def _watts(self, joules: Floats) -> Floats:
        if len(self.costs.watts) == 2:  # a straight line, several times faster than np.interp
            to_go = np.maximum(self.costs.wake_joules[1] - joules, 0.0)
            watts: Floats = to_go / self.costs.break_even_s[0] + self.costs.watts[1]
            return watts
        return np.interp(joules, self.costs.wake_joules, self.costs.watts)


@dataclass(frozen=True, eq=False)
class NotPrudent:
    """The paper's ablation: each step follows its own CDF, with the same draw."""

    costs: Costs
    times_s: Floats
    steps: tuple[Curve, ...]

    @classmethod
    def from_cdfs(cls, costs: Costs, times_s: Floats, cdfs: Floats) -> Self:
        steps = (
            Curve(costs.ski_rental(step), times_s, joules * cdfs[..., step, :])
            for step, joules in enumerate(costs.step_joules)
        )
        return cls(costs, times_s, tuple(steps))

    def __getitem__(self, period: int | Bools) -> Self:
        steps = tuple(step[period] for step in self.steps)
        return replace(self, times_s=steps[0].times_s, steps=steps)

    def plan(self, draw: float) -> Floats:
        plan_s = np.concatenate([step.plan(draw) for step in self.steps])
        return np.minimum.accumulate(plan_s[::-1])[::-1]

    def cost(self, length_s: Floats | float) -> Floats:
        joules: Floats = sum(step.cost(length_s) for step in self.steps)  # type: ignore[assignment]
        return joules + float(self.costs.watts[-1]) * length_s

    def entries(self, length_s: Floats | float) -> Floats:
        return np.concatenate([step.entries(length_s) for step in self.steps], axis=-1)

    def accrued(self) -> Floats:
        floor_joules = float(self.costs.watts[-1]) * self.times_s
        return sum((step.accrued() for step in self.steps), floor_joules)

    def mixed(self, weights: Floats) -> Self:
        return self._each(lambda step: step.mixed(weights))

    def floored(self) -> Self:
        return self._each(Curve.floored)

    def _each(self, change: Callable[[Curve], Curve]) -> Self:
        return replace(self, steps=tuple(map(change, self.steps)))


AnyCurve: TypeAlias = Curve | NotPrudent


def merge_knots(*times_s: Floats) -> Floats:
    """Time 0 and these times, in order and each once."""
    # Not np.unique, whose first call loads numpy.ma: 2 MB that the daemon has no other use for.
    return np.array(sorted({0.0, *np.concatenate(times_s, axis=None).tolist()}))


def jump_knots(times_s: Floats) -> Floats:
    """Knots at and just before each time, so that a function sampled on them can jump there."""
    return np.concatenate([times_s * (1 - 1e-13), times_s])


def committed_joules(costs: Costs, cdfs: Floats) -> Floats:
    """Return B for one CDF for each step, along the second-last axis."""
    if len(costs.step_joules) == 1:  # NumPy multiplies such thin matrices very slowly.
        return cdfs[..., 0, :] * costs.step_joules
    return costs.step_joules @ cdfs


def ceiling(costs: Costs, times_s: Floats) -> Floats:
    """The most that the floors let a curve commit by each time."""
    return costs.wake_joules[costs.floors_s.searchsorted(times_s, side="right")]


def _pick(values: Floats, knot: Ints | np.intp) -> Floats:
    """One value from each curve. `knot` broadcasts against the leading axes."""
    if values.ndim == 1 or knot.ndim == 0:
        return values[..., knot]
    # This is np.take_along_axis, in a fifth of its time.
    firsts = np.arange(0, values.size, values.shape[-1]).reshape(values.shape[:-1])
    return values.take(firsts + knot)
