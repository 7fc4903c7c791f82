"""Which of the watched disks the store lies on, and whether a write would wake them."""

import math
from collections.abc import Mapping

from governor.daemon.configuration import Config
from governor.daemon.device.runner import Runner
from governor.devices.disk.diskstats import Diskstats
from governor.devices.disk.driver import DiskDriver
from governor.devices.disk.mounts import disks_under, mount_of
from governor.devices.host import Host

REATTACH_S = 60.0
"""A disk that is being attached anew still counts."""


class StoreDisks:
    def __init__(self, config: Config, host: Host, runners: Mapping[str, Runner]) -> None:
        self._folder, self._host, self._runners = config.state_folder, host, runners
        self._stats = host.shared(Diskstats)
        self._layout = (self._stats.generation, self._stats.claims)
        self._names: list[str] = []
        self._seen_s = -math.inf

    def runners(self) -> list[Runner]:
        """Those of the disks that hold the store and can be asleep."""
        if self._layout != (layout := (self._stats.generation, self._stats.claims)):
            self._names, self._layout = self._find(), layout
        if self._names:
            self._seen_s = self._host.clock.now_s()
        return [self._runners[name] for name in self._names if name in self._runners]

    def could_be_woken(self) -> bool:
        return bool(self.runners()) or self._host.clock.now_s() - self._seen_s < REATTACH_S

    def are_busy(self) -> bool:
        return bool(runners := self.runners()) and all(map(self._is_in_use, runners))

    def _is_in_use(self, runner: Runner) -> bool:
        """A look between two polls may have seen the I/O, which the second then misses."""
        driver, interval_s = runner.driver, self._host.poll_interval_s
        is_recent = driver.now_s() - driver.busy_s < interval_s
        return driver.is_busy or (is_recent and runner.is_surely_awake(interval_s))

    def _find(self) -> list[str]:
        if self._names:  # it was there until now, however long ago anybody asked
            self._seen_s = self._host.clock.now_s()
        under = disks_under(self._host.paths, self._folder)
        return [
            name
            for name, runner in self._runners.items()
            if isinstance(runner.driver, DiskDriver)
            and (disk := runner.driver.disk)
            and not disk.disks().isdisjoint(under)
            and (disk.is_rotational or runner.is_in_control)
        ]


def is_runtime_folder_apart(config: Config) -> bool:
    """Whether a write there leaves the store's disk alone."""
    paths, folders = config.settings.paths, (config.runtime_folder, config.state_folder)
    runtime_disks, state_disks = (disks_under(paths, folder) for folder in folders)
    return folders[0] != folders[1] and runtime_disks.isdisjoint(state_disks)


def hidden_disks_warning(config: Config) -> str | None:
    """For a store whose disks cannot be told, while any disk is watched."""
    paths, folder = config.settings.paths, config.state_folder
    kinds = {device.settings.kind for device in config.devices.values()}
    mount = mount_of(paths, folder) if config.settings.discover or "disk" in kinds else None
    if mount and mount.filesystem.startswith("fuse") and not disks_under(paths, folder):
        return (
            f"the store lies on {mount.filesystem} at {mount.point}, which hides its disks, so "
            "writing it may keep one awake; set paths.state to a folder outside that mount"
        )
    return None
