"""A command device is made of programs: one that tells its activity, and one for each move."""

from collections.abc import Iterator

from pydantic import Field

from governor.core.profile import Profile
from governor.devices.driver import Context, says_busy
from governor.devices.errors import DeviceError
from governor.devices.kind import Kind
from governor.devices.machine import Machine
from governor.devices.polled import PolledDriver, PolledSettings
from governor.devices.programs import run_program
from governor.devices.settings import Arguments, SettingError, check_state_names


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
        for name in profile.names[1:] if self.is_in_control else ():
            if name not in self.enter:
                raise SettingError("enter", f"no program enters {name!r}; add one")

    def programs(self) -> Iterator[list[str]]:
        yield from super().programs()
        yield from filter(None, (self.activity, self.wake, *self.enter.values()))


class Programs:
    """This `Device` runs a program for each of its methods."""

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


def _driver(machine: Machine, context: Context[CommandSettings]) -> PolledDriver:
    device = Programs(context.name, context.settings)
    return PolledDriver(machine, context, device, sorted(context.settings.enter.values()))


COMMAND = Kind(CommandSettings, _driver)
