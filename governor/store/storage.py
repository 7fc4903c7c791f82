"""The store, and the backlog in memory for what cannot go there yet. All of it blocks.

The backlog is a database like the store, in the runtime folder, so it outlives the process. It
takes the writes that would wake the store's disk, and those that the store fails to take.
"""

import os
import shutil
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path

import structlog

from governor.core.errors import GovernorError
from governor.store.database import Database
from governor.store.folder import Folder, backlog_path, check_owner
from governor.store.records import RECENT_PERIODS, AllRecords
from governor.store.saved import Contents

log = structlog.get_logger()


class Storage:
    """Whatever goes wrong here becomes one of `problems`, and the governing goes on."""

    def __init__(self, state_folder: Path, runtime_folder: Path | None) -> None:
        self._store = Folder(state_folder)
        self._backlog = (
            Folder(backlog_path(state_folder, runtime_folder)) if runtime_folder else None
        )
        self._database: Database | None = None
        self._loaded_file: tuple[int, int] | None = None
        self._problems: dict[Folder, str] = {}

    @property
    def problems(self) -> list[str]:
        return list(self._problems.values())

    @property
    def is_open(self) -> bool:
        return self._database is not None

    @property
    def is_marked(self) -> bool:
        """Whether the store promises the next run that it holds every entry."""
        return self._store.is_marked

    def start(self) -> AllRecords:
        """Raises a `GovernorError` if the store is another daemon's, or a later release's."""
        store, backlog = self._store, self._backlog
        with suppress(OSError):  # `open` will say why
            store.lock()
        is_new = _is_absent(store.file)
        was_whole = store.is_marked or is_new
        records = AllRecords(self._read_backlog())
        was_whole &= not records and not self._problems
        if (stored := self.open(refuse=GovernorError)) is not None or is_new:
            records.load(stored or {})
        is_recorded = (was_whole and self.is_open) or (backlog and backlog.is_marked)
        if not (is_recorded and records.is_loaded) or store.was_corrupt:
            records.doubt()
        return records

    def open(self, refuse: type[Exception] | tuple[()] = ()) -> Mapping[str, Contents] | None:
        """What the store holds, if it is a file that this run has not read before."""
        stored = None
        try:
            self._database = self._store.open()
            if (file := self._store.file_id()) != self._loaded_file:
                stored, self._loaded_file = self._database.read(RECENT_PERIODS), file
            self._store.check_writable()
        except refuse:
            self.close()
            raise
        except Exception as error:
            self._give_up_store(error)
        return stored

    def write_store(self, updates: Mapping[str, Contents], *, mark: bool, flush: bool) -> bool:
        """With the backlog, which this empties. False if none of it was written."""
        store, is_written = self._store, False
        try:
            if self._database is None or store.file_id() != self._loaded_file:
                raise FileNotFoundError(f"{store.file} was replaced")
            if not mark:
                store.mark(False)
            self._database.write(updates, self._backlog_file())
            is_written = True
            store.mark(mark)
            self._problems.pop(store, None)
        except Exception as error:
            self._give_up_store(error)
        if is_written and flush:
            store.flush()
        if is_written and store.is_marked:
            self._remove_backlog()
        elif is_written:
            self.write_backlog({}, mark=True)
        return is_written

    def write_backlog(self, updates: Mapping[str, Contents], *, mark: bool) -> bool:
        if (backlog := self._backlog) is None:
            return False
        is_written = False
        try:
            backlog.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            check_owner(backlog.path, self._store.path)
            with closing(backlog.open()) as database:
                database.write(updates)
            is_written = True
            backlog.mark(mark and not backlog.was_corrupt)
            self._problems.pop(backlog, None)
        except Exception as error:
            self._give_up(backlog, error)
        return is_written

    def close(self) -> None:
        self._close_database()
        for folder in filter(None, (self._store, self._backlog)):
            folder.unlock()

    def _backlog_file(self) -> Path | None:
        if self._backlog is None or not self._backlog.is_locked:
            return None
        return self._backlog.file if self._backlog.file.exists() else None

    def _read_backlog(self) -> Mapping[str, Contents]:
        if (backlog := self._backlog) is None or _is_absent(backlog.path):
            return {}
        try:
            check_owner(backlog.path, self._store.path)
            with closing(backlog.open()) as database:
                return database.read(RECENT_PERIODS)
        except Exception as error:
            self._give_up(backlog, error)
            backlog.unlock()
            return {}

    def _remove_backlog(self) -> None:
        if (backlog := self._backlog) and backlog.is_locked:
            shutil.rmtree(backlog.path, ignore_errors=True)
            backlog.unlock()
            self._backlog = Folder(backlog.path)
        self._problems.clear()

    def _give_up_store(self, error: Exception) -> None:
        # A connection that was opened on a read-only file stays read-only, so begin anew.
        self._close_database()
        self._give_up(self._store, error)

    def _give_up(self, folder: Folder, error: Exception) -> None:
        with suppress(OSError):
            folder.mark(False)
        if folder not in self._problems:
            what = "store" if folder is self._store else "backlog"
            log.warning(
                f"governing on without the {what}", folder=str(folder.path), error=str(error)
            )
        self._problems[folder] = f"nothing is being saved in {folder.path}: {error}"

    def _close_database(self) -> None:
        if self._database:
            self._database.close()
        self._database = None


def _is_absent(path: Path) -> bool:
    """Surely absent, which is more than not to be seen."""
    try:
        os.lstat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False
