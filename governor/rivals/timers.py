"""Each rival's timers say how it stops this machine's disks today, and how to turn that off."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple, TypeAlias

from governor.core.baseline import AfterWake
from governor.core.errors import GovernorError
from governor.devices.disk.identity import locate
from governor.devices.disk.media import has_no_spindle_here, may_spin
from governor.devices.disk.sysfs import Block, drives
from governor.devices.errors import DeviceError
from governor.devices.settings import Paths

TURNED_OFF = "Turned off by governor take-over. To undo this, run: governor hand-back"
"""This stands as a comment above whatever is changed. It has no sign that a shell would act on."""
_PATTERN = re.compile(r"[*?[]")

Command: TypeAlias = tuple[str, ...]


class CannotTurnOffError(GovernorError):
    """The message says what the owner has to do first."""


class Edit(NamedTuple):
    """An edit replaces whole lines of a file, or adds some at its end if `old` is empty."""

    file: Path
    old: str | None
    """This is None if the whole file is governor's."""
    new: str


class Taking(NamedTuple):
    """These disks are to be taken from their rivals."""

    paths: Paths
    disks: Collection[Block]
    configured: Collection[str] = ()
    """These are the paths of the disks that governor only observes, attached or not."""


class Switch(NamedTuple):
    """These commands turn a drive's own timer off and on."""

    off: Command
    on: Command


class TurnOff(NamedTuple):
    """The commands run after the edits, and those that undo them after the edits are undone."""

    description: str
    edits: Sequence[Edit]
    commands: Sequence[Command]
    undo_commands: Sequence[Command]
    unit: str = ""
    """This is the unit that the commands start and stop, if they do."""


@dataclass(frozen=True)
class Scope:
    """A scope says what a rival does with one disk."""

    timeout_s: int | None = 600
    """This is 0 for never, and None if it is not known."""
    command_type: str | None = None
    power_condition: int = 0
    doubt: str | None = None
    """This says why it may do something else."""
    is_applied: bool = True
    """This is false if the owner has asked for a timer that never takes effect."""

    @property
    def stops(self) -> bool:
        return self.is_applied and self.timeout_s != 0


@dataclass
class Timers:
    program: str
    """This is what the owner calls it, as in "hd-idle stops this disk"."""
    after_wake: AfterWake = AfterWake.STAY_AWAKE
    is_enabled: bool = True
    """This is false if its own settings tell it to do nothing."""
    is_running: bool = True
    starts_at_boot: bool = False
    default: Scope | None = None
    disks: dict[str, Scope] = field(default_factory=dict)
    """These go by a path or a shell's pattern. The first that fits a disk counts."""
    warnings: list[str] = field(default_factory=list)

    @property
    def is_drives_own(self) -> bool:
        """This is true if the drive itself counts down, as the rival has once told it to."""
        return self.after_wake is AfterWake.RESTART

    @property
    def named_paths(self) -> list[str]:
        return [path for path in self.disks if not _PATTERN.search(path)]

    def scope_of(self, disk: Block) -> Scope | None:
        return self.first_scope(lambda path: disk in disks_at(disk.paths, path))

    def scope_if_away(self, path: str) -> Scope | None:
        """A disk that is not attached may come back under any of the kernel's names."""
        return self.first_scope(
            lambda own: fnmatch(path, own) or bool(re.fullmatch(r"/dev/[^/]*[*?[][^/]*", own))
        )

    def first_scope(self, fits: Callable[[str], bool]) -> Scope | None:
        return next((scope for path, scope in self.disks.items() if fits(path)), self.default)

    def stops(self, disk: Block) -> bool:
        """Return whether it may stop that disk, now or after the next boot."""
        is_live = self.is_enabled and (self.is_running or self.starts_at_boot)
        return is_live and (scope := self.scope_of(disk)) is not None and scope.stops

    def others_stopped(self, taking: Taking) -> list[str]:
        """Return the spinning disks beside those taken that rely on it, also if they are away."""
        paths = (*self.named_paths, *taking.configured)
        named = {path: disks_at(taking.paths, path) for path in paths}
        # The owner's word outranks the guess that a disk has no spindle.
        meant = {disk for disks in named.values() for disk in disks if disk.is_said_to_rotate}
        attached = (
            disk
            for disk in drives(taking.paths)
            if disk.is_first_route and disk not in taking.disks
            if disk in meant or (may_spin(disk) and not has_no_spindle_here(disk))
        )
        away = (path for path in named if not named[path])
        return [disk.name for disk in attached if self.stops(disk)] + [
            path for path in away if (scope := self.scope_if_away(path)) and scope.stops
        ]

    def switch_of(self, disk: Block) -> Switch | None:
        """Return how to switch the timer that it sets in a drive which it stops, if it sets one."""
        return None

    def turn_off(self, taking: Taking) -> TurnOff:
        """Return how to have it leave these disks alone, and no others. Nothing is done yet."""
        raise CannotTurnOffError(f"{self.program} may stop it too; turn that off yourself first")


def disks_at(paths: Paths, pattern: str) -> set[Block]:
    """Return the attached disks that a path, or a pattern under /dev, stands for."""
    found, nodes = set(), [Path(pattern)]
    if _PATTERN.search(pattern) and pattern.startswith("/dev/"):
        inside = re.sub(r"\*+", "*", pattern.removeprefix("/dev/").lstrip("/"))
        # A container has no nodes, but the kernel's names are the same.
        nodes = [paths.dev / disk.name for disk in drives(paths) if fnmatch(disk.name, inside)]
        with suppress(OSError, ValueError):
            nodes += paths.dev.glob(inside)
    for node in nodes:
        with suppress(DeviceError, OSError, ValueError):
            found |= locate(paths, node, {}).disks()
    return found


def on_machine(paths: Paths, path: str) -> Path:
    """Return a file of the machine whose /proc this is."""
    return paths.root / path.lstrip("/")


def as_named(paths: Paths, file: Path) -> str:
    """Return a file's path as the machine's owner knows it."""
    return str("/" / file.relative_to(paths.root) if file.is_relative_to(paths.root) else file)
