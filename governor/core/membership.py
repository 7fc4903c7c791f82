"""A member of a group waits and wakes with the others, as far as its budget and promise allow.

To its controller, a group is only a reason to plan anew in mid-period, or to wake with no use.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from governor.core.controller import Controller
from governor.core.period import Period, Visit


class GroupPlan(NamedTuple):
    start_s: float
    """The plan counts from this time, at which the last of the group fell idle."""
    plan_s: Sequence[float]


def follow(controller: Controller, plan: GroupPlan | None, now_s: float) -> None:
    """Go by the group's plan from now on, or with None wait while the group is in use."""
    period, wanted_s = controller.running_period, [math.inf] * controller.deepest_state
    if plan:  # The floors count from the group's last use too.
        steps_s = map(max, plan.plan_s, controller.profile.costs.floors_s.tolist())
        wanted_s = [plan.start_s - period.start_s + at_s for at_s in steps_s]
    has_left = _has_left(period, controller.state, now_s - period.start_s)
    period.visit = Visit(wanted_s, is_in_use=plan is None, has_left=has_left)
    controller.replan(wanted_s, now_s)


def may_wake(controller: Controller, now_s: float) -> bool:
    """Return whether it may be woken for another member's use, though that may be in vain."""
    if controller.wear.is_overdrawn(now_s) or controller.running_period.visit.has_left:
        return False
    if (promise := controller.promise) is None:
        return True
    controller.settle(now_s)
    if state := controller.belief.deepest:
        is_unpaid = state > controller.presumed_state  # A failed stop may take the same credit.
        return not is_unpaid and promise.can_bet(promise.outcome_now().credits, state)
    return not promise.is_timeout_asleep  # From then on, a rival may have stopped it unseen.


def _has_left(period: Period, state: int, idle_s: float) -> bool:
    """Return whether the promise has stopped it before its group, which has not stopped since."""
    visit = period.visit
    if not (state and visit.wanted_s) or period.is_hurried:
        return visit.has_left
    was_cut_short = visit.has_left or period.plan_s[state - 1] <= idle_s
    return was_cut_short and idle_s < visit.wanted_s[state - 1]
