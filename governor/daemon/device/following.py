"""A disk follows its group: it wakes and waits while another member is used, if it may."""

import asyncio

from governor.core import membership
from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.stepper import Stepper
from governor.daemon.groups import Member
from governor.devices.reports import GroupIdle, GroupUsed


class Following:
    """Its runner calls it, in the runner's own task. Outside a period the group means nothing."""

    def __init__(self, device: GovernedDevice, member: Member, stepper: Stepper) -> None:
        self._device, self._member, self._stepper = device, member, stepper
        self._controller, self._recorder = device.controller, device.recorder
        self._reports = device.driver.reports

    def began(self, at_s: float) -> None:
        self._follow(at_s)
        self._member.tell_others_if_idle()

    async def handle(self, report: GroupUsed | GroupIdle) -> None:
        if isinstance(report, GroupIdle):
            if self._is_waiting:
                self._follow(report.at_s)
        elif self._controller.period and not self._reports.has_unread_use:
            membership.follow(self._controller, None, report.at_s)
            await self._join_use(report.at_s)

    async def found_asleep(self, at_s: float) -> None:
        if self._is_waiting:
            await self._join_use(at_s)

    @property
    def _is_waiting(self) -> bool:
        return (period := self._controller.period) is not None and period.visit.is_in_use

    def _follow(self, at_s: float) -> None:
        if period := self._controller.period:
            membership.follow(self._controller, plan := self._member.plan_for(period), at_s)
            if plan:
                self._recorder.group_fell_idle(plan.start_s)

    async def _join_use(self, at_s: float) -> None:
        if (use := self._member.others_use) is None:
            return
        async with asyncio.TaskGroup() as tasks:  # The wake must not wait for the cause.
            search = tasks.create_task(use.finder.cause_of_use())
            slept_in = await self._wake(at_s + use.wake_after_s)
        cause = search.result()
        if not self._controller.belief.deepest:  # A use that it sleeps through is none of its own.
            await self._recorder.used(at_s, cause and cause._replace(is_of_group=True))
        if slept_in:
            self._recorder.woke(at_s, slept_in, cause and str(cause))
            await self._device.write_ahead()  # A kill must not give the bet's credit back.

    async def _wake(self, turn_s: float) -> int:
        """Wake the disk in its turn if its promise allows, and return the state it has left."""
        controller, driver = self._controller, self._device.driver
        if self._member.may_be_stopped and not controller.belief.deepest:
            # A rival or its own timer may have stopped it, and that wake must be charged too.
            await driver.probe(controller.belief)
            if self._reports.has_unread_state:
                return 0
        if self._member.may_be_stopped:
            await asyncio.sleep(turn_s - driver.clock.now_s())
        if self._reports.has_unread_use:
            return 0
        at_s, slept_in = self._reports.read_up_to_s(), controller.presumed_state
        if not membership.may_wake(controller, at_s):
            return 0
        if controller.belief.deepest:
            controller.woken_on_a_bet(at_s)
            membership.follow(controller, None, at_s)
            self._recorder.found(at_s)
        if not self._member.may_be_stopped or await self._stepper.wake_for_group():
            controller.obeyed_wake()
        return slept_in
