"""The SQLite file that holds what was learned, the wear budgets, totals and history. It blocks."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np
import structlog

from governor.core.errors import GovernorError
from governor.core.snapshot import Record
from governor.core.text import as_text
from governor.store.saved import Contents, Learned, Saved

log = structlog.get_logger()

FORMAT_VERSION = 1
HISTORY_PERIODS = 20_000
"""For each device: about 1.5 MB, and months of a quiet disk."""
LOCKED_S = 3.0
"""How long to wait for another program's lock: less than a step waits for its write."""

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


class Database:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    @classmethod
    def open(cls, path: Path, *, create: bool) -> Self:
        """Raises `CorruptError`, `GovernorError` for a newer format, or `sqlite3.Error`."""
        uri = _uri(path, "rwc" if create else "rw")
        database = cls(sqlite3.connect(uri, LOCKED_S, uri=True, check_same_thread=False))
        try:
            database._check(path, create)
        except BaseException:
            database.close()
            raise
        return database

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

    def read(self, most_periods: int) -> dict[str, Contents]:
        contents = {}
        for device, saved in self.devices().items():
            contents[device] = Contents(saved)
            try:
                contents[device].periods = self.periods(device, most_periods)
                contents[device].learned = self.learned(device)
            except (ValueError, TypeError) as error:
                log.warning("what was learned cannot be read", device=device, error=str(error))
        return contents

    def write(self, updates: Mapping[str, Contents], backlog: Path | None = None) -> None:
        """All of it or none, and on the disk when this returns. `backlog` is moved in first."""
        if backlog:
            self._db.execute("ATTACH ? AS backlog", (_uri(backlog, "rw"),))
        try:
            with self._db:
                if backlog:
                    self._move_backlog()
                for device, update in updates.items():
                    saved = _as_json(update.saved)
                    self._db.execute("REPLACE INTO main.devices VALUES (?, ?)", (device, saved))
                    rows = _learned_rows(device, update.learned)
                    self._db.executemany("REPLACE INTO main.learned VALUES (?, ?, ?, ?, ?)", rows)
                    steps = ((*each[:3], json.dumps(each.steps)) for each in update.periods)
                    self._append(device, list(steps))
        finally:
            if backlog:
                self._db.execute("DETACH backlog")

    def _move_backlog(self) -> None:
        """One transaction spans both files, so no crash can move a period twice."""
        self._db.execute("REPLACE INTO main.devices SELECT * FROM backlog.devices")
        self._db.execute("REPLACE INTO main.learned SELECT * FROM backlog.learned")
        query = (
            "SELECT start_s, idle_s, predicted_s, steps FROM backlog.periods "
            "WHERE device = ? ORDER BY number"
        )
        for (device,) in self._db.execute("SELECT device FROM backlog.devices").fetchall():
            self._append(device, self._db.execute(query, (device,)).fetchall())
        for table in ("devices", "learned", "periods"):
            self._db.execute(f"DELETE FROM backlog.{table}")

    def _append(self, device: str, rows: Sequence[tuple[object, ...]]) -> None:
        if not rows:
            return
        query = "SELECT coalesce(max(number), 0) FROM main.periods WHERE device = ?"
        (last,) = self._db.execute(query, (device,)).fetchone()
        self._db.executemany(
            "INSERT INTO main.periods VALUES (?, ?, ?, ?, ?, ?)",
            ((device, number, *row) for number, row in enumerate(rows, last + 1)),
        )
        query = "DELETE FROM main.periods WHERE device = ? AND number <= ?"
        self._db.execute(query, (device, last + len(rows) - HISTORY_PERIODS))


def _uri(path: Path, mode: str) -> str:
    return f"{path.absolute().as_uri()}?mode={mode}"


def _as_json(saved: Saved) -> str:
    """Any name and any number must go in and come out again, which pydantic's JSON refuses."""
    return as_text(json.dumps(saved.model_dump(), ensure_ascii=False))


def _learned_rows(device: str, learned: Learned) -> Iterator[tuple[str, str, str, str, bytes]]:
    for owner, memory in learned.items():
        for name, array in memory.items():
            yield device, owner, name, json.dumps(array.shape), array.astype("<f8").tobytes()
