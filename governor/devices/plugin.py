"""A plug-in device is a user's own class."""

from typing import Any

from pydantic import Field

from governor.config.plugins import load_class
from governor.core.errors import InputError
from governor.core.profile import Profile
from governor.devices.driver import Context
from governor.devices.kind import Kind
from governor.devices.machine import Machine
from governor.devices.polled import Device, PolledDriver, PolledSettings
from governor.devices.settings import SettingError


class PluginSettings(PolledSettings):
    class_path: str = Field(
        alias="class",
        description="`package.module:Class`, or an entry point in `governor.devices`.",
    )
    options: dict[str, Any] = Field(default={}, description="Keyword arguments for the class.")

    def check_against(self, profile: Profile) -> None:
        try:
            self.device()
        except InputError as error:
            raise SettingError("class", str(error)) from None

    def device(self) -> Device:
        factory = load_class(self.class_path, "governor.devices")
        try:
            device = factory(**self.options)
        except BaseException as error:
            raise InputError(f"cannot create {self.class_path!r}: {error!r}") from None
        if not isinstance(device, Device):
            raise InputError(f"{self.class_path!r} needs async is_idle(), enter(state) and wake()")
        return device


def _driver(machine: Machine, context: Context[PluginSettings]) -> PolledDriver:
    settings = context.settings
    recipe = (settings.class_path, sorted(settings.options.items()))
    return PolledDriver(machine, context, settings.device(), recipe)


PLUGIN = Kind(PluginSettings, _driver)
