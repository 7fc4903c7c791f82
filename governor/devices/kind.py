"""A kind of device is its settings, its driver, and what the commands may do with it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from governor.devices.driver import Context, Driver
from governor.devices.machine import Machine
from governor.devices.settings import DeviceSettings, Paths

S = TypeVar("S", bound=DeviceSettings)


class Finding(NamedTuple):
    """A finding is one line of `governor check`."""

    is_well: bool
    text: str


@dataclass(frozen=True)
class Kind(Generic[S]):
    settings: type[S]
    driver: Callable[[Machine, Context[S]], Driver]
    check: Callable[[Paths, Context[S]], Iterable[Finding]] | None = None
    """This says what a device can do and what is missing. It may raise a `DeviceError`."""
    refuse_overlap: Callable[[S, str, S], None] | None = None
    """This raises a `SettingError` if a device claims hardware that the named other one has."""
    restore: Callable[[Paths, Context[S]], None] | None = None
    """This undoes what a killed daemon did to one device in control mode."""
    restore_from_notes: Callable[[Path, str], None] | None = None
    """This does the same with no configuration, from the notes folder and this boot's ID."""
    needs_broker: bool = False
