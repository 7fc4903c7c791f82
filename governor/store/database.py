"""The SQLite file that holds what was learned, the wear budgets, totals and history. It blocks."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from governor.core.errors import GovernorError, InputError, suggest
from governor.core.snapshot import Record
from governor.store.saved import Learned, Saved

FILE_NAME = "governor.db"
FORMAT_VERSION = 1
HISTORY_PERIODS = 20_000
"""For each device: about 1.5 MB, and months of a quiet disk."""

_SCHEMA = f"""
BEGIN;
CREATE TABLE devices (device TEXT PRIMARY KEY, saved TEXT NOT NULL);
CREATE TABLE learned (
    device TEXT, owner TEXT, name TEXT, shape TEXT NOT NULL, doubles BLOB NOT NULL,
    PRIMARY KEY (device, owner, name)
);
CREATE TABLE periods (
    device TEXT, number INTEGER,
    start_s REAL NOT NULL, idle_s REAL NOT NULL, predicted_s REAL, steps TEXT NOT NULL,
    PRIMARY KEY (device, number)
) WITHOUT ROWID;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class CorruptError(GovernorError):
    """The file is not a store, or no longer a whole one."""


@dataclass
class Update:
    """One device's part of a write."""

    saved: Saved
    periods: Sequence[Record] = ()
    learned: Learned = field(default_factory=dict)


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    @classmethod
    def open(cls, path: Path, *, create: bool) -> Self:
        """Raises `CorruptError`, `GovernorError` for a newer format, or `sqlite3.Error`."""
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if create else 'rw'}"
        db = sqlite3.connect(uri, uri=True, check_same_thread=False)
        try:
            cls(db)._check(path, create)
        except BaseException:
            db.close()
            raise
        return cls(db)

    def _check(self, path: Path, create: bool) -> None:
        try:
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise GovernorError(
                    f"{path} has format {version}, but this governor reads up to "
                    f"{FORMAT_VERSION}; upgrade governor, or move the file away"
                )
            self._db.execute("PRAGMA cache_size = -256")
            if create and not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                self._db.executescript(_SCHEMA)
            elif version < 1 or self._db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise CorruptError(f"{path} is damaged")
            self.devices()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
                raise  # full, locked or read-only: nothing is wrong with the file
            raise CorruptError(f"{path} is damaged: {error}") from None
        except (sqlite3.DatabaseError, ValueError) as error:
            raise CorruptError(f"{path} is damaged: {error}") from None

    def prove_writable(self) -> None:
        self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def close(self) -> None:
        self._db.close()

    def devices(self) -> dict[str, Saved]:
        rows = self._db.execute("SELECT device, saved FROM devices")
        return {device: Saved.model_validate_json(saved) for device, saved in rows}

    def learned(self, device: str) -> Learned:
        learned: dict[str, dict[str, np.ndarray]] = {}
        query = "SELECT owner, name, shape, doubles FROM learned WHERE device = ?"
        for owner, name, shape, doubles in self._db.execute(query, (device,)):
            array = np.frombuffer(doubles, "<f8").reshape(json.loads(shape))
            learned.setdefault(owner, {})[name] = array.astype(float)
        return learned

    def periods(self, device: str, most: int = HISTORY_PERIODS) -> list[Record]:
        """The latest ones, oldest first."""
        query = (
            "SELECT start_s, idle_s, predicted_s, steps FROM periods "
            "WHERE device = ? ORDER BY number DESC LIMIT ?"
        )
        rows = self._db.execute(query, (device, most)).fetchall()
        return [
            Record(start_s, idle_s, predicted_s, list(map(tuple, json.loads(steps))))
            for start_s, idle_s, predicted_s, steps in reversed(rows)
        ]

    def write(self, updates: Mapping[str, Update]) -> None:
        """All of it or none, and on the disk when this returns."""
        with self._db:
            for device, update in updates.items():
                saved = update.saved.model_dump_json()
                self._db.execute("REPLACE INTO devices VALUES (?, ?)", (device, saved))
                rows = _learned_rows(device, update.learned)
                self._db.executemany("REPLACE INTO learned VALUES (?, ?, ?, ?, ?)", rows)
                if update.periods:
                    self._append(device, update.periods)

    def _append(self, device: str, periods: Sequence[Record]) -> None:
        query = "SELECT coalesce(max(number), 0) FROM periods WHERE device = ?"
        (last,) = self._db.execute(query, (device,)).fetchone()
        self._db.executemany(
            "INSERT INTO periods VALUES (?, ?, ?, ?, ?, ?)",
            ((device, n, *p[:3], json.dumps(p.steps)) for n, p in enumerate(periods, last + 1)),
        )
        oldest = last + len(periods) - HISTORY_PERIODS
        self._db.execute("DELETE FROM periods WHERE device = ? AND number <= ?", (device, oldest))


def read_history(folder: Path, device: str) -> list[Record]:
    """Safe while the daemon runs."""
    path = folder / FILE_NAME
    try:
        if not path.exists():
            raise InputError(f"there is no store at {path}; pass the daemon's --config")
        with closing(Store.open(path, create=False)) as store:
            if device not in (known := store.devices()):
                raise InputError(f"{path} has no device {device!r}; {suggest(device, known)}")
            return store.periods(device)
    except (OSError, sqlite3.Error) as error:
        raise GovernorError(f"{path} cannot be read: {error}") from None


def read_memories(folder: Path) -> dict[str, dict[str, str]]:
    """What each device's driver remembers; nothing if there is no store to read."""
    try:
        with closing(Store.open(folder / FILE_NAME, create=False)) as store:
            return {device: saved.driver for device, saved in store.devices().items()}
    except (OSError, sqlite3.Error, GovernorError):
        return {}


def _learned_rows(device: str, learned: Learned) -> Iterator[tuple[str, str, str, str, bytes]]:
    for owner, memory in learned.items():
        for name, array in memory.items():
            yield device, owner, name, json.dumps(array.shape), array.astype("<f8").tobytes()
