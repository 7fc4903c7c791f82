"""Disks that the configuration does not name, to be governed with the keys that they share."""

import math
from collections.abc import Mapping
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

from governor.config.profiles import USUAL_PROFILE
from governor.core.errors import InputError
from governor.core.units import HOUR_S
from governor.daemon.configuration import Config, DeviceConfig
from governor.devices.disk.identity import locate, stable_name
from governor.devices.disk.media import has_no_spindle_here, may_spin
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.survey import suited_profile
from governor.devices.disk.sysfs import Block, drives
from governor.devices.errors import DeviceError

WAITED_FOR_S = HOUR_S
"""Nobody has asked for a disk that was merely found, so it does not count as lost for longer."""


class Discovery:
    def __init__(self) -> None:
        self.devices: dict[str, DeviceConfig] = {}
        self._let_go_s: dict[str, float] = {}
        """Each device that is unplugged is let go at this time."""

    @property
    def due_s(self) -> float:
        """It should look again at this time, even if no disk has come or gone."""
        return min(self._let_go_s.values(), default=math.inf)

    def look(self, config: Config, memories: Mapping[str, dict[str, str]], now_s: float) -> None:
        earlier, let_go_s, self._let_go_s = self.devices, self._let_go_s, {}
        if not config.settings.discover:
            self.devices = {}
            return
        # These stay if the search fails.
        self.devices = {name: each for name, each in earlier.items() if name not in config.devices}
        self.devices = discover(config, self.devices, memories)
        for name, device in list(self.devices.items()):
            if _disks_of(config, device, memories.get(name, {})):
                continue
            if (at_s := let_go_s.get(name, now_s + WAITED_FOR_S)) <= now_s:
                del self.devices[name]
            else:
                self._let_go_s[name] = at_s


def discover(
    config: Config,
    earlier: Mapping[str, DeviceConfig],
    memories: Mapping[str, dict[str, str]],
) -> dict[str, DeviceConfig]:
    """A disk found `earlier` stays while it is unplugged, so that it is reported and waited for."""
    paths, configured = config.settings.paths, config.devices
    taken: set[Block] = set()
    for name, device in configured.items():
        taken |= _disks_of(config, device, memories.get(name, {}))
    found = {}
    for name, device in earlier.items():
        assert isinstance(device.settings, DiskSettings)
        path, disks = device.settings.path, _disks_of(config, device, memories.get(name, {}))
        if name in configured or not taken.isdisjoint(disks):
            continue
        if not _is_excluded(config, name, path, *disks):
            found[name] = _device(config, path, *disks) if disks else _in_step(config, device)
        taken |= disks
    for disk in drives(paths):
        name, path = stable_name(disk)
        is_new = disk not in taken and name not in configured and disk.is_first_route
        if is_new and not has_no_spindle_here(disk) and not _is_excluded(config, name, path, disk):
            found[name] = _device(config, path, disk)
    return found


def _disks_of(config: Config, device: DeviceConfig, memory: dict[str, str]) -> set[Block]:
    with suppress(DeviceError):
        if isinstance(device.settings, DiskSettings):
            return locate(config.settings.paths, device.settings.path, dict(memory)).disks()
    return set()


def _device(config: Config, path: Path, disk: Block) -> DeviceConfig:
    try:
        return config.discovered(path, suited_profile(disk), may_control=may_spin(disk))
    except InputError:  # the shared keys do not fit that profile, but were checked against this one
        return config.discovered(path, USUAL_PROFILE)


def _in_step(config: Config, missing: DeviceConfig) -> DeviceConfig:
    """With the shared keys as they are now, for when it comes back."""
    settings = missing.settings
    assert isinstance(settings, DiskSettings)
    with suppress(InputError):
        return config.discovered(
            settings.path, settings.profile, may_control=settings.profile != "ssd"
        )
    return missing


def _is_excluded(config: Config, name: str, path: Path, *disks: Block) -> bool:
    """By any of its names, or its model."""
    shared, names = config.settings.discover, [name, str(path)]
    for disk in disks:
        if disk.is_removable and not (isinstance(shared, dict) and shared.get("removable")):
            return True
        links = [link for kind in ("by-id", "by-path") for link in disk.links(kind)]
        names += [disk.name, f"/dev/{disk.name}", disk.read("device/model")]
        names += [
            text
            for link in links
            for text in (link.name, f"/dev/disk/{link.parent.name}/{link.name}")
        ]
    return any(fnmatch(text, pattern) for text in names for pattern in config.exclusions)
