"""What makes a kind of device."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from governor.devices.driver import Context, Driver
from governor.devices.host import Host
from governor.devices.settings import DeviceSettings, Paths

S = TypeVar("S", bound=DeviceSettings)


class Finding(NamedTuple):
    """A line of `governor check`."""

    is_well: bool
    text: str


@dataclass(frozen=True)
class Kind(Generic[S]):
    settings: type[S]
    driver: Callable[[Host, Context[S]], Driver]
    check: Callable[[Paths, Context[S]], Iterable[Finding]] | None = None
    """What a device can do, and what is missing. It may raise a `DeviceError`."""
    refuse_overlap: Callable[[S, str, S], None] | None = None
    """Raises a `SettingError` if a device claims hardware that the named other one has."""
    restore: Callable[[Paths, Context[S]], None] | None = None
    """Undoes what a killed daemon did to one device in control mode."""
    restore_from_notes: Callable[[Path, str], None] | None = None
    """The same without any configuration, from the notes folder and this boot's ID."""
    needs_broker: bool = False
