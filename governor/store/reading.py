"""Commands that run beside the daemon, or without it, read the store and its backlog here."""

import os
import sqlite3
import sys
from collections.abc import Collection
from contextlib import closing, suppress
from pathlib import Path

from governor.core.errors import GovernorError, InputError, suggest
from governor.history.device import History
from governor.history.periods import PeriodLog
from governor.store.buffer import Buffer, check_owner
from governor.store.database import HISTORY_PERIODS, Contents, CorruptError, Database
from governor.store.folder import FILE_NAME, backlog_path, buffer_of
from governor.store.records import Records
from governor.store.salvage import Salvage


def read_history(state_folder: Path, runtime_folder: Path, device: str) -> list[PeriodLog]:
    """Return a device's periods, dated as if the clock had been right all along."""
    parts = _read(state_folder, runtime_folder, HISTORY_PERIODS, [device])
    if device not in (known := dict.fromkeys(name for part in parts for name in part)):
        raise InputError(
            f"{state_folder / FILE_NAME} has no device {device!r}; {suggest(device, known)}"
        )
    found = [part[device] for part in parts if device in part]
    periods = [period for contents in found for period in contents.periods][-HISTORY_PERIODS:]
    return Records(found[-1]).history.dated(periods)


def read_histories(state_folder: Path, runtime_folder: Path) -> dict[str, History]:
    """Return each device's latest figures and all of its uses, but none of its periods."""
    found: dict[str, History] = {}
    for part in _read(state_folder, runtime_folder, 0, None):
        for name, contents in part.items():
            history = Records(contents).history
            if name in found:
                history.merge_rows(found[name])
            found[name] = history
    return found


def read_memories(state_folder: Path, runtime_folder: Path) -> dict[str, dict[str, str]]:
    """Return what each device's driver remembers, or nothing if there is no store to read."""
    memories: dict[str, dict[str, str]] = {}
    for path, buffer in _files(state_folder, runtime_folder).items():
        with (
            suppress(OSError, sqlite3.Error, GovernorError),
            closing(Database.open(path, create=False, buffer=buffer)) as database,
        ):
            for name, fields in database.devices().items():
                if not (records := Records(Contents(fields))).is_partial:
                    memories[name] = records.driver
    return memories


def _read(
    state_folder: Path, runtime_folder: Path, most_periods: int, names: Collection[str] | None
) -> list[dict[str, Contents]]:
    path, parts = state_folder / FILE_NAME, []
    try:
        for file, buffer in _files(state_folder, runtime_folder).items():
            if file.exists():
                parts.append(_read_file(file, buffer, most_periods, names))
    except (OSError, sqlite3.Error) as error:
        is_private = isinstance(error, PermissionError) or not os.access(path, os.R_OK)
        why = "it is private; run this as root or as its owner" if is_private else error
        raise GovernorError(f"{path} cannot be read: {why}") from None
    if not parts:
        raise InputError(f"there is no store at {path}; pass the daemon's --config")
    return parts


def _read_file(
    file: Path, buffer: Buffer | None, most_periods: int, names: Collection[str] | None
) -> dict[str, Contents]:
    try:
        with closing(Database.open(file, create=False, buffer=buffer)) as database:
            return database.read(most_periods, names)
    except CorruptError as error:
        with closing(Salvage(file)) as salvage:
            if not (found := dict(salvage.devices())):
                raise
        print(f"warning: {error}; this is what can be read of it", file=sys.stderr)
        return found


def _files(state_folder: Path, runtime_folder: Path) -> dict[Path, Buffer | None]:
    """Return the store with its buffer, and after it the backlog if there is one."""
    buffers = [buffer_of(state_folder, folder) for folder in (runtime_folder, None)]
    buffer = next((each for each in buffers if os.path.lexists(each.path)), None)
    files, backlog = {state_folder / FILE_NAME: buffer}, backlog_path(state_folder, runtime_folder)
    with suppress(OSError):
        check_owner(backlog, state_folder)
        if (backlog / FILE_NAME).stat().st_size:
            files[backlog / FILE_NAME] = None
    return files
