"""These guards need the running daemon. They are asked once the pure ones have allowed a step.

A standing guard answers at once from what is already known. It is asked twice, the second time
just before the command. An asking guard may take time, run a program or send a command, so it is
asked only once, and only if no standing guard objects. In each list the first objection counts.

So that the time of the next stop can be told, a standing guard can also be asked about a moment
that lies ahead. Of the asking ones, only the driver and the notice know anything in advance.
"""

import math
from collections.abc import Awaitable, Callable
from typing import TypeAlias

from governor.core.controller import Controller
from governor.core.period import Objection, Period
from governor.core.profile import State
from governor.core.reasons import SHORT_WAITS, Reason
from governor.core.units import DAY_S
from governor.daemon.device.governed import GovernedDevice

RETRY_S = 60.0
STORE_HANGS = Objection(Reason.STORE, "the store is not answering", RETRY_S)
"""The stepper raises this by itself, if it cannot record a step ahead."""


StandingGuard: TypeAlias = Callable[[GovernedDevice, State, float], Objection | None]
AskingGuard: TypeAlias = Callable[[GovernedDevice, State], Awaitable[Objection | None]]


def _unscheduled_demand(device: GovernedDevice, state: State, ahead_s: float) -> Objection | None:
    return device.demands.objection(is_scheduled=False, ahead_s=ahead_s)


def _unread_store(device: GovernedDevice, state: State, ahead_s: float) -> Objection | None:
    if device.records.is_partial and device.driver.needs_memory:
        return Objection(Reason.STORE, "only the store can tell which device is meant", RETRY_S)
    running_s = device.restart.running_s + ahead_s
    may_be_spent = device.controller.profile.has_budget and running_s < DAY_S
    if device.records.is_partial and may_be_spent:
        return Objection(Reason.STORE, "only the store can tell how much wear is left", RETRY_S)
    return None


def backoff(device: GovernedDevice, state: State, ahead_s: float) -> Objection | None:
    if (left_s := device.failures.step_again_s - device.driver.clock.now_s() - ahead_s) > 0:
        return Objection(Reason.BACKOFF, device.failures.latest or "", left_s, runs_out=True)
    return None


def _scheduled_demand(device: GovernedDevice, state: State, ahead_s: float) -> Objection | None:
    return device.demands.objection(is_scheduled=True, ahead_s=ahead_s)


async def _veto(device: GovernedDevice, state: State) -> Objection | None:
    why = await device.hooks.veto(state.name)
    return None if why is None else Objection(Reason.VETO, why, RETRY_S)


async def _driver(device: GovernedDevice, state: State) -> Objection | None:
    return await device.driver.objection(state, device.controller.belief)


async def _notice(device: GovernedDevice, state: State) -> Objection | None:
    """This comes last, so that only a step which nothing else holds up is announced."""
    return _notice_at(device.controller.period, device.driver.notice_s, device.driver.clock.now_s())


def _notice_at(period: Period | None, notice_s: float, now_s: float) -> Objection | None:
    if period is None or period.is_hurried:
        return None
    until_s = period.blame.delayed_until_s(now_s)
    free_s = max((until_s[each] for each in until_s if each not in SHORT_WAITS), default=-math.inf)
    if (left_s := free_s + notice_s - now_s) <= 0:
        return None
    return Objection(Reason.NOTICE, "it first tells Prometheus", left_s, runs_out=True)


STANDING_GUARDS: tuple[StandingGuard, ...] = (
    _unscheduled_demand,
    _unread_store,
    backoff,
    _scheduled_demand,
)
ASKING_GUARDS: tuple[AskingGuard, ...] = (_veto, _driver, _notice)


def standing_objection(
    device: GovernedDevice, state: State, ahead_s: float = 0.0
) -> Objection | None:
    return next(filter(None, (guard(device, state, ahead_s) for guard in STANDING_GUARDS)), None)


async def asking_objection(device: GovernedDevice, state: State) -> Objection | None:
    for guard in ASKING_GUARDS:
        if objection := await guard(device, state):
            return objection
    return None


def foreseen_objection(
    device: GovernedDevice, rehearsal: Controller, state: int, at_s: float
) -> Objection | None:
    """Return what is already known to hold this step back at a later time."""
    driver, failures = device.driver, device.failures
    ahead_s = max(at_s - driver.clock.now_s(), 0.0)
    if objection := standing_objection(device, rehearsal.profile.states[state], ahead_s):
        return objection
    if failures.has_step_failed:  # It will be tried, but may well fail again.
        return Objection(Reason.BACKOFF, failures.latest or "", 0.0)
    known = driver.known_objection(ahead_s)
    return known or _notice_at(rehearsal.period, driver.notice_s, at_s)
