"""Storage is the store, and a backlog in memory for what cannot go there yet. All of it blocks.

The backlog is a database like the store, in the runtime folder, so it outlives the process. It
takes the writes that would wake the store's disk, and those that the store fails to take. It holds
all of every running device's records, but only the periods that the store lacks.

Each write leaves a new stamp in the store, and the backlog bears the stamp of the store that it
goes on from. A store with any other stamp holds something unknown, and is merged before a write.
"""

import os
import shutil
from collections.abc import Callable, Collection, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

import structlog

from governor.core.errors import GovernorError
from governor.history.device import RECENT_PERIODS
from governor.store.buffer import check_owner
from governor.store.database import HISTORY_PERIODS, Contents, CorruptError, Database
from governor.store.folder import Folder, backlog_path, buffer_of
from governor.store.records import AllRecords, Loaded

T = TypeVar("T")

log = structlog.get_logger()


class Storage:
    """Whatever goes wrong here becomes one of `problems`, and the governing goes on."""

    def __init__(self, state_folder: Path, runtime_folder: Path | None) -> None:
        self._store = Folder(state_folder, buffer_of(state_folder, runtime_folder))
        self._backlog, self.is_buffer_in_memory = None, runtime_folder is not None
        if runtime_folder:
            self._backlog = Folder(backlog_path(state_folder, runtime_folder))
        self._database: Database | None = None
        self._backlog_database: Database | None = None
        self._wanted: set[str] = set()
        """The rows of these devices are read. Of those that are gone, only the fields are."""
        self._stamp: str | None = None
        self._is_read = False
        self._damage: CorruptError | None = None
        """A write has met this, in rows that opening the store may not read."""
        self._problems: dict[Folder, str] = {}
        self.has_backlog = False
        """While there is none, a write to the backlog must bring everything."""
        self.is_behind = False
        """While it is behind, a write to the store must bring everything."""

    @property
    def problems(self) -> list[str]:
        problems = list(self._problems.values())
        if aside := self._store.set_aside:
            problems.append(
                f"the store was damaged, so its disk or card may be failing; what could be read "
                f"was kept, and the damaged file is {aside}"
            )
        return problems

    @property
    def is_open(self) -> bool:
        return self._database is not None

    @property
    def is_marked(self) -> bool:
        """A marked store promises the next run that it holds every entry."""
        return self._store.is_marked

    def start(self, names: Collection[str] = ()) -> AllRecords:
        """Raise a `GovernorError` if the store is another daemon's, or a later release's."""
        store = self._store
        with suppress(OSError):  # opening will say why
            store.lock()
        is_new, was_marked = _is_absent(store.file), store.is_marked
        records = AllRecords(self._read_backlog())
        self._wanted = {*names, *records}
        try:
            if loaded := self._open():
                records.load(loaded)
            store.check_writable()
        except GovernorError:
            self.close()
            raise
        except Exception as error:
            self._give_up_store(error)
        if is_new and not self._is_read:
            records.load(Loaded({}, is_known=True))

        if self._backlog and self.has_backlog:
            is_recorded = self._backlog.is_marked and records.is_loaded
        else:
            # A store that has not been read, but has let its marker be removed, may still tell.
            may_tell = not records.is_loaded and not store.has_marker()
            is_recorded = (was_marked or is_new) and (may_tell or not self._problems)
            self.is_behind = False
        if store.has_lost_wear or not is_recorded:
            records.doubt()
        return records

    def reopen(self) -> Loaded | None:
        """Return what the store holds, if any of that is new to this run."""
        loaded = None
        try:
            loaded = self._open()
            self._store.check_writable()
        except Exception as error:
            self._give_up_store(error)
        return loaded

    def read_rows(self, names: Collection[str]) -> Mapping[str, Contents]:
        """Return the contents of devices that have come back, or nothing if that fails."""
        try:
            found = self._read_store(lambda database: database.read(RECENT_PERIODS, names))
        except Exception as error:
            self._give_up_store(error)
            return {}
        return {name: found.get(name, Contents()) for name in names}

    def want(self, names: Collection[str]) -> None:
        """Have these devices' rows read too, if the store is read again."""
        self._wanted.update(names)

    def write_buffer(self, updates: Mapping[str, Contents]) -> bool:
        """Write these so that they outlive a kill. If that cannot be, write them to the store."""
        if self._database and not self._store.is_replaced() and self._database.buffer(updates):
            return True
        return self.write_store(updates, mark=True, flush=False)

    def write_store(
        self, updates: Mapping[str, Contents], *, mark: bool, flush: bool, fold: bool = False
    ) -> bool:
        """Write these and the backlog's rows. Return False if none of it was written."""
        store, stamp = self._store, os.urandom(8).hex()
        try:
            if self._database is None or store.is_replaced():
                raise FileNotFoundError(f"{store.file} was replaced")
            if not mark:
                store.mark(False)
            self._database.write(updates, stamp, self._backlog_periods(), fold)
        except Exception as error:
            self._give_up_store(error)
            self._damage = error if isinstance(error, CorruptError) else None
            return False
        self._stamp, self.is_behind = stamp, False
        self._problems.pop(store, None)
        self._remove_backlog()
        with suppress(OSError):  # without its marker the next run is only more careful
            store.mark(mark)
        if flush:
            store.flush()
        return True

    def write_backlog(self, updates: Mapping[str, Contents], *, fold: bool = False) -> bool:
        if (backlog := self._backlog) is None:
            return False
        self.is_behind = True
        try:
            if self.has_backlog and backlog.is_replaced():
                raise FileNotFoundError(f"{backlog.file} was removed")
            if self._backlog_database is None:
                backlog.path.mkdir(mode=0o700, parents=True, exist_ok=True)
                check_owner(backlog.path, self._store.path)
                self._backlog_database, _ = _read(backlog, lambda database: None)
            self._backlog_database.write(updates, self._stamp, must_fold=fold)
        except Exception as error:
            self.has_backlog = False
            self._close_backlog()
            self._give_up(backlog, "backlog", error)
            return False
        self.has_backlog = True
        self._problems.pop(backlog, None)
        with suppress(OSError):
            backlog.mark(self._is_read)
        return True

    def close(self) -> None:
        self._close_database()
        self._close_backlog()
        for folder in filter(None, (self._store, self._backlog)):
            folder.unlock()

    def _open(self) -> Loaded | None:
        """The store is read even if it has nothing new, since damage may be why a write failed."""
        devices = self._read_store(lambda database: database.read(RECENT_PERIODS, {*self._wanted}))
        stamp = self._database.stamp if self._database else None
        if self._is_read and stamp == self._stamp:
            return None
        is_known = stamp is not None and stamp == self._stamp
        loaded = Loaded(devices, is_known, self._store.has_lost_wear)
        self._stamp, self._is_read, self.is_behind = stamp, True, True
        return loaded

    def _read_store(self, read: Callable[[Database], T]) -> T:
        self._close_database()
        set_aside = self._store.set_aside
        damage, self._damage = self._damage, None  # If it is not mended, a write meets it again.
        if damage:
            self._store.mend(damage)
        self._database, found = _read(self._store, read)
        self.is_behind |= set_aside != self._store.set_aside
        return found

    def _read_backlog(self) -> Mapping[str, Contents]:
        if (backlog := self._backlog) is None or _is_absent(backlog.file):
            return {}
        try:
            check_owner(backlog.path, self._store.path)
            database, contents = _read(backlog, _all_of_backlog)
            self._stamp = database.stamp
            database.close()
        except Exception as error:  # it is left as it is, for a run that can read it
            self._give_up(backlog, "backlog", error)
            backlog.unlock()
            self._backlog = None
            return {}
        self.has_backlog = bool(contents)
        return contents

    def _backlog_periods(self) -> Mapping[str, Contents]:
        """The backlog is only read, since a full runtime folder has no room for a journal."""
        backlog = self._backlog
        if backlog is None or not backlog.is_locked or _is_absent(backlog.file):
            return {}
        with suppress(CorruptError), closing(Database.open(backlog.file, create=False)) as database:
            return database.read(HISTORY_PERIODS)
        return {}

    def _remove_backlog(self) -> None:
        if (backlog := self._backlog) is None:
            return
        self._close_backlog()
        if backlog.is_locked:
            shutil.rmtree(backlog.path, ignore_errors=True)
            backlog.unlock()
        self.has_backlog = False
        self._problems.pop(backlog, None)

    def _give_up_store(self, error: Exception) -> None:
        # A connection that was opened on a read-only file stays read-only, so begin anew.
        self._close_database()
        self._give_up(self._store, "store", error)

    def _give_up(self, folder: Folder, what: str, error: Exception) -> None:
        with suppress(OSError):
            folder.mark(False)
        if folder not in self._problems:
            path = str(folder.path)
            log.warning(f"governing on without the {what}", folder=path, error=str(error))
        self._problems[folder] = f"nothing is being saved in {folder.path}: {error}"

    def _close_database(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _close_backlog(self) -> None:
        if self._backlog_database:
            self._backlog_database.close()
        self._backlog_database = None


def _read(folder: Folder, read: Callable[[Database], T]) -> tuple[Database, T]:
    """Open and read a folder's database, and mend it first if either shows damage."""

    def attempt() -> tuple[Database, T]:
        database = folder.open()
        try:
            return database, read(database)
        except BaseException:
            database.close()
            raise

    try:
        return attempt()
    except CorruptError as error:
        folder.mend(error)
    return attempt()


def _all_of_backlog(database: Database) -> Mapping[str, Contents]:
    """Every period will be copied to the store, so each must be of a known shape."""
    database.refuse_unknown_tables()
    return database.read(HISTORY_PERIODS)


def _is_absent(path: Path) -> bool:
    """Return whether a file is surely absent, which is more than not to be seen."""
    try:
        os.lstat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False
