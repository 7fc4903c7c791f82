"""Devices that are asked whether they are idle: by a program, or by a user's own class."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, Protocol, TypeVar, runtime_checkable

from pydantic import Field

from governor.config.plugins import load_class
from governor.core.errors import InputError
from governor.core.profile import Profile, State
from governor.devices.driver import DeviceError, Driver, says_busy
from governor.devices.host import Host
from governor.devices.programs import run_program
from governor.devices.settings import Arguments, DeviceSettings, SettingError, check_state_names

T = TypeVar("T")


@runtime_checkable
class Device(Protocol):
    """The three methods that a device needs. None may block the event loop."""

    async def is_idle(self) -> bool:
        """Whether nobody needs the device just now. An exception counts as busy."""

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

    def device(self, name: str) -> Device:
        raise NotImplementedError


class CommandSettings(PolledSettings):
    activity: Arguments = Field(
        description="Prints `busy` or `idle` (or on/off, 1/0, true/false) and exits with 0."
    )
    enter: dict[str, Arguments] = Field(
        default={}, description="For each deeper state, its program."
    )
    wake: Arguments | None = Field(
        default=None, description="Runs when activity finds the device asleep."
    )

    def check_against(self, profile: Profile) -> None:
        check_state_names("enter", self.enter, profile)
        for name in profile.names[1:] if self.mode == "control" else ():
            if name not in self.enter:
                raise SettingError("enter", f"no program enters {name!r}; add one")

    def device(self, name: str) -> Device:
        return Commands(name, self)


class PluginSettings(PolledSettings):
    class_path: str = Field(
        alias="class",
        description="`package.module:Class`, or an entry point in `governor.devices`.",
    )
    options: dict[str, Any] = Field(default={}, description="Keyword arguments for the class.")

    def check_against(self, profile: Profile) -> None:
        try:
            self.device("")
        except InputError as error:
            raise SettingError("class", str(error)) from None

    def device(self, name: str) -> Device:
        factory = load_class(self.class_path, "governor.devices")
        try:
            device = factory(**self.options)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot create {self.class_path!r}: {error!r}") from None
        if not isinstance(device, Device):
            raise InputError(f"{self.class_path!r} needs async is_idle(), enter(state) and wake()")
        return device


class Commands:
    """A `Device` made of programs."""

    def __init__(self, name: str, settings: CommandSettings) -> None:
        self._name, self._settings = name, settings

    async def is_idle(self) -> bool:
        said = await self._run(self._settings.activity)
        if (is_busy := says_busy(said)) is None:
            raise DeviceError(f"{self._settings.activity[0]} said {said!r:.60}, not busy or idle")
        return not is_busy

    async def enter(self, state: str) -> None:
        await self._run(self._settings.enter[state], GOVERNOR_STATE=state)

    async def wake(self) -> None:
        if self._settings.wake:
            await self._run(self._settings.wake)

    async def _run(self, arguments: list[str], **variables: str) -> str:
        variables["GOVERNOR_DEVICE"] = self._name
        return await run_program(arguments, self._settings.command_timeout_s, variables)


class PolledDriver(Driver):
    keeps_state = True

    def __init__(self, host: Host, name: str, settings: PolledSettings) -> None:
        super().__init__(host)
        self._settings, self._device = settings, settings.device(name)
        # An answer given while the device is changing state would describe neither state.
        self._turn = asyncio.Lock()

    async def watch(self) -> None:
        while True:
            await self.look()
            await asyncio.sleep(self._settings.poll_interval_s)

    async def look(self) -> None:
        try:
            is_idle = await self._call(self._device.is_idle)
            self.problem = None
        except DeviceError as error:
            is_idle, self.problem = False, f"counted as busy: {error}"
            self.faults["command"] += 1
        if is_idle:
            self.idle()
        else:
            self.busy()

    async def enter(self, state: State) -> None:
        await self._call(lambda: self._device.enter(state.name))

    async def wake(self) -> None:
        await self._call(self._device.wake)

    async def release(self, asleep: bool) -> bool:
        if wakes := asleep and self._settings.wake_on_exit:
            await self.wake()
        return wakes

    async def _call(self, call: Callable[[], Awaitable[T]]) -> T:
        # The margin lets a program's own time limit strike first, with its better message.
        try:
            async with self._turn, asyncio.timeout(self._settings.command_timeout_s * 1.01 + 0.1):
                return await call()
        except DeviceError:
            raise
        except (Exception, SystemExit) as error:
            raise DeviceError(repr(error)) from error
