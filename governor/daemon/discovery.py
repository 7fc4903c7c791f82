"""Disks that the configuration does not name, to be observed."""

from collections.abc import Mapping
from contextlib import suppress

from governor.config.profiles import load_profile
from governor.core.policies import promised_policy
from governor.daemon.configuration import DeviceConfig
from governor.devices.disk.identity import locate, stable_name
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.survey import suited_profile
from governor.devices.disk.sysfs import Block, drives
from governor.devices.errors import DeviceError
from governor.devices.settings import Paths


def discover(
    paths: Paths,
    configured: Mapping[str, DeviceConfig],
    earlier: Mapping[str, DeviceConfig],
    memories: Mapping[str, dict[str, str]],
) -> dict[str, DeviceConfig]:
    """A disk found `earlier` stays while it is unplugged, so that it is reported and waited for."""

    def disks_of(name: str, device: DeviceConfig) -> set[Block]:
        with suppress(DeviceError):
            if isinstance(device.settings, DiskSettings):
                return locate(paths, device.settings.path, dict(memories.get(name, {}))).disks()
        return set()

    taken = {disk for name, device in configured.items() for disk in disks_of(name, device)}
    found = {}
    for name, device in earlier.items():
        if name not in configured and taken.isdisjoint(disks := disks_of(name, device)):
            found[name] = device
            taken |= disks
    for disk in drives(paths):
        name, path = stable_name(disk)
        if disk not in taken and name not in configured:
            settings = DiskSettings(
                kind="disk", path=path, profile=suited_profile(disk), policy=promised_policy()
            )
            found[name] = DeviceConfig(settings, load_profile(settings.profile))
    return found
