"""How another program stops this machine's disks today."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from governor.core.baseline import AfterWake
from governor.devices.disk.identity import locate
from governor.devices.disk.sysfs import Block
from governor.devices.errors import DeviceError
from governor.devices.settings import Paths


class NeedsShellError(ValueError):
    def __init__(self, what: str) -> None:
        super().__init__(
            f"only a shell could work out {what!r:.60}, and none is run here; "
            "write it out, or start hd-idle so that its command line can be read"
        )


@dataclass(frozen=True)
class Scope:
    """What it does with one disk."""

    timeout_s: int = 600
    """0 for never."""
    command_type: str | None = None
    power_condition: int = 0


@dataclass
class Timers:
    program: str
    after_wake: AfterWake = AfterWake.STAY_AWAKE
    is_enabled: bool = True
    default: Scope | None = None
    disks: dict[str, Scope] = field(default_factory=dict)
    """By path."""
    warnings: list[str] = field(default_factory=list)

    def scope_of(self, disk: Block) -> Scope | None:
        named = (scope for path, scope in self.disks.items() if disk in disks_at(disk.paths, path))
        return [self.default, *named][-1]


def disks_at(paths: Paths, path: str) -> set[Block]:
    """None if it is not attached."""
    with suppress(DeviceError):
        return set(locate(paths, Path(path), {}).disks())
    return set()


def on_machine(paths: Paths, path: str) -> Path:
    """A file of the machine whose /proc this is."""
    return paths.root / path.lstrip("/")
