"""A SQLite file holds what was learned, the wear budgets and the history. All of this blocks.

What it holds is its tables, then the frames of changes in it, and then those in its buffer. A write
adds a frame. Once there are enough of them, and at the exit, they are folded into the tables.
"""

import json
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Self

import structlog

from governor.core.errors import GovernorError
from governor.history.periods import PeriodLog
from governor.history.uses import MOST_USES, Uses
from governor.store import changes, format
from governor.store.buffer import Buffer
from governor.store.changes import Json, Pending, Row
from governor.store.format import Fields, Learned, UnknownFormatError

log = structlog.get_logger()

HISTORY_PERIODS = 20_000
"""Each device keeps so many, which is about 1.5 MB and months of a quiet disk."""
FOLD_BYTES_A_DEVICE = 32_768
"""A disk that is read every 10 s has so many in frames after some hours."""
LOCKED_S = 3.0
"""Another program's lock is waited for so long, which is less than a step waits for its write."""
UPGRADE = "upgrade governor, or move the file away"


@dataclass
class Contents:
    """This is one device's part of a database, or of a write to it."""

    fields: Fields = field(default_factory=format.blank)
    periods: Sequence[PeriodLog] = ()
    learned: Learned = field(default_factory=dict)
    uses: Uses = field(default_factory=Uses)
    has_rows: bool = True
    """This is false if only the fields have been read."""
    quiet_s: float | None = None
    """If a write has this, it only says that nothing has happened for so long since the last."""


class CorruptError(GovernorError):
    """The file is not a store, or no longer a whole one."""


class Database:
    def __init__(self, path: Path, connection: sqlite3.Connection, buffer: Buffer | None) -> None:
        self._path, self._db, self._buffer = path, connection, buffer
        self._stamp: str | None = None
        self._buffered = b""
        self._pending: dict[str, Pending] | None = None
        self._version: Row | None = None
        """SQLite changes this whenever another process has written."""
        self._written: dict[str, Json] = {}
        """The next frame is the difference from these records."""

    @classmethod
    def open(cls, path: Path, *, create: bool, buffer: Buffer | None = None) -> Self:
        """Raise `CorruptError`, `UnknownFormatError` or `sqlite3.Error` if it cannot be used."""
        # The buffer comes first, so that a reader misses no frame that moves to the file meanwhile.
        buffers_stamp, buffered = buffer.read() if buffer else (None, b"")
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if create else 'rw'}"
        connection = sqlite3.connect(uri, timeout=LOCKED_S, uri=True, check_same_thread=False)
        connection.text_factory = bytes.decode  # Its own error would pass for a passing fault.
        database = cls(path, connection, buffer)
        try:
            with database._reading():
                database._check(create)
        except BaseException:
            database.close()
            raise
        database._buffered = buffered if buffers_stamp == database._stamp else b""
        return database

    def close(self) -> None:
        self._db.close()

    @property
    def stamp(self) -> str | None:
        """A new file has no stamp, and nor has one that only the first release has written."""
        return self._stamp

    def refuse_unknown_tables(self) -> None:
        """Call this for a file that will be removed once its known tables have been copied."""
        if unknown := _tables(self._db) - _known_columns().keys():
            raise self._unknown(f"an unknown table, {min(unknown)!r}")

    # Reading. Any damage raises `CorruptError`.

    def read(self, most_periods: int, names: Collection[str] | None = None) -> dict[str, Contents]:
        """Return every device's fields, and with `names` the rows of those alone."""
        contents = {}
        for device, fields in self.devices().items():
            contents[device] = each = Contents(fields, has_rows=names is None or device in names)
            if each.has_rows:
                unlearned = min(fields["unlearned"], format.MOST_UNLEARNED)
                each.periods = self.periods(device, max(most_periods, unlearned))
                each.learned, each.uses = self.learned(device), self.uses(device)
        self._pending = None  # A daemon has no more use for it.
        return contents

    def devices(self) -> dict[str, Fields]:
        with self._reading(), self._snapshot():
            records = self._records()
        found = {}
        for device, record in records.items():
            with self._reading(device):
                found[device] = format.decode(record)
        return found

    def learned(self, device: str) -> Learned:
        query = "SELECT owner, name, shape, doubles FROM learned WHERE device = ?"
        with self._reading(device):
            return format.decode_learned(self._db.execute(query, (device,)))

    def periods(self, device: str, most: int = HISTORY_PERIODS) -> list[PeriodLog]:
        """Return the latest periods, oldest first."""
        with self._reading(device):
            return [format.decode_period(*row) for row in self._rows("periods", device, most)]

    def uses(self, device: str, most: int = MOST_USES) -> Uses:
        """Return the latest uses, oldest first."""
        with self._reading(device):
            return format.decode_uses(self._rows("uses", device, most))

    def _records(self, names: Collection[str] | None = None) -> dict[str, Json]:
        pending = self._pending_by_device()
        texts = self._db.execute("SELECT device, saved FROM devices")
        records = {name: format.parse(text) for name, text in texts if not names or name in names}
        for name, each in pending.items():
            records[name] = each.applied_to(records.get(name, {}))
        return records

    def _rows(self, table: str, device: str, most: int) -> list[Row]:
        query = f"SELECT * FROM {table} WHERE device = ? ORDER BY number DESC LIMIT ?"
        with self._snapshot():
            pending = getattr(self._pending_by_device().get(device, Pending()), table)
            found = self._db.execute(query, (device, most)) if table in _tables(self._db) else ()
            rows: list[Row] = [row[2:] for row in found][::-1]
        return [*rows, *pending][-most:] if most else []

    @contextmanager
    def _snapshot(self) -> Iterator[None]:
        """A daemon may move frames on at any time. It waits for this, so it must be short."""
        self._db.execute("SAVEPOINT snapshot")
        try:
            if (version := self._db.execute("PRAGMA data_version").fetchone()) != self._version:
                self._version, self._pending = version, None
                self._buffered = self._buffered if self._stored_stamp() == self._stamp else b""
            yield
        finally:
            if self._db.in_transaction:  # Some errors end it.
                self._db.execute("RELEASE snapshot")

    def _pending_by_device(self) -> dict[str, Pending]:
        if self._pending is None:
            query = "SELECT stamp, frames FROM changes ORDER BY number"
            rows = self._db.execute(query).fetchall() if "changes" in _tables(self._db) else []
            if rows and rows[-1][0] != self._stored_stamp():
                rows = []  # An earlier release has written the tables since.
            frames = b"".join([*(frames for _, frames in rows), self._buffered])
            self._pending = changes.by_device(frame for _, frame in changes.unpack(frames))
        return self._pending

    def _stored_stamp(self) -> str | None:
        if "stamp" not in _tables(self._db):
            return None
        return next((stamp for (stamp,) in self._db.execute("SELECT stamp FROM stamp")), None)

    # Writing

    def buffer(self, updates: Mapping[str, Contents]) -> bool:
        """Write so that a kill loses nothing, though a power cut may. Return whether it could."""
        if not (self._buffer and self._stamp) or any(each.learned for each in updates.values()):
            return False
        records, frame = self._frame(updates)
        try:
            self._buffer.add(self._stamp, self._buffered, frame)
        except OSError:
            return False
        self._buffered, self._pending = self._buffered + frame, None
        self._written |= records
        return True

    def write(
        self,
        updates: Mapping[str, Contents],
        stamp: str | None,
        backlog: Mapping[str, Contents] | None = None,
        must_fold: bool = False,
    ) -> None:
        """Write all of it or none, with the backlog's rows first, and wait for the disk."""
        records, frame = self._frame(updates)
        frames = self._buffered + self._backlog_frame(backlog or {}, updates) + frame
        with self._db:
            self._db.execute("BEGIN")
            for statement in format.LATER_TABLES.values():
                self._db.execute(statement)
            self._add_frames(frames, stamp)
            for device, update in updates.items():
                rows = ((device, *row) for row in format.encode_learned(update.learned))
                self._db.executemany("REPLACE INTO learned VALUES (?, ?, ?, ?, ?)", rows)
            self._buffered, self._pending = b"", None
            (size,) = self._db.execute("SELECT sum(length(frames)) FROM changes").fetchone()
            if must_fold or size > FOLD_BYTES_A_DEVICE * max(len(self._written), len(updates)):
                self._fold()
        self._stamp = stamp
        self._written |= records
        if self._buffer:
            self._buffer.clear()

    def _frame(self, updates: Mapping[str, Contents]) -> tuple[dict[str, Json], bytes]:
        """Return the records as they will then be, and the frame that makes them so."""
        records, changed = {}, {}
        for device, update in updates.items():
            before = self._written.get(device)
            if update.quiet_s is None:
                records[device] = format.encode(update.fields)
                changed[device] = _change(before, records[device], update)
            else:
                changed[device] = _change({}, quiet := {"quiet_s": update.quiet_s}, update)
                if before:
                    records[device] = before | quiet
        return records, changes.pack(changed)

    def _backlog_frame(
        self, backlog: Mapping[str, Contents], updates: Mapping[str, Contents]
    ) -> bytes:
        """A crash may have come between an earlier write and the backlog's removal."""
        rows = {}
        for device, earlier in backlog.items():
            update = updates.get(device, Contents(earlier.fields))
            stored = self.periods(device, 2 * len(earlier.periods))
            periods = {each.key for each in (*stored, *update.periods)}
            uses = {use.key for use in (*self.uses(device, 2 * len(earlier.uses)), *update.uses)}
            new = Contents(
                earlier.fields,
                periods=[each for each in earlier.periods if each.key not in periods],
                uses=Uses(each for each in earlier.uses if each.key not in uses),
            )
            rows[device] = _change({}, {}, new)
        return changes.pack(rows) if rows else b""

    def _add_frames(self, frames: bytes, stamp: str | None) -> None:
        last = self._db.execute("SELECT stamp FROM changes ORDER BY number DESC").fetchone()
        if last and last[0] != self._stored_stamp():
            log.warning("dropping changes that an earlier release has passed over")
            self._db.execute("DELETE FROM changes")
        self._db.execute("REPLACE INTO stamp (rowid, stamp) VALUES (1, ?)", (stamp,))
        self._db.execute("INSERT INTO changes (stamp, frames) VALUES (?, ?)", (stamp, frames))

    def _fold(self) -> None:
        with self._reading():
            pending = self._pending_by_device()
            records = self._records(pending) if pending else {}
        for device, record in records.items():
            text = json.dumps(record, ensure_ascii=False)
            self._db.execute("REPLACE INTO devices VALUES (?, ?)", (device, text))
            self._append("periods", device, pending[device].periods, HISTORY_PERIODS)
            self._append("uses", device, pending[device].uses, MOST_USES)
        self._db.execute("DELETE FROM changes")
        self._pending = None

    def _append(self, table: str, device: str, rows: Sequence[Row], most: int) -> None:
        if not rows:
            return
        query = f"SELECT coalesce(max(number), 0) FROM {table} WHERE device = ?"
        (last,) = self._db.execute(query, (device,)).fetchone()
        self._db.executemany(
            f"INSERT INTO {table} VALUES (?, ?{', ?' * len(rows[0])})",
            ((device, number, *row) for number, row in enumerate(rows, last + 1)),
        )
        query = f"DELETE FROM {table} WHERE device = ? AND number <= ?"
        self._db.execute(query, (device, last + len(rows) - most))

    # Telling damage from a later release

    def _check(self, create: bool) -> None:
        db = self._db
        db.execute("PRAGMA cache_size = -256")
        db.execute("PRAGMA synchronous = EXTRA")  # With less, a power cut can undo the last commit.
        db.execute("PRAGMA secure_delete = FAST")  # Debian's would write each freed page again.
        # The schema is decoded, so that erased bytes in it do not pass for a later release's names.
        is_empty = not db.execute("SELECT * FROM sqlite_master").fetchall()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > format.VERSION:
            raise UnknownFormatError(f"format {version}, but this governor reads {format.VERSION}")
        if create and is_empty:
            db.executescript(format.FIRST_TABLES)
        elif version < 1 or db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise ValueError("it fails SQLite's check")
        for table, known in _known_columns().items():
            columns = _columns(db, table)
            if columns and columns != known:
                raise UnknownFormatError(f"other columns in the table {table!r}")
            if not columns and table not in format.LATER_TABLES:
                raise UnknownFormatError(f"no table {table!r}")
        self._stamp = self._stored_stamp()

    @contextmanager
    def _reading(self, device: str | None = None) -> Iterator[None]:
        try:
            yield
        except UnknownFormatError as error:
            raise self._unknown(f"{error} of {device!r}" if device else str(error)) from None
        except (sqlite3.DatabaseError, *format.DAMAGE) as error:
            is_passing = isinstance(error, sqlite3.OperationalError)
            if is_passing and getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_ERROR:
                raise  # It is full, locked or read-only, and nothing is wrong with the file.
            raise CorruptError(f"{self._path} is damaged: {error}") from None

    def _unknown(self, what: str) -> UnknownFormatError:
        return UnknownFormatError(f"{self._path} has {what}, from a later release; {UPGRADE}")


def _change(before: Json | None, record: Json, update: Contents) -> Json:
    periods = list(map(format.encode_period, update.periods))
    return changes.change(before, record, periods, list(map(format.encode_use, update.uses)))


@cache
def _known_columns() -> dict[str, list[str]]:
    with closing(format.empty_database()) as db:
        return {table: _columns(db, table) for table in sorted(_tables(db))}


def _tables(db: sqlite3.Connection) -> set[str]:
    return {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def _columns(db: sqlite3.Connection, table: str) -> list[str]:
    return [name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", (table,))]
