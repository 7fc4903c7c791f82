"""systemd passes the gate on the way into every suspend, and the daemon makes ready for it."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.guards import standing_objection
from governor.daemon.device.runner import Runner
from governor.devices.errors import DeviceError
from governor.devices.host.driver import HostDriver
from governor.devices.host.suspends import Stage, Suspend

ANNOUNCING_S = 3.0


class Gate:
    def __init__(
        self,
        runners: Mapping[str, Runner],
        announce: Callable[[str], Awaitable[None]],
        write_store: Callable[[bool], Awaitable[object]],
    ) -> None:
        """`write_store` is told whether it must even wake the disk that the store lies on."""
        self._runners, self._announce, self._write_store = runners, announce, write_store
        self._passed: dict[str, Suspend] = {}

    async def approach(self) -> dict[str, str | None]:
        """Return why the host calls the suspend off, if it does. It never does somebody else's."""
        if not (hosts := self._hosts()):
            await self._write_store(False)
        return {device.name: await self._prepare(device, host) for device, host in hosts}

    async def leave(self) -> None:
        """The machine is back, or has not slept after all."""
        for device, host in self._hosts():
            await host.suspend_has_ended()
            if (suspend := self._passed.pop(device.name, None)) and suspend.woke_s is None:
                device.hooks.take_back("the suspend failed")
            await self._tell_others(device)

    async def _prepare(self, device: GovernedDevice, host: HostDriver) -> str | None:
        suspend = host.reach_gate()
        try:
            await host.set_alarm_for_others(suspend)
        except (DeviceError, TimeoutError) as error:
            device.log.warning("somebody else's suspend has no alarm", error=str(error))
        await self._tell_others(device)
        if _calls_off(device, host, suspend):
            return suspend.called_off
        suspend.stage = Stage.PREPARING
        await device.hooks.run_ahead(device.controller.profile.names[-1])
        # Should our own suspend end in a boot, only the store can tell of that.
        await self._write_store(suspend.is_ours)
        if _calls_off(device, host, suspend):  # Both may have taken a while.
            device.hooks.take_back("the suspend was called off")
            return suspend.called_off
        alarm_in_s = suspend.alarm_s and round(suspend.alarm_s - host.clock.now_s())
        device.log.info("suspending", is_ours=suspend.is_ours, alarm_in_s=alarm_in_s)
        self._passed[device.name], suspend.stage = suspend, Stage.GOING_DOWN
        return None

    async def _tell_others(self, device: GovernedDevice) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(ANNOUNCING_S):
                await self._announce(device.name)

    def _hosts(self) -> list[tuple[GovernedDevice, HostDriver]]:
        devices = (runner.device for runner in self._runners.values())
        return [(each, each.driver) for each in devices if isinstance(each.driver, HostDriver)]


def _calls_off(device: GovernedDevice, host: HostDriver, suspend: Suspend) -> bool:
    if suspend.is_ours and not suspend.is_trial:
        objection = standing_objection(device, device.controller.profile.states[-1])
        suspend.called_off = objection.detail if objection else host.why_not_now()
    if suspend.is_ours:
        suspend.called_off = suspend.called_off or suspend.why_too_late(host.clock.now_s())
    return suspend.called_off is not None
