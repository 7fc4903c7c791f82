"""A guard delays or refuses a step, and gives its reason. Guards outrank every policy.

These are the pure ones, which need no clock and no device, so that a replay can run them too. The
daemon adds two more lists, in `daemon/device/guards.py`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from governor.core.period import Objection, Period
from governor.core.profile import Profile
from governor.core.promise import Promise
from governor.core.reasons import Reason
from governor.core.units import show_duration
from governor.core.wear import WearBudget

WOKEN_PAUSE_S = 60.0
"""Whatever woke a device with no activity is given at least this long to finish."""


class DueStep(NamedTuple):
    """The plan wants this step now. A pure guard knows nothing else."""

    from_state: int
    to_state: int
    now_s: float
    period: Period
    profile: Profile
    wear: WearBudget
    promise: Promise | None


PureGuard: TypeAlias = Callable[[DueStep], Objection | None]


def _floor(step: DueStep) -> Objection | None:
    floor_s = float(step.profile.costs.floors_s[step.to_state - 1])
    if (left_s := step.period.start_s + floor_s - step.now_s) <= 0:
        return None
    detail = f"it never sleeps within {show_duration(floor_s)} of a use"
    return Objection(Reason.FLOOR, detail, left_s, runs_out=True)


def _promise(step: DueStep) -> Objection | None:
    promise, period = step.promise, step.period
    if promise is None or period.is_hurried:
        return None
    idle_s, free_s = step.now_s - period.start_s, promise.free_s[step.to_state - 1]
    if step.now_s >= period.start_s + free_s:  # The subtraction may have rounded down.
        idle_s = max(idle_s, free_s)
    if (shortfall := promise.shortfall(step.from_state, step.to_state, idle_s)) is None:
        return None
    timeout = show_duration(promise.timeout_s)
    detail = f"a stop could cost more {shortfall.credit} than a timeout of {timeout} would"
    return Objection(Reason.PROMISE, detail, shortfall.wait_s, runs_out=True)


def _rationing(step: DueStep) -> Objection | None:
    period = step.period
    left_s = period.start_s + period.rationed_s - step.now_s
    if left_s <= 0 or step.to_state < len(period.plan_s) or period.is_hurried:
        return None
    detail = "its wear budget is low, and is saved for longer pauses"
    return Objection(Reason.WEAR_BUDGET, detail, left_s, runs_out=True)


def _wear_budget(step: DueStep) -> Objection | None:
    if (wait_s := step.wear.wait_s(step.to_state - 1, step.now_s)) is None:
        return None
    state = step.profile.states[step.to_state]
    which = "" if state is step.profile.states[-1] else f" for {state.name}"
    budget = f"its wear budget of {state.max_entries_per_day:g} a day{which}"
    if wait_s == math.inf:
        detail = f"its wear budget{which} is set to 0"
    elif step.wear.is_unknown(step.now_s):
        detail = f"the record of {budget} was lost"
    else:
        detail = f"{budget} is spent"
    return Objection(Reason.WEAR_BUDGET, detail, wait_s, runs_out=True)


PURE_GUARDS: tuple[PureGuard, ...] = (_floor, _promise, _rationing, _wear_budget)
"""The first to object gives the reason."""


# The controller raises these by itself, when it learns what has become of a step.

UNCONFIRMED = Objection(
    Reason.UNCONFIRMED, "a stop was sent, but the drive does not confirm it", math.inf
)

GROUP_IN_USE = Objection(Reason.GROUP, "its array is in use", math.inf)
"""This one is only shown. The wait is part of the plan, since a promise has to pay for it."""


def pause_after_waking(profile: Profile, woken_from: int) -> Objection:
    floor_s = float(profile.costs.floors_s[woken_from - 1])
    detail = "something has just woken it without using it"
    return Objection(Reason.WOKEN, detail, max(floor_s, WOKEN_PAUSE_S), runs_out=True)
