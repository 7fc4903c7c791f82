"""The tree of cgroups tells which unit, container or guest a socket or some work belongs to."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from governor.devices.disk.causes.names import Names
from governor.devices.disk.causes.units import unit_of
from governor.devices.settings import Paths
from governor.system.attributes import read_attribute

MOST_IDS = 4_096

_HOLDERS = ("docker", "lxc", "machine")
"""These hold units, as a slice does."""
_WHOLE_SLICES = ("user-", "system-governor")
"""What is in these comes and goes too quickly to be counted by itself."""


class Cgroups:
    """A cgroup goes by its path in the tree, like `/system.slice/smbd.service`."""

    def __init__(self, paths: Paths) -> None:
        root = paths.sys / "fs/cgroup"
        self._root = str(root / "unified" if (root / "unified").exists() else root)
        self._names, self._by_id = Names(paths), dict[int, str]()

    def units(self, within: str = "") -> Iterator[str]:
        """Yield the cgroups that each hold one unit."""
        for name in self._children(within):
            is_slice = name.endswith(".slice") and not name.startswith(_WHOLE_SLICES)
            if is_slice or name in _HOLDERS:
                yield from self.units(f"{within}/{name}")
            else:
                yield f"{within}/{name}"

    def name(self, cgroup: str) -> str:
        return unit_of(cgroup, self._names.container_name) or cgroup.rpartition("/")[2]

    def name_by_id(self, number: int) -> str | None:
        """A cgroup's id is the inode of its folder. The tree is walked only for a new one."""
        if number not in self._by_id:
            kept = self._by_id if len(self._by_id) < MOST_IDS else {}
            self._by_id = {**kept, number: "", **dict(self._below(""))}
        return self.name(cgroup) if (cgroup := self._by_id[number]) else None

    def read(self, cgroup: str, file: str) -> str:
        return read_attribute(Path(f"{self._root}{cgroup}/{file}"))

    def processes(self, cgroup: str) -> list[int]:
        return [int(pid) for pid in self.read(cgroup, "cgroup.procs").split()]

    def any_process(self, cgroup: str) -> int | None:
        cgroups = (cgroup, *(below for _, below in self._below(cgroup)))
        return next((pid for each in cgroups for pid in self.processes(each)), None)

    def _below(self, cgroup: str) -> Iterator[tuple[int, str]]:
        for name, number in self._children(cgroup).items():
            yield number, f"{cgroup}/{name}"
            yield from self._below(f"{cgroup}/{name}")

    def _children(self, cgroup: str) -> dict[str, int]:
        with suppress(OSError), os.scandir(self._root + cgroup) as entries:
            return {
                each.name: each.inode() for each in entries if each.is_dir(follow_symlinks=False)
            }
        return {}
