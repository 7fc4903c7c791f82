"""The time of the next stop is found by a rehearsal.

The rest of the period is played on a copy of the controller, as the runner would play it if nothing
else happened. The pure guards are the copy's own, and the others say what they know in advance. So
the answer follows the real rules, and nothing is sent or changed. It ends at the stop, or at the
first objection whose end nobody can tell.
"""

import math
from collections.abc import Iterator
from itertools import islice

from governor.core.controller import Controller
from governor.core.guards import GROUP_IN_USE
from governor.core.period import Delay, Objection, Period
from governor.core.reasons import PLANNED_FOR, Reason
from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.guards import foreseen_objection
from governor.export.snapshot import NextStop

MOST_TURNS = 50
"""Keep-awake hours may go round the clock."""


def next_stop(device: GovernedDevice, host: GovernedDevice | None) -> NextStop | None:
    """Return None if there is nothing to tell. `host` is one that may suspend under the device."""
    stop = _own_stop(device)
    if not (stop and host and device.controller.period):
        return stop
    if stop.objection and stop.objection.reason == Reason.SELF_TEST:
        return stop  # The host will wait for that too.
    suspend = _own_stop(host)
    if suspend and suspend.in_s < stop.in_s:
        return NextStop(suspend.in_s, is_suspend=True)
    return stop


def _own_stop(device: GovernedDevice) -> NextStop | None:
    controller, now_s = device.controller, device.driver.reports.read_up_to_s()
    if controller.state == controller.deepest_state:
        return None
    if controller.period is None:
        hold = device.demands.objection(is_scheduled=False)
        return hold and NextStop(math.inf, hold, hold.retry_s)
    stop, last_use = _rehearse(device, now_s), device.recorder.last_use
    if stop.objection is None and (usual_s := last_use.usual_pause_s(now_s)) is not None:
        needed_s = last_use.unused_s(now_s) + stop.in_s
        if usual_s < needed_s < math.inf:
            return NextStop(math.inf, short_pauses_s=(usual_s, needed_s))
    return stop


def _rehearse(device: GovernedDevice, now_s: float) -> NextStop:
    rehearsal = device.controller.copy()
    period = rehearsal.running_period
    longest: Delay | None = None
    for at_s in islice(_turns(device, rehearsal, now_s), MOST_TURNS):
        if rehearsal.state == rehearsal.deepest_state:
            is_late = at_s > max(period.start_s + period.plan_s[-1], now_s)
            if longest and is_late and longest.objection.reason not in PLANNED_FOR:
                return NextStop(at_s - now_s, longest.objection)
            return NextStop(at_s - now_s, _group(period))
        for delay in (each for state, each in period.delays.items() if state > rehearsal.state):
            if not delay.objection.runs_out:
                return _without_end(delay, longest, at_s, now_s)
            # A notice only follows another wait, which is the one to tell of.
            is_later = longest is None or delay.until_s > longest.until_s
            if is_later and delay.objection.reason != Reason.NOTICE:
                longest = delay
    return NextStop(math.inf, longest.objection if longest else _group(period))


def _turns(device: GovernedDevice, rehearsal: Controller, now_s: float) -> Iterator[float]:
    """Try each step when it is due. Yield the time at the start, and after each try."""
    at_s, waking = now_s, device.demands.next_waking()
    yield at_s
    while step := rehearsal.next_step():
        before_s, at_s = at_s, max(step[1], at_s)
        if waking and before_s < waking.from_s <= at_s and rehearsal.belief.deepest:
            # That wake will begin another period, whose plan is not drawn yet.
            rehearsal.delay(step[0], Objection(waking.reason, waking.detail, math.inf), at_s)
        elif state := rehearsal.step(at_s):
            if objection := foreseen_objection(device, rehearsal, state, at_s):
                rehearsal.delay(state, objection, at_s)
            else:
                rehearsal.entered(state, at_s)
        yield at_s


def _without_end(delay: Delay, before: Delay | None, at_s: float, now_s: float) -> NextStop:
    """What holds it back until then comes first, unless the news is of a stop that has failed."""
    if before and now_s < before.until_s <= at_s:
        is_worth_telling = before.objection.reason not in PLANNED_FOR
        delay = before if is_worth_telling and delay.objection.reason != Reason.BACKOFF else delay
    return NextStop(math.inf, delay.objection, max(delay.until_s - now_s, 0.0))


def _group(period: Period) -> Objection | None:
    return GROUP_IN_USE if period.visit.is_in_use else None
