"""The stepper takes one device through its steps and wakes. It sends only in control mode."""

import asyncio

from governor.core.belief import Evidence
from governor.core.period import Objection
from governor.core.reasons import Reason
from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.guards import (
    RETRY_S,
    STORE_HANGS,
    asking_objection,
    backoff,
    standing_objection,
)
from governor.devices.errors import CalledOffError, DeviceError, RefusedError


class Stepper:
    def __init__(self, device: GovernedDevice) -> None:
        self._device, self._controller, self._driver = device, device.controller, device.driver
        self._failures, self._log = device.failures, device.log
        self._is_in_control = device.settings.is_in_control

    async def step(self, state: int, due_s: float) -> float | None:
        """Ask the guards, record the wear, look once more, and send the step.

        Return the time at which the device has accepted it, if it has.
        """
        controller, driver, device = self._controller, self._driver, self._device
        target = controller.profile.states[state]
        objection = standing_objection(device, target) or await asking_objection(device, target)
        if objection or driver.reports.has_unread:
            self._delay(state, objection)
            return None

        may_have_moved, evidence = False, None
        before = controller.prepare(state, is_sent=self._is_in_control)
        try:
            if not await self._record_ahead(before.shallowest, state):
                self._delay(state, STORE_HANGS)
                return None
            async with driver.turn:
                if not await self._last_look(state):
                    return None
                may_have_moved, late_s = True, driver.clock.lateness_s(due_s)
                evidence = await driver.enter(target) if self._is_in_control else Evidence.PLAN
        except CalledOffError as error:
            may_have_moved = False
            self._log.info("the step was called off", because=str(error))
            self._delay(state, Objection(Reason.CALLED_OFF, str(error), RETRY_S))
            return None
        except DeviceError as error:
            may_have_moved = not isinstance(error, RefusedError)
            self._failures.step_failed(error, driver.clock.now_s())
            self._delay(state, backoff(device, target, 0.0))
            return None
        finally:
            device.records.note_change()
            if not may_have_moved:
                controller.withdraw(before)
            elif evidence is None:
                controller.doubt(state)

        self._failures.step_worked()
        at_s = driver.reports.read_up_to_s()
        if evidence is Evidence.DOUBT:
            controller.unconfirmed(state, at_s)
        else:
            controller.entered(state, at_s, evidence)
            self._log.debug("step", state=target.name, late_s=round(late_s, 4))
        return at_s

    async def wake(self) -> None:
        """Undo the steps, if the device may have taken any and needs telling."""
        controller, driver = self._controller, self._driver
        if not controller.belief.needs_wake:
            return
        # This much holds if the wake fails, or is cancelled, half way.
        controller.entered(0, driver.reports.read_up_to_s(), Evidence.DOUBT)
        try:
            async with driver.turn:
                await driver.wake()
        except DeviceError as error:
            self._failures.wake_failed(error, driver.clock.now_s())
            return
        self._failures.wake_worked()
        controller.obeyed_wake()
        if driver.keeps_state:
            await self._device.write_ahead()

    async def wake_ahead(self) -> None:
        """Wake a device before the activity that would wake it, or raise a `DeviceError`."""
        if self._is_in_control:
            async with self._driver.turn:
                await self._driver.wake_ahead()

    async def wake_for_group(self) -> bool:
        """Return whether the disk has surely been woken."""
        try:
            await self.wake_ahead()
        except DeviceError as error:  # The I/O that reaches it will wake it all the same.
            self._failures.note(error, is_repeat=True)
            return False
        return True

    async def release(self) -> None:
        """Leave the device fit to go on without the daemon."""
        if not self._is_in_control:
            return
        try:
            async with asyncio.timeout(self._device.settings.command_timeout_s + 1):
                if self._driver.wakes_on_exit:
                    await self.wake()
                await self._driver.release()
        except Exception as error:
            self._log.warning("the device could not be handed back", error=repr(error))

    async def _record_ahead(self, shallow: int, deep: int) -> bool:
        """Store what must outlive a kill: the wear, the credits and the need of a wake."""
        if self._driver.clock.is_catching_up:
            return True
        if self._driver.keeps_state and self._is_in_control:
            return await self._device.write_ahead()
        return await self._device.record_step(shallow, deep)

    async def _last_look(self, state: int) -> bool:
        """Return whether the step may go out. Nothing is awaited between this and the command."""
        await self._driver.look()
        self._driver.machine.notice_gap()
        # The switch may have been thrown, or the hours begun, while the others were asked.
        objection = standing_objection(self._device, self._controller.profile.states[state])
        self._delay(state, objection)
        return not (objection or self._driver.reports.has_unread)

    def _delay(self, state: int, objection: Objection | None) -> None:
        if objection:
            self._controller.delay(state, objection, self._driver.clock.now_s())
            self._log.debug("step held", reason=objection.reason, detail=objection.detail)
