"""A SQLite file holds what was learned, the wear budgets and the history. All of this blocks."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Self

import structlog

from governor.core.arrays import Floats
from governor.core.errors import GovernorError
from governor.history.periods import PeriodLog
from governor.history.uses import MOST_USES, Use, Uses
from governor.store import format
from governor.store.format import Fields, Learned, UnknownFormatError

log = structlog.get_logger()

HISTORY_PERIODS = 20_000
"""Each device keeps so many, which is about 1.5 MB and months of a quiet disk."""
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


class CorruptError(GovernorError):
    """The file is not a store, or no longer a whole one."""


class Database:
    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self._path, self._db = path, connection

    @classmethod
    def open(cls, path: Path, *, create: bool) -> Self:
        """Raise `CorruptError`, `UnknownFormatError` or `sqlite3.Error` if it cannot be used."""
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if create else 'rw'}"
        connection = sqlite3.connect(uri, timeout=LOCKED_S, uri=True, check_same_thread=False)
        database = cls(path, connection)
        try:
            database._check(create)
        except BaseException:
            database.close()
            raise
        return database

    def _check(self, create: bool) -> None:
        path = self._path
        try:
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > format.VERSION:
                raise UnknownFormatError(
                    f"{path} has format {version}, but this governor reads up to "
                    f"{format.VERSION}; {UPGRADE}"
                )
            self._db.execute("PRAGMA cache_size = -256")
            if create and not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                self._db.executescript(format.FIRST_TABLES)
            elif version < 1 or self._db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise CorruptError(f"{path} is damaged")
            self._check_shapes()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
                raise  # It is full, locked or read-only, and nothing is wrong with the file.
            raise CorruptError(f"{path} is damaged: {error}") from None
        except (sqlite3.DatabaseError, ValueError, RecursionError) as error:
            raise CorruptError(f"{path} is damaged: {error}") from None

    def _check_shapes(self) -> None:
        for table, known in _known_columns().items():
            columns = _columns(self._db, table)
            if columns and columns != known:
                raise self._unknown(f"other columns in the table {table!r}")
            if not columns and table not in format.LATER_TABLES:
                raise self._unknown(f"no table {table!r}")
        for device, text in self._db.execute("SELECT device, saved FROM devices"):
            with self._reading(device):
                format.check(text)

    def refuse_unknown_tables(self) -> None:
        """Call this for a file that will be removed once its known tables have been copied."""
        if unknown := _tables(self._db) - _known_columns().keys():
            raise self._unknown(f"an unknown table, {min(unknown)!r}")

    def close(self) -> None:
        self._db.close()

    def devices(self) -> dict[str, Fields]:
        found = {}
        for device, text in self._db.execute("SELECT device, saved FROM devices"):
            with self._reading(device):
                found[device] = format.decode(text)
        return found

    def learned(self, device: str) -> Learned:
        learned: dict[str, dict[str, Floats]] = {}
        query = "SELECT owner, name, shape, doubles FROM learned WHERE device = ?"
        for owner, name, shape, doubles in self._db.execute(query, (device,)):
            with self._reading(device):
                learned.setdefault(owner, {})[name] = format.decode_array(shape, doubles)
        return learned

    def periods(self, device: str, most: int = HISTORY_PERIODS) -> list[PeriodLog]:
        """Return the latest periods, oldest first."""
        query = (
            "SELECT start_s, idle_s, predicted_s, steps FROM periods "
            "WHERE device = ? ORDER BY number DESC LIMIT ?"
        )
        rows = self._db.execute(query, (device, most)).fetchall()
        with self._reading(device):
            return [format.decode_period(*row) for row in reversed(rows)]

    def uses(self, device: str, most: int = MOST_USES) -> Uses:
        """Return the latest uses, oldest first."""
        if "uses" not in _tables(self._db):
            return Uses()
        query = (
            "SELECT at_s, busy_s, idle_s, was_asleep, cause FROM uses "
            "WHERE device = ? ORDER BY number DESC LIMIT ?"
        )
        rows = self._db.execute(query, (device, most)).fetchall()
        with self._reading(device):
            return Uses(format.decode_uses(reversed(rows)))

    def read(self, most_periods: int) -> dict[str, Contents]:
        """Damaged rows cost only their own part of one device's contents."""
        contents = {}
        for device, fields in self.devices().items():
            contents[device] = each = Contents(fields)
            with _unless_damaged(device, "the periods"):
                each.periods = self.periods(device, most_periods)
            with _unless_damaged(device, "what was learned"):
                each.learned = self.learned(device)
            with _unless_damaged(device, "the uses"):
                each.uses = self.uses(device)
        return contents

    def stamp(self) -> str | None:
        """A new file has no stamp, and nor has one that only the first release has written."""
        if "stamp" not in _tables(self._db):
            return None
        return next((stamp for (stamp,) in self._db.execute("SELECT stamp FROM stamp")), None)

    def write(
        self,
        updates: Mapping[str, Contents],
        stamp: str | None,
        backlog: Mapping[str, Contents] | None = None,
    ) -> None:
        """Write all of it or none, with the backlog's rows first, and wait for the disk."""
        with self._db:
            self._db.execute("BEGIN")
            for statement in format.LATER_TABLES.values():
                self._db.execute(statement)
            self._db.execute("REPLACE INTO stamp (rowid, stamp) VALUES (1, ?)", (stamp,))
            for device, earlier in (backlog or {}).items():
                self._take_in(device, earlier, updates.get(device, Contents(earlier.fields)))
            for device, update in updates.items():
                text = format.encode(update.fields)
                self._db.execute("REPLACE INTO devices VALUES (?, ?)", (device, text))
                rows = ((device, *row) for row in format.encode_learned(update.learned))
                self._db.executemany("REPLACE INTO learned VALUES (?, ?, ?, ?, ?)", rows)
                self._add_history(device, update.periods, update.uses)

    def _take_in(self, device: str, backlog: Contents, update: Contents) -> None:
        """A crash may have come between an earlier write and the backlog's removal."""
        stored = self.periods(device, 2 * len(backlog.periods))
        periods = {each.key for each in (*stored, *update.periods)}
        uses = {use.key for use in (*self.uses(device, 2 * len(backlog.uses)), *update.uses)}
        self._add_history(
            device,
            (each for each in backlog.periods if each.key not in periods),
            (each for each in backlog.uses if each.key not in uses),
        )

    def _add_history(self, device: str, periods: Iterable[PeriodLog], uses: Iterable[Use]) -> None:
        self._append("periods", device, list(map(format.encode_period, periods)), HISTORY_PERIODS)
        self._append("uses", device, list(map(format.encode_use, uses)), MOST_USES)

    def _append(
        self, table: str, device: str, rows: Sequence[tuple[object, ...]], most: int
    ) -> None:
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

    @contextmanager
    def _reading(self, device: str) -> Iterator[None]:
        try:
            yield
        except UnknownFormatError as error:
            raise self._unknown(f"{error} of {device!r}") from None

    def _unknown(self, what: str) -> UnknownFormatError:
        return UnknownFormatError(
            f"{self._path} has {what}, from a later release or from damage; {UPGRADE}"
        )


@contextmanager
def _unless_damaged(device: str, what: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        log.warning(f"{what} cannot be read", device=device, error=str(error))


@cache
def _known_columns() -> dict[str, list[str]]:
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(";".join([format.FIRST_TABLES, *format.LATER_TABLES.values()]))
        return {table: _columns(db, table) for table in sorted(_tables(db))}


def _tables(db: sqlite3.Connection) -> set[str]:
    return {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def _columns(db: sqlite3.Connection, table: str) -> list[str]:
    return [name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", (table,))]
