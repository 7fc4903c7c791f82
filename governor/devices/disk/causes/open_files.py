"""What /proc tells of the files that processes have open. Nothing is asked of a file itself."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

from governor.core.text import as_text
from governor.system.attributes import read_attribute


class OpenFile(NamedTuple):
    path: str
    inode: int | None
    position: int | None


class Holder(NamedTuple):
    moved_bytes: int
    """To or from any disk."""
    files: frozenset[OpenFile]


Holders: TypeAlias = Mapping[int, Holder]


def holders(proc: Path, places: Sequence[Path]) -> Holders:
    """Every process that can be seen, with its open files in these places."""
    found = {}
    for pid in (int(each.name) for each in proc.iterdir() if each.name.isdecimal()):
        counts = re.findall(r"(?m)^(?:read|write)_bytes: (\d+)", read_attribute(proc / f"{pid}/io"))
        if counts and pid != os.getpid():
            found[pid] = Holder(sum(map(int, counts)), frozenset(open_files(proc, pid, places)))
    return found


def sole_mover(before: Holders, now: Holders) -> int | None:
    """The only process that has both done I/O and got further in a file there."""
    movers = []
    for pid, holder in now.items():
        earlier = before.get(pid, Holder(0, frozenset()))
        has_moved = any(f.position is None or f not in earlier.files for f in holder.files)
        if has_moved and holder.moved_bytes > earlier.moved_bytes:
            movers.append(pid)
    return movers[0] if len(movers) == 1 else None


def file_of(proc: Path, pid: int, places: Sequence[Path], inode: int | None) -> str | None:
    """The one with this inode or, where that is not known, the only one that it has open there."""
    paths = {f.path for f in open_files(proc, pid, places) if inode in (None, f.inode)}
    if len(paths) == 1:
        return as_text(paths.pop()) + ("" if inode else " (open at the time)")
    return f"inode {inode}" if inode else None


def open_files(proc: Path, pid: int, places: Sequence[Path]) -> Iterator[OpenFile]:
    with suppress(OSError):
        for link in (proc / f"{pid}/fd").iterdir():
            with suppress(OSError):
                if any(map((path := link.readlink()).is_relative_to, places)):
                    info = read_attribute(proc / f"{pid}/fdinfo/{link.name}")
                    yield OpenFile(str(path), _field("ino", info), _field("pos", info))


def _field(name: str, info: str) -> int | None:
    match = re.search(rf"(?m)^{name}:\s*(\d+)", info)
    return int(match[1]) if match else None
