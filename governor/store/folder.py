"""The state folder: one daemon's alone, and of use even when its store is not. It blocks."""

import ctypes
import fcntl
import os
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

import structlog

from governor.core.errors import GovernorError
from governor.core.snapshot import Record
from governor.store.database import FILE_NAME, CorruptError, Store, Update
from governor.store.saved import Learned, Saved

log = structlog.get_logger()


def lock_folder(folder: Path) -> int | None:
    """A descriptor that holds the lock, or nothing if there can be no such folder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise GovernorError(
            f"another governor is using {folder}; stop it, or set another paths.state"
        ) from None
    return descriptor


class StateFolder:
    """Beside the store lies a marker, for as long as every entry is written before it is made.

    A run that finds no marker cannot know what wear is left, and assumes that none is. The
    marker is a file of its own because even a full disk lets a file be removed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problem: str | None = None
        self._file, self._marker = path / FILE_NAME, path / "wear-is-recorded"
        self._lock = lock_folder(path)
        self.is_marked = False
        self._store: Store | None = None
        self._saved: dict[str, Saved] = {}
        self._blank = Saved(wear=None)
        try:
            self.is_marked = self._marker.exists()
            is_recorded = self.is_marked or not self._file.exists()
            try:
                if self.is_marked and self._file.exists() and not self._file.stat().st_size:
                    raise CorruptError(f"{self._file} is empty")
                self._saved = self._open().devices()
            except CorruptError as error:
                log.warning("starting a new store", error=str(error), moved_to=self._move_aside())
                self._marker.unlink(missing_ok=True)
                self.is_marked = is_recorded = False
            self._open().prove_writable()
            if is_recorded:
                self._blank = Saved()
        except (OSError, sqlite3.Error) as error:
            self._fail(error)
        if self._blank.wear is None:
            self._saved = {n: s.model_copy(update={"wear": None}) for n, s in self._saved.items()}
        self._doubted = dict(self._saved) if self._blank.wear is None else {}

    @property
    def devices(self) -> list[str]:
        """Those that the store held when it was opened."""
        return list(self._saved)

    def load(self, device: str, recent: int) -> tuple[Saved, Learned, list[Record]]:
        saved = self._saved.get(device, self._blank)
        if self._store and device in self._saved:
            try:
                return saved, self._store.learned(device), self._store.periods(device, recent)
            except (sqlite3.Error, ValueError, TypeError) as error:
                log.warning("what was learned cannot be read", device=device, error=str(error))
        return saved, {}, []

    def write(self, updates: Mapping[str, Update], *, marked: bool, flush: bool) -> bool:
        """False if it failed. `marked` promises that every later entry is written first."""
        doubted = {device: Update(saved) for device, saved in self._doubted.items()}
        try:
            if not marked:
                self._marker.unlink(missing_ok=True)
            self._open().write({**doubted, **updates})
            if marked and not self._marker.exists():
                self._marker.touch()
        except (OSError, sqlite3.Error, GovernorError) as error:
            self._fail(error)
            return False
        if flush and self._lock is not None:
            # Or the kernel would write the metadata back half a minute on, into a sleeping disk.
            ctypes.CDLL(None).syncfs(self._lock)
        self._doubted, self.problem, self.is_marked = {}, None, marked
        return True

    def close(self) -> None:
        if self._store:
            self._store.close()
        if self._lock is not None:
            os.close(self._lock)
        self._store = self._lock = None

    def _open(self) -> Store:
        if self._store and not self._file.exists():  # removed under the running daemon
            self.close()
        if self._lock is None:
            self._lock = lock_folder(self.path)
        self._store = self._store or Store.open(self._file, create=True)
        return self._store

    def _move_aside(self) -> str:
        names = (self.path / f"{FILE_NAME}.corrupt-{number}" for number in count(1))
        aside = next(name for name in names if not name.exists())
        with suppress(FileNotFoundError):
            Path(f"{self._file}-journal").rename(f"{aside}-journal")
        self._file.rename(aside)
        return str(aside)

    def _fail(self, error: Exception) -> None:
        self.is_marked = False
        with suppress(OSError):
            self._marker.unlink()
        if self.problem is None:
            log.warning("governing on without the store", folder=str(self.path), error=str(error))
        self.problem = f"nothing is being saved in {self.path}: {error}"
