"""A balance says how a device stands against its promise, and why if that is not kept."""

from collections.abc import Mapping

from governor.core.ledger import Totals
from governor.core.policies.fixed import Timeouts
from governor.core.promise import FIRST_CREDIT, TRIFLE_JOULES, Credits, Promise
from governor.daemon.device.governed import GovernedDevice
from governor.export.snapshot import PromiseBalance

EARLIER = "earlier"
"""No guard explains the figures, so they come from another policy, or from an earlier release."""


def balance_of(device: GovernedDevice, now_s: float) -> PromiseBalance | None:
    controller = device.controller
    if (promise := controller.promise) is None:
        return None
    credits = promise.outcome_now().credits if controller.period else promise.credits
    excess = controller.running_excess(now_s)
    excess.add(device.records.history.calendar.excess(device.settings.account))
    can_bet = promise.can_bet(credits, controller.deepest_state)
    return PromiseBalance(
        timeout_s=promise.timeout_s,
        spin_ups=credits.spin_ups,
        joules=credits.waits * promise.wait_joules,
        can_stop_early=promise.can_stop_early(credits),
        wakes_with_group=can_bet if device.settings.terms.is_in_group else None,
        excess_joules=excess.excess_joules,
        excess_spin_ups=excess.excess_spin_ups,
        broken_by=_broken_by(device, promise, credits, excess),
    )


def _broken_by(
    device: GovernedDevice, promise: Promise, credits: Credits, excess: Totals
) -> list[str]:
    """Where the baseline is the promised timeout, this goes by the verdict's own figures."""
    baseline = device.controller.baseline
    if isinstance(baseline, Timeouts) and set(baseline.plan_s) == {promise.timeout_s}:
        total = device.records.history.calendar.days[device.settings.account].total.without_asked()
        spin_ups = total.spin_ups - total.baseline_spin_ups - FIRST_CREDIT
        joules = total.joules - total.baseline_joules - FIRST_CREDIT * promise.wait_joules
    else:
        spin_ups = sum(excess.excess_spin_ups.values()) - credits.spin_ups
        joules = sum(excess.excess_joules.values()) - credits.waits * promise.wait_joules
    reasons = (
        _reason(spin_ups, excess.excess_spin_ups),
        _reason(joules - TRIFLE_JOULES, excess.excess_joules),
    )
    return list(dict.fromkeys(filter(None, reasons)))


def _reason(beyond: float, excess: Mapping[str, float]) -> str | None:
    if beyond <= 0:
        return None
    return max(excess, key=excess.__getitem__) if 2 * sum(excess.values()) >= beyond else EARLIER
