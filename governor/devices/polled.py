"""Some devices have to be asked whether they are idle."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar, runtime_checkable

from pydantic import Field

from governor.core.belief import Evidence
from governor.core.profile import State
from governor.devices.driver import Context, Driver
from governor.devices.errors import DeviceError
from governor.devices.machine import Machine
from governor.devices.settings import DeviceSettings
from governor.system.tasks import cancellable

T = TypeVar("T")


@runtime_checkable
class Device(Protocol):
    """A device needs these three methods. None may block the event loop."""

    async def is_idle(self) -> bool:
        """Return whether nobody needs the device just now. An exception counts as busy."""

    async def enter(self, state: str) -> None:
        """Put the device in the state of this name, or raise."""

    async def wake(self) -> None:
        """Bring the device back to its first state."""


class PolledSettings(DeviceSettings):
    poll_interval_s: float = Field(
        default=5, ge=0.01, description="How often to ask about activity."
    )
    wake_on_exit: bool = Field(
        default=True, description="Wake the device when the daemon stops, since nothing else will."
    )


class PolledDriver(Driver):
    keeps_state = True

    def __init__(
        self, machine: Machine, context: Context[PolledSettings], device: Device, recipe: object
    ) -> None:
        """`recipe` is whatever in the settings tells this device from others."""
        super().__init__(machine, context)
        self._settings, self._device = context.settings, device
        self.wakes_on_exit = context.settings.wake_on_exit
        # Hashed, because arguments and options may hold a secret.
        self.hardware = hashlib.sha256(ascii(recipe).encode()).hexdigest()[:16]

    async def keep_asking(self) -> None:
        while True:
            # An answer given while the device is changing state would describe neither state.
            async with self.turn:
                await self.look()
            await asyncio.sleep(self._settings.poll_interval_s)

    async def look(self) -> None:
        try:
            is_idle = await self._call(self._is_idle)
            self.problem = None
        except DeviceError as error:
            is_idle, self.problem = False, f"counted as busy: {error}"
            self.faults["command"] += 1
        if is_idle:
            self.reports.idle()
        else:
            self.reports.busy()

    async def enter(self, state: State) -> Evidence:
        await self._call(lambda: self._device.enter(state.name))
        return Evidence.COMMAND

    async def wake(self) -> None:
        await self._call(self._device.wake)

    async def _is_idle(self) -> bool:
        return bool(await self._device.is_idle())

    async def _call(self, call: Callable[[], Awaitable[T]]) -> T:
        """Whatever a user's code raises is a `DeviceError`, unless this task is being stopped."""
        with cancellable():
            try:
                # The margin lets a program's own time limit strike first, with its better message.
                async with asyncio.timeout(self._settings.command_timeout_s * 1.01 + 0.1):
                    return await call()
            except (DeviceError, GeneratorExit):
                raise
            except BaseException as error:
                raise DeviceError(repr(error)) from error
