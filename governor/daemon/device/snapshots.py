"""A snapshot copies a governed device into what the exporters need."""

from functools import cache, partial

from governor.core.guards import GROUP_IN_USE
from governor.daemon.device.balance import balance_of
from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.next_stop import next_stop
from governor.export.snapshot import PlannedStep, Snapshot
from governor.history.days import day_of


def take_snapshot(device: GovernedDevice, host: GovernedDevice | None) -> Snapshot:
    """`host` is one that may suspend under the device."""
    now_s = device.settle()
    controller, driver, records = device.controller, device.driver, device.records
    settings, names = device.settings, controller.profile.names
    history, calendar, account = records.history, records.history.calendar, settings.account
    step, last_use = controller.next_step(), device.recorder.last_use
    return Snapshot(
        name=device.name,
        kind=settings.kind,
        mode=settings.mode,
        policy=settings.policy,
        predictor=settings.predictor,
        baseline=settings.baseline,
        profile=controller.profile,
        is_disk=driver.has_spindle,
        host=driver.host_facts(),
        speed=driver.clock.speed,
        details=driver.details(),
        known_as=driver.known_as,
        wall_s=driver.clock.wall_s(now_s),
        activity=device.sight.activity,
        problem=device.problem,
        state=names[controller.state],
        evidence=controller.belief.evidence,
        keep_awake=records.holds.is_switch_on,
        running=device.recorder.running_period(now_s),
        plan=_plan(device),
        next_step=step and (names[step[0]], max(step[1] - now_s, 0.0)),
        next_stop=cache(partial(next_stop, device, host)),
        has_veto=bool(settings.veto),
        odds=device.learning.odds() if controller.period else None,
        promise=balance_of(device, now_s),
        bound_joules=controller.bound_joules(history.totals),
        weights=controller.policy.weights(),
        wear_left=controller.wear.left(now_s),
        totals=history.totals.copy(),
        account_joules=dict(history.account_joules[account]),
        lifetime=calendar.lifetime(account, names[-1]),
        is_lifetime_partial=records.is_partial,
        faults=dict(records.faults),
        measurements=list(driver.measurements()),
        recent=tuple(history.recent),
        wakes=history.wakes,
        wait_s=driver.wait_s,
        last_cause=last_use.cause,
        unused_s=last_use.unused_s(now_s),
        rest=device.recorder.last_day(),
        rest_by_hour=calendar.hours[account],
        timeline=history.timeline,
        days=calendar.days[account],
        today=day_of(driver.clock.local_s(now_s)),
        account=account,
        accounts=sorted(calendar.lifetimes, key=lambda a: a != records.announcement.first_account),
    )


def _plan(device: GovernedDevice) -> list[PlannedStep]:
    controller = device.controller
    if (period := controller.period) is None:
        return []
    objections = {state: delay.objection for state, delay in period.delays.items()}
    otherwise = GROUP_IN_USE if period.visit.is_in_use else None
    return [
        PlannedStep(
            controller.profile.names[state],
            period.plan_s[state - 1],
            objections.get(state, otherwise),
        )
        for state in range(controller.state + 1, controller.deepest_state + 1)
    ]
