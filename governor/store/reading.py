"""Commands that run beside the daemon, or without it, read the store and its backlog here."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from governor.core.errors import GovernorError, InputError, suggest
from governor.history.device import History
from governor.history.periods import PeriodLog
from governor.store.database import HISTORY_PERIODS, Contents, Database
from governor.store.folder import FILE_NAME, backlog_path, check_owner
from governor.store.records import Records

T = TypeVar("T")


def read_history(state_folder: Path, runtime_folder: Path, device: str) -> list[PeriodLog]:
    parts = _read(state_folder, runtime_folder, lambda db: (db.devices(), db.periods(device)))
    if device not in (known := dict.fromkeys(name for names, _ in parts for name in names)):
        raise InputError(
            f"{state_folder / FILE_NAME} has no device {device!r}; {suggest(device, known)}"
        )
    return [period for _, periods in parts for period in periods][-HISTORY_PERIODS:]


def read_histories(state_folder: Path, runtime_folder: Path) -> dict[str, History]:
    """Return each device's latest figures and all of its uses, but none of its periods."""
    found: dict[str, History] = {}
    for part in _read(state_folder, runtime_folder, _histories):
        for name in part.keys() & found.keys():
            part[name].merge_rows(found[name])
        found |= part
    return found


def read_memories(state_folder: Path, runtime_folder: Path) -> dict[str, dict[str, str]]:
    """Return what each device's driver remembers, or nothing if there is no store to read."""
    memories: dict[str, dict[str, str]] = {}
    for path in _files(state_folder, runtime_folder):
        with (
            suppress(OSError, sqlite3.Error, GovernorError),
            closing(Database.open(path, create=False)) as database,
        ):
            for name, fields in database.devices().items():
                if not (records := Records(Contents(fields))).is_partial:
                    memories[name] = records.driver
    return memories


def _histories(database: Database) -> dict[str, History]:
    devices = database.devices()
    return {name: History(fields, (), database.uses(name)) for name, fields in devices.items()}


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
    """Return the store, and after it the backlog if there is one."""
    files, backlog = [state_folder / FILE_NAME], backlog_path(state_folder, runtime_folder)
    with suppress(OSError):
        check_owner(backlog, state_folder)
        if (backlog / FILE_NAME).stat().st_size:
            files.append(backlog / FILE_NAME)
    return files
