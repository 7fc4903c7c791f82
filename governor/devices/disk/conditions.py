"""A drive's power conditions, and what a command set must be able to do with them."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, Protocol, TypeAlias

from governor.core.profile import State
from governor.devices.disk.sgio import Reply


class Condition(IntEnum):
    """Shallow to deep."""

    ACTIVE = 0
    IDLE_A = 1
    IDLE_B = 2
    IDLE_C = 3
    STANDBY_Y = 4
    STANDBY = 5
    STOPPED = 6
    """It fails every read until it is told to start."""


COMMANDS = {
    each.name.lower(): each for each in (Condition.IDLE_B, Condition.IDLE_C, Condition.STANDBY)
}

Send: TypeAlias = Callable[[bytes, int], Reply]


class Ability(NamedTuple):
    """What a drive says of a condition that it can enter, where it says anything."""

    recovery_s: float | None = None
    own_timer_s: float | None = None
    """Infinite if that timer is off."""


Abilities: TypeAlias = dict[Condition, Ability]


def condition_of(state: State) -> Condition | None:
    return COMMANDS.get(state.command or state.name)


class CommandSet(Protocol):
    """Every method blocks, and raises a `DeviceError` if the drive cannot be reached."""

    name: str

    def condition(self) -> Condition | None:
        """Where the drive is, or nothing if its answer leaves any doubt."""

    def abilities(self) -> Abilities:
        """May spin a sleeping drive up."""

    def self_test_status(self) -> int:
        """0 unless one is running; it changes as the test gets on. May spin a sleeping drive up."""

    def enter(self, condition: Condition) -> None: ...

    def start(self) -> None:
        """Spin the drive up, and return once it is ready."""

    def hand_back(self) -> None:
        """Let the drive's own timers run again, without waking it."""
