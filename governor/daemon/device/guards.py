"""These guards need the running daemon. They are asked once the pure ones have allowed a step.

A standing guard answers at once from what is already known. It is asked twice, the second time
just before the command. An asking guard may take time, run a program or send a command, so it is
asked only once, and only if no standing guard objects. In each list the first objection counts.
"""

import math
from collections.abc import Awaitable, Callable
from typing import TypeAlias

from governor.core.guards import NOTICE, SHORT_WAITS
from governor.core.period import Objection
from governor.core.profile import State
from governor.core.units import DAY_S
from governor.daemon.device.governed import GovernedDevice

RETRY_S = 60.0
STORE_HANGS = Objection("store", "the store is not answering", RETRY_S)
"""The stepper raises this by itself, if it cannot record a step ahead."""


StandingGuard: TypeAlias = Callable[[GovernedDevice, State], Objection | None]
AskingGuard: TypeAlias = Callable[[GovernedDevice, State], Awaitable[Objection | None]]


def _unscheduled_demand(device: GovernedDevice, state: State) -> Objection | None:
    return device.demands.objection(is_scheduled=False)


def _unread_store(device: GovernedDevice, state: State) -> Objection | None:
    if device.records.is_partial and device.driver.needs_memory:
        return Objection("store", "only the store can tell which device is meant", RETRY_S)
    may_be_spent = device.controller.profile.has_budget and device.restart.running_s < DAY_S
    if device.records.is_partial and may_be_spent:
        return Objection("store", "only the store can tell how much wear is left", RETRY_S)
    return None


def backoff(device: GovernedDevice, state: State) -> Objection | None:
    if (left_s := device.failures.step_again_s - device.driver.clock.now_s()) > 0:
        return Objection("backoff", device.failures.latest or "", left_s)
    return None


def _scheduled_demand(device: GovernedDevice, state: State) -> Objection | None:
    return device.demands.objection(is_scheduled=True)


async def _veto(device: GovernedDevice, state: State) -> Objection | None:
    why = await device.hooks.veto(state.name)
    return None if why is None else Objection("veto", why, RETRY_S)


async def _driver(device: GovernedDevice, state: State) -> Objection | None:
    return await device.driver.objection(state, device.controller.belief)


async def _notice(device: GovernedDevice, state: State) -> Objection | None:
    """This comes last, so that only a step which nothing else holds up is announced."""
    period, now_s = device.controller.period, device.driver.clock.now_s()
    if period is None or period.is_hurried:
        return None
    until_s = period.blame.delayed_until_s(now_s)
    free_s = max((until_s[each] for each in until_s if each not in SHORT_WAITS), default=-math.inf)
    left_s = free_s + device.driver.notice_s - now_s
    return Objection(NOTICE, "it first tells Prometheus", left_s) if left_s > 0 else None


STANDING_GUARDS: tuple[StandingGuard, ...] = (
    _unscheduled_demand,
    _unread_store,
    backoff,
    _scheduled_demand,
)
ASKING_GUARDS: tuple[AskingGuard, ...] = (_veto, _driver, _notice)


def standing_objection(device: GovernedDevice, state: State) -> Objection | None:
    return next(filter(None, (guard(device, state) for guard in STANDING_GUARDS)), None)


async def asking_objection(device: GovernedDevice, state: State) -> Objection | None:
    for guard in ASKING_GUARDS:
        if objection := await guard(device, state):
            return objection
    return None
