"""A buffer is a plain file with a store's latest frames. It outlives a kill, but not a power cut.

It begins with the stamp of the store that it goes on from, and counts only beside that stamp.
"""

import os
from contextlib import suppress
from pathlib import Path

from governor.store import changes


class Buffer:
    def __init__(self, path: Path, state_folder: Path) -> None:
        self.path, self._state_folder = path, state_folder

    def read(self) -> tuple[str | None, bytes]:
        """Return the stamp and the whole frames. A kill may have cut the last one short."""
        try:
            check_owner(self.path, self._state_folder)
            stamp, _, frames = self.path.read_bytes().partition(b"\n")
        except OSError:
            return None, b""
        ends = [0]
        with suppress(ValueError):
            ends.extend(end for end, _ in changes.unpack(frames))
        return stamp.decode(errors="replace"), frames[: ends[-1]]

    def add(self, stamp: str, earlier: bytes, frame: bytes) -> None:
        """Add a frame behind the earlier ones, or raise `OSError`."""
        head = f"{stamp}\n".encode() + earlier
        if not (earlier and self._holds(len(head))):
            self.clear()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch(0o600, exist_ok=False)
            frame = head + frame
        with os.fdopen(os.open(self.path, os.O_WRONLY | os.O_APPEND | os.O_NOFOLLOW), "wb") as file:
            file.write(frame)

    def clear(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def _holds(self, size: int) -> bool:
        with suppress(OSError):
            found = self.path.lstat()
            return (found.st_uid, found.st_size) == (os.geteuid(), size)
        return False


def check_owner(path: Path, state_folder: Path) -> None:
    """Raise `OSError` unless a thing can be trusted, since anybody may write to /dev/shm."""
    owner = path.lstat().st_uid
    if owner != os.geteuid() and owner != state_folder.stat().st_uid:
        raise PermissionError(f"{path} belongs to another user")
