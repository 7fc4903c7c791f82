"""The store and its backlog, for commands that run beside the daemon or without it."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from governor.core.errors import GovernorError, InputError, suggest
from governor.core.snapshot import Record
from governor.store.database import HISTORY_PERIODS, Database
from governor.store.folder import FILE_NAME, backlog_path, check_owner
from governor.store.saved import Contents

T = TypeVar("T")


def read_history(state_folder: Path, runtime_folder: Path, device: str) -> list[Record]:
    parts = _read(state_folder, runtime_folder, lambda db: (db.devices(), db.periods(device)))
    if device not in (known := dict.fromkeys(name for names, _ in parts for name in names)):
        raise InputError(
            f"{state_folder / FILE_NAME} has no device {device!r}; {suggest(device, known)}"
        )
    return [period for _, periods in parts for period in periods][-HISTORY_PERIODS:]


def read_uses(state_folder: Path, runtime_folder: Path) -> dict[str, Contents]:
    """With the latest of what else is saved, but no periods and nothing learned."""
    found: dict[str, Contents] = {}
    for part in _read(
        state_folder,
        runtime_folder,
        lambda db: [(n, s, db.uses(n)) for n, s in db.devices().items()],
    ):
        for name, saved, uses in part:
            found[name] = Contents(
                saved, uses=found[name].uses.followed_by(uses) if name in found else uses
            )
    return found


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


def _read(state_folder: Path, runtime_folder: Path, read: Callable[[Database], T]) -> list[T]:
    path, parts = state_folder / FILE_NAME, []
    try:
        for file in filter(Path.exists, _files(state_folder, runtime_folder)):
            with closing(Database.open(file, create=False)) as database:
                parts.append(read(database))
    except (OSError, sqlite3.Error, ValueError, TypeError) as error:
        raise GovernorError(f"{path} cannot be read: {error}") from None
    if not parts:
        raise InputError(f"there is no store at {path}; pass the daemon's --config")
    return parts


def _files(state_folder: Path, runtime_folder: Path) -> list[Path]:
    """Oldest first."""
    files, backlog = [state_folder / FILE_NAME], backlog_path(state_folder, runtime_folder)
    with suppress(OSError):
        check_owner(backlog, state_folder)
        if (backlog / FILE_NAME).stat().st_size:
            files.append(backlog / FILE_NAME)
    return files
