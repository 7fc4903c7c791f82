"""A folder holds a database, one daemon's lock on it, and its marker. All of it blocks."""

import ctypes
import fcntl
import hashlib
import os
from contextlib import suppress
from itertools import count
from pathlib import Path

import structlog

from governor.core.errors import GovernorError
from governor.store.database import CorruptError, Database

log = structlog.get_logger()

FILE_NAME = "governor.db"


class Folder:
    """The marker lies there for as long as every entry is written before it is made.

    A run that finds no marker cannot know what wear is left, and assumes that none is. The
    marker is a file of its own because even a full disk lets a file be removed.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.file = path, path / FILE_NAME
        self._marker = path / "wear-is-recorded"
        self.is_marked = os.path.lexists(self._marker)
        self.was_corrupt = False
        self._lock: int | None = None
        self._opened: os.stat_result | None = None

    @property
    def is_locked(self) -> bool:
        return self._lock is not None

    def lock(self) -> None:
        """Raise `OSError` if there can be no such folder, and `GovernorError` if it is taken."""
        self.path.mkdir(parents=True, exist_ok=True)
        if self._lock is not None and os.path.samestat(os.fstat(self._lock), self.path.stat()):
            return
        self.unlock()
        descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            if not isinstance(error, BlockingIOError):
                raise
            raise GovernorError(
                f"another governor is using {self.path}; stop it, or set another paths.state"
            ) from None
        self._lock = descriptor

    def unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
        self._lock = None

    def open(self, *, or_begin_anew: bool) -> Database:
        """With `or_begin_anew`, a database that is corrupt is moved aside for a new one."""
        self.lock()
        try:
            if self.is_marked and self.file.exists() and not self.file.stat().st_size:
                raise CorruptError(f"{self.file} is empty")
            database = Database.open(self.file, create=True)
        except CorruptError as error:
            if not or_begin_anew:
                raise
            log.warning("starting a new store", error=str(error), moved_to=self._move_aside())
            self.was_corrupt = True
            self.mark(False)
            database = Database.open(self.file, create=True)
        self._opened = self.file.stat()
        return database

    def check_writable(self) -> None:
        """Find out without a write, which could wake the disk."""
        if not (os.access(self.path, os.W_OK) and os.access(self.file, os.W_OK)):
            raise PermissionError("it is read-only")

    def is_replaced(self) -> bool:
        """Return whether the database that was last opened has been removed, or mounted over."""
        with suppress(FileNotFoundError):
            return not (self._opened and os.path.samestat(self._opened, self.file.stat()))
        return True

    def mark(self, is_marked: bool) -> None:
        self.is_marked = False
        if not self.is_locked:
            return  # it may be another daemon's
        if not is_marked:
            self._marker.unlink(missing_ok=True)
        elif not self._marker.exists():
            self._marker.touch()
        self.is_marked = is_marked

    def flush(self) -> None:
        """Write the metadata now, or the kernel would later do so into a sleeping disk."""
        ctypes.CDLL(None).syncfs(self._lock)

    def _move_aside(self) -> str:
        names = (self.path / f"{FILE_NAME}.corrupt-{number}" for number in count(1))
        aside = next(name for name in names if not name.exists())
        with suppress(FileNotFoundError):
            Path(f"{self.file}-journal").rename(f"{aside}-journal")
        self.file.rename(aside)
        return str(aside)


def store_digest(state_folder: Path) -> str:
    """Return a name for the store's things in a runtime folder, which daemons may share."""
    path = os.fsencode(os.path.normpath(state_folder.absolute()))
    return hashlib.sha256(path).hexdigest()[:16]


def backlog_path(state_folder: Path, runtime_folder: Path) -> Path:
    return runtime_folder / f"governor-backlog-{store_digest(state_folder)}"


def check_owner(backlog: Path, state_folder: Path) -> None:
    """Raise `OSError` unless the backlog can be trusted, since anybody may write to /dev/shm."""
    owner = backlog.lstat().st_uid
    if owner != os.geteuid() and owner != state_folder.stat().st_uid:
        raise PermissionError(f"{backlog} belongs to another user")
