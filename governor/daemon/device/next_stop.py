"""The time of the next stop is found by a rehearsal.

The rest of the period is played on a copy of the controller, as the runner would play it if nothing
else happened. The pure guards are the copy's own, and the others say what they know in advance. So
the answer follows the real rules, and nothing is sent or changed. It ends at the stop, or at the
first objection whose end nobody can tell.
"""

import math

from governor.core.controller import Controller
from governor.core.guards import GROUP_IN_USE
from governor.core.period import Delay, Objection, Period
from governor.core.reasons import Reason
from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.guards import foreseen_objection
from governor.export.snapshot import NextStop

MOST_TURNS = 50
"""Keep-awake hours may go round the clock."""


def next_stop(device: GovernedDevice, now_s: float) -> NextStop | None:
    """Return None for a device that is in use, out of sight or asleep."""
    controller = device.controller
    if controller.period is None or controller.state == controller.deepest_state:
        return None
    rehearsal, at_s = controller.copy(), now_s
    period, waking = rehearsal.running_period, device.demands.next_waking()
    latest: Delay | None = None
    for _ in range(MOST_TURNS):
        delays = _delays_ahead(rehearsal)
        if open_ended := next((each for each in delays if not each.objection.runs_out), None):
            return _held(latest if latest and now_s < latest.until_s <= at_s else open_ended, now_s)
        latest = max([*delays, *filter(None, [latest])], key=_ends_last, default=None)
        if (step := rehearsal.next_step()) is None:
            return NextStop(math.inf, latest.objection if latest else _group(period))
        at_s = max(step[1], at_s)
        if waking and waking.from_s <= at_s and rehearsal.belief.deepest:
            # That wake will begin another period, whose plan is not drawn yet.
            return _held(Delay(waking.objection(device.demands.now()), waking.until_s), now_s)
        if waking and waking.from_s <= at_s:
            waking = None
        if not (state := rehearsal.step(at_s)):
            continue
        if objection := foreseen_objection(device, rehearsal, state, at_s):
            rehearsal.delay(state, objection, at_s)
        elif state < rehearsal.deepest_state:
            rehearsal.entered(state, at_s)
        else:
            is_late = at_s > max(period.start_s + period.plan_s[-1], now_s)
            return NextStop(
                at_s - now_s, latest.objection if latest and is_late else _group(period)
            )
    return NextStop(math.inf, latest.objection if latest else None)


def _delays_ahead(controller: Controller) -> list[Delay]:
    delays = controller.running_period.delays
    return [delay for state, delay in delays.items() if state > controller.state]


def _ends_last(delay: Delay) -> tuple[bool, float]:
    """A notice only follows another wait, which is the one to tell of."""
    return delay.objection.reason != Reason.NOTICE, delay.until_s


def _held(delay: Delay, now_s: float) -> NextStop:
    return NextStop(math.inf, delay.objection, max(delay.until_s - now_s, 0.0))


def _group(period: Period) -> Objection | None:
    return GROUP_IN_USE if period.visit.is_in_use else None
