"""A folder holds a database, one daemon's lock on it, and its marker. All of it blocks."""

import ctypes
import fcntl
import hashlib
import os
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

import structlog

from governor.core.errors import GovernorError
from governor.store.buffer import Buffer
from governor.store.database import CorruptError, Database
from governor.store.salvage import Salvage

log = structlog.get_logger()

FILE_NAME = "governor.db"


class Folder:
    """The marker lies there for as long as every entry is written before it is made.

    A run that finds no marker cannot know what wear is left, and assumes that none is. The
    marker is a file of its own because even a full disk lets a file be removed.
    """

    def __init__(self, path: Path, buffer: Buffer | None = None) -> None:
        self.path, self.file, self._buffer = path, path / FILE_NAME, buffer
        self._marker = path / "wear-is-recorded"
        self.is_marked = self.has_marker()
        self.set_aside: Path | None = None
        """This run has moved a damaged database there."""
        self.has_lost_wear = False
        self._lock: int | None = None
        self._opened: os.stat_result | None = None

    @property
    def is_locked(self) -> bool:
        return self._lock is not None

    def lock(self) -> None:
        """Raise `OSError` if there can be no such folder, and `GovernorError` if it is taken."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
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

    def open(self) -> Database:
        """Raise `CorruptError` if the database is damaged."""
        self.lock()
        if self.is_marked and self.file.exists() and not self.file.stat().st_size:
            raise CorruptError(f"{self.file} is empty")
        database = _open_privately(self.file, self._buffer)
        self._opened = self.file.stat()
        return database

    def mend(self, error: CorruptError) -> None:
        """Move a damaged database aside, for a new one that has all that could be read of it."""
        was_marked, draft = self.is_marked, self.path / f"{FILE_NAME}.new"
        self.mark(False)
        draft.unlink(missing_ok=True)
        try:
            with closing(Salvage(self.file)) as salvage, closing(_open_privately(draft)) as new:
                for name, contents in salvage.devices():
                    new.write({name: contents}, salvage.stamp, None, True)
            self.set_aside = self._move_aside()
            draft.rename(self.file)
        finally:
            draft.unlink(missing_ok=True)
        self.has_lost_wear |= not salvage.has_all_wear
        self.mark(was_marked and salvage.has_all_wear)
        log.warning("starting a new store", error=str(error), moved_to=str(self.set_aside))

    def check_writable(self) -> None:
        """Find out without a write, which could wake the disk."""
        if not (os.access(self.path, os.W_OK) and os.access(self.file, os.W_OK)):
            raise PermissionError("it is read-only")

    def is_replaced(self) -> bool:
        """Return whether the database that was last opened has been removed, or mounted over."""
        with suppress(FileNotFoundError):
            return not (self._opened and os.path.samestat(self._opened, self.file.stat()))
        return True

    def has_marker(self) -> bool:
        return os.path.lexists(self._marker)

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

    def _move_aside(self) -> Path:
        names = (self.path / f"{FILE_NAME}.corrupt-{number}" for number in count(1))
        aside = next(name for name in names if not name.exists())
        with suppress(FileNotFoundError):
            Path(f"{self.file}-journal").rename(f"{aside}-journal")
        self.file.rename(aside)
        return aside


def _open_privately(file: Path, buffer: Buffer | None = None) -> Database:
    """It tells when people are at home, and what they run, so only its owner may read it."""
    database = Database.open(file, create=True, buffer=buffer)
    with suppress(OSError):
        if (mode := file.stat().st_mode) & 0o077:
            file.chmod(mode & 0o700)
    return database


def store_digest(state_folder: Path) -> str:
    """Return a name for the store's things in a runtime folder, which daemons may share."""
    path = os.fsencode(os.path.normpath(state_folder.absolute()))
    return hashlib.sha256(path).hexdigest()[:16]


def backlog_path(state_folder: Path, runtime_folder: Path) -> Path:
    return runtime_folder / f"governor-backlog-{store_digest(state_folder)}"


def buffer_of(state_folder: Path, runtime_folder: Path | None) -> Buffer:
    """With no runtime folder that outlives the process, it lies beside the store."""
    path = (runtime_folder or state_folder) / f"governor-buffer-{store_digest(state_folder)}"
    return Buffer(path, state_folder)
