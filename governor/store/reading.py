"""The store and its backlog, for commands that run beside the daemon or without it."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from governor.core.errors import GovernorError, InputError, suggest
from governor.core.snapshot import Record
from governor.store.database import HISTORY_PERIODS, Database
from governor.store.folder import FILE_NAME, backlog_path, check_owner


def read_history(state_folder: Path, runtime_folder: Path, device: str) -> list[Record]:
    periods: list[Record] = []
    known: list[str] = []
    path = state_folder / FILE_NAME
    try:
        if not (files := [each for each in _files(state_folder, runtime_folder) if each.exists()]):
            raise InputError(f"there is no store at {path}; pass the daemon's --config")
        for each in files:
            with closing(Database.open(each, create=False)) as database:
                known += database.devices()
                periods += database.periods(device)
    except (OSError, sqlite3.Error) as error:
        raise GovernorError(f"{path} cannot be read: {error}") from None
    if device not in known:
        mend = suggest(device, dict.fromkeys(known))
        raise InputError(f"{path} has no device {device!r}; {mend}")
    return periods[-HISTORY_PERIODS:]


def read_memories(state_folder: Path, runtime_folder: Path) -> dict[str, dict[str, str]]:
    """What each device's driver remembers; nothing where there is no store to read."""
    memories: dict[str, dict[str, str]] = {}
    for path in _files(state_folder, runtime_folder):
        with (
            suppress(OSError, sqlite3.Error, GovernorError),
            closing(Database.open(path, create=False)) as database,
        ):
            whole = ((n, saved) for n, saved in database.devices().items() if not saved.is_partial)
            memories |= {name: saved.driver for name, saved in whole}
    return memories


def _files(state_folder: Path, runtime_folder: Path) -> list[Path]:
    """Oldest first."""
    files, backlog = [state_folder / FILE_NAME], backlog_path(state_folder, runtime_folder)
    with suppress(OSError):
        check_owner(backlog, state_folder)
        if (backlog / FILE_NAME).stat().st_size:
            files.append(backlog / FILE_NAME)
    return files
