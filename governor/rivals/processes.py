"""A running program's command line is the surest word on what it does."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from governor.devices.settings import Paths
from governor.system.attributes import read_attribute


class Running(NamedTuple):
    name: str
    """The kernel cuts this to 15 characters."""
    folder: Path

    @property
    def words(self) -> list[str]:
        return [*filter(None, read_attribute(self.folder / "cmdline").split("\0"))]

    @property
    def unit(self) -> str | None:
        """This is the system's service that it runs in, or "" for none, or None if not known."""
        if not (cgroups := read_attribute(self.folder / "cgroup")):
            return None
        found = re.search(r":/system\.slice/(?:[^/\n]+\.slice/)*([^/\n]+\.service)$", cgroups, re.M)
        return found[1] if found else ""

    @property
    def has_ended(self) -> bool:
        """A zombie keeps its name until its parent has heard of its end."""
        return ") Z " in read_attribute(self.folder / "stat")

    @property
    def threads(self) -> int | None:
        found = re.search(r"^Threads:\s*(\d+)", read_attribute(self.folder / "status"), re.M)
        return int(found[1]) if found else None


def processes(paths: Paths) -> Iterator[Running]:
    for file in sorted(paths.proc.glob("[0-9]*/comm")):
        yield Running(read_attribute(file), file.parent)


def running_names(paths: Paths) -> set[str]:
    return {process.name for process in processes(paths)}
