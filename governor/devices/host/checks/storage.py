"""Scrubs, resyncs and their like must not be cut short. Root's unit also asks ZFS."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from governor.devices.disk.monitors import settings_texts
from governor.devices.disk.mounts import mount_of
from governor.devices.host.checks.sign import Sign, sign
from governor.devices.settings import Paths
from governor.history.uses import JOB
from governor.system.attributes import read_attribute

SNAPRAID_FILES = ("/etc/snapraid*.conf", "/etc/snapraid/*.conf", "/usr/local/etc/snapraid.conf")

_FLOCK = re.compile(r"FLOCK .* ([0-9a-f]+):([0-9a-f]+):(\d+) ")


class Storage:
    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        self._btrfs = paths.sys / "fs/btrfs"
        texts = (text for _, text in settings_texts(paths, *SNAPRAID_FILES))
        firsts = (re.search(r"^\s*content\s+(\S.*?)\s*$", text, re.MULTILINE) for text in texts)
        self._snapraid_locks = [Path(f"{first[1]}.lock") for first in firsts if first]
        self._flocks: dict[tuple[int, int], bool] = {}
        """Each lock that is held says whether it is SnapRAID's."""

    def signs(self, now_s: float) -> Iterator[Sign]:
        for work in (*self._of_md(), *self._of_btrfs(), *self._of_snapraid()):
            yield sign(JOB, work)

    def _of_md(self) -> Iterator[str]:
        for name in _names(self._paths.sys / "block"):
            if name.startswith("md"):
                action = read_attribute(self._paths.sys / "block" / name / "md/sync_action")
                if action not in ("", "idle", "frozen"):
                    yield f"{action} of the array {name}"

    def _of_btrfs(self) -> Iterator[str]:
        """A scrub shows only in the socket on which `btrfs` tells its progress."""
        if not (volumes := [name for name in _names(self._btrfs) if name != "features"]):
            return
        sockets = read_attribute(self._paths.proc / "net/unix")
        for volume in volumes:
            work = read_attribute(self._btrfs / volume / "exclusive_operation")
            work = "scrub" if f"/scrub.progress.{volume}" in sockets else work
            if work not in ("", "none", "balance paused"):
                label = read_attribute(self._btrfs / volume / "label") or volume[:8]
                yield f"{work} of the btrfs volume {label}"

    def _of_snapraid(self) -> Iterator[str]:
        if not self._snapraid_locks:
            return
        rows = _FLOCK.findall((self._paths.proc / "locks").read_text())
        held = [(os.makedev(int(major, 16), int(minor, 16)), int(n)) for major, minor, n in rows]
        known = self._flocks
        self._flocks = {e: known[e] if e in known else self._is_snapraids(*e) for e in held}
        if any(self._flocks.values()):
            yield "SnapRAID"

    def _is_snapraids(self, device: int, inode: int) -> bool:
        """A file is looked at only when a lock is new on its volume, so no disk is woken."""
        for lock in self._snapraid_locks:
            file = self._paths.root / lock.relative_to(lock.anchor)
            with suppress(OSError):
                mount = mount_of(self._paths, lock, follows_links=False)
                if mount and mount.device == device and file.stat().st_ino == inode:
                    return True
        return False


def _names(folder: Path) -> list[str]:
    with suppress(FileNotFoundError):
        return os.listdir(folder)  # noqa: PTH208 (a Path for each costs more)
    return []
