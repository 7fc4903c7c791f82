"""The store may lie on watched disks, and a write must not wake them."""

import math
from collections.abc import Mapping

from governor.daemon.configuration import Config
from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.runner import Runner
from governor.devices.disk.diskstats import Diskstats
from governor.devices.disk.driver import DiskDriver
from governor.devices.disk.media import may_spin
from governor.devices.disk.mounts import disks_under, mount_that_hides_disks
from governor.devices.disk.sysfs import udev_folders
from governor.devices.machine import Machine
from governor.system.containers import UDEV_FLAG, is_docker

REATTACH_S = 60.0
"""A disk that is being attached anew still counts."""


class StoreDisks:
    def __init__(self, config: Config, machine: Machine, runners: Mapping[str, Runner]) -> None:
        self._folder, self._machine, self._runners = config.state_folder, machine, runners
        self._stats = machine.shared(Diskstats)
        self._layout = (self._stats.generation, self._stats.claims)
        self._names: list[str] = []
        self._seen_s = -math.inf

    def devices(self) -> list[GovernedDevice]:
        """Return the disks that hold the store, or may, and can be asleep."""
        if self._layout != (layout := (self._stats.generation, self._stats.claims)):
            self._names, self._layout = self._find(), layout
        if self._names:
            self._seen_s = self._machine.clock.now_s()
        return [self._runners[name].device for name in self._names if name in self._runners]

    def could_be_woken(self) -> bool:
        return bool(self.devices()) or self._machine.clock.now_s() - self._seen_s < REATTACH_S

    def are_busy(self) -> bool:
        return bool(devices := self.devices()) and all(map(self._is_in_use, devices))

    def _is_in_use(self, device: GovernedDevice) -> bool:
        """A look between two polls may have seen the I/O, which the second then misses."""
        driver, interval_s = device.driver, self._machine.poll_interval_s
        is_recent = driver.clock.now_s() - driver.reports.busy_s < interval_s
        return driver.reports.is_busy or (is_recent and device.is_surely_awake(interval_s))

    def _find(self) -> list[str]:
        if self._names:  # it was there until now, however long ago anybody asked
            self._seen_s = self._machine.clock.now_s()
        paths, names = self._machine.paths, []
        under = disks_under(paths, self._folder)
        is_hidden = mount_that_hides_disks(paths, self._folder) is not None
        for name, runner in self._runners.items():
            driver, is_in_control = runner.device.driver, runner.device.settings.is_in_control
            if isinstance(driver, DiskDriver) and (disk := driver.disk):
                holds_it = not disk.disks().isdisjoint(under)
                if (holds_it or is_hidden) if may_spin(disk) else (holds_it and is_in_control):
                    names.append(name)
        return names


def is_runtime_folder_apart(config: Config) -> bool:
    """Return whether a write to the runtime folder leaves the store's disk alone."""
    paths, folders = config.settings.paths, (config.runtime_folder, config.state_folder)
    runtime_disks, state_disks = (disks_under(paths, folder) for folder in folders)
    may_share = runtime_disks & state_disks or mount_that_hides_disks(paths, folders[0])
    return folders[0] != folders[1] and not may_share


def hidden_disks_warning(config: Config) -> str | None:
    """Return a warning if any disk is watched and the store's own disks cannot be told."""
    paths, folder = config.settings.paths, config.state_folder
    kinds = {device.settings.kind for device in config.devices.values()}
    is_watching = config.settings.discover or "disk" in kinds
    if not (is_watching and (mount := mount_that_hides_disks(paths, folder))):
        return None
    mend = "set paths.state to a folder outside that mount"
    if mount.filesystem == "zfs" and is_docker(paths.root) and not udev_folders(paths):
        mend = f"start the container with {UDEV_FLAG}"
    return (
        f"the store lies on {mount.filesystem} at {mount.point}, which hides its disks, so it is "
        f"written only while all watched disks are busy, and a crash loses what came since; {mend}"
    )
