"""Undoes what a daemon that was killed left behind."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from governor.core.errors import InputError
from governor.daemon.configuration import Config, Settings, load_config, load_places
from governor.daemon.discovery import discover
from governor.devices.driver import Context
from governor.devices.errors import DeviceError
from governor.devices.kinds import restore_from_notes
from governor.store.folder import Folder
from governor.store.reading import read_memories
from governor.system.clock import Clock


def restore(path: Path | None) -> Iterator[str]:
    """Yields whatever could not be undone."""
    try:
        places = load_places(path)
    except InputError:  # broken since the daemon read it; that is reported below
        places = Config(path and path.absolute(), Settings(), {})
    folder = Folder(places.state_folder)
    with suppress(OSError):
        folder.lock()
    try:
        # First, because it needs nothing more of the configuration.
        restore_from_notes(places.notes_folder, Clock().boot_id)
        memories = read_memories(places.state_folder, places.runtime_folder)
        config = load_config(path, with_secrets=False)
        found = discover(config, {}, memories) if config.settings.discover else {}
        for name, device in (config.devices | found).items():
            if device.kind.restore and device.settings.is_in_control:
                context = Context(name, device.settings, device.profile, memories.get(name, {}))
                try:
                    device.kind.restore(places.settings.paths, context)
                except DeviceError as error:
                    yield f"{name}: {error}"
    finally:
        folder.unlock()
