"""Undoes what a daemon that was killed left behind."""

import os
from collections.abc import Iterator
from pathlib import Path

from governor.core.errors import InputError
from governor.daemon.configuration import Config, Settings, load_config, load_places
from governor.devices.cpu.journal import Journal
from governor.devices.disk.commands import Drive
from governor.devices.disk.identity import locate
from governor.devices.disk.settings import DiskSettings
from governor.devices.driver import DeviceError
from governor.devices.host import Clock
from governor.store.database import read_memories
from governor.store.folder import lock_folder


def restore(path: Path | None) -> Iterator[str]:
    """Yields whatever could not be undone."""
    try:
        places = load_places(path)
    except InputError:  # broken since the daemon read it; that is reported below
        places = Config(path and path.absolute(), Settings(), {})
    lock = lock_folder(places.state_folder)
    try:
        # First, because it needs nothing more of the configuration.
        Journal(places.runtime_folder, Clock().boot_id).restore()
        memories = read_memories(places.state_folder)
        for name, device in load_config(path).devices.items():
            if isinstance(settings := device.settings, DiskSettings) and settings.mode == "control":
                try:
                    disk = locate(places.settings.paths, settings.path, memories.get(name, {}))
                    Drive(disk, settings).recover()
                except DeviceError as error:
                    yield f"{name}: {error}"
    finally:
        if lock is not None:
            os.close(lock)
