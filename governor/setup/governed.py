"""A command that has no daemon's view works out which devices a configuration governs."""

from contextlib import suppress
from typing import Any

from governor.daemon.configuration import Config
from governor.daemon.discovery import discover
from governor.devices.disk.identity import locate, stable_name
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block
from governor.devices.errors import DeviceError
from governor.store.reading import read_memories


class Governed:
    def __init__(self, config: Config) -> None:
        self._paths, shared = config.settings.paths, config.settings.discover
        self.memories = read_memories(config.state_folder, config.runtime_folder)
        self.devices = config.devices | (discover(config, {}, self.memories) if shared else {})
        self.controls_by_default = isinstance(shared, dict) and shared.get("mode") == "control"
        """This is true if a disk with no table of its own is in control."""

    def locate(self, name: str) -> Block | None:
        """Return None for what is no disk, and raise a `DeviceError` for one that is away."""
        settings = self.devices[name].settings
        if not isinstance(settings, DiskSettings):
            return None
        return locate(self._paths, settings.path, dict(self.memories.get(name, {})))

    def disk_of(self, name: str) -> Block | None:
        with suppress(DeviceError):
            return self.locate(name)
        return None

    def path_of(self, name: str) -> str | None:
        """Return the steadiest path to a disk, or None for the host."""
        if not isinstance(settings := self.devices[name].settings, DiskSettings):
            return None
        return str(stable_name(disk)[1] if (disk := self.disk_of(name)) else settings.path)

    def keys_of(self, name: str) -> dict[str, Any]:
        """Return the keys that a disk which was merely found needs in a table of its own."""
        return self.devices[name].settings.model_dump(mode="json", exclude_unset=True)
