"""Which disks hold which folders, found from the kernel's tables alone."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from governor.devices.disk.sysfs import Block, by_number, by_path, drives
from governor.devices.settings import Paths
from governor.system.attributes import read_attribute, read_facts


class Mount(NamedTuple):
    point: Path
    device: int
    filesystem: str
    source: str
    options: list[str]


def mount_table(paths: Paths) -> str:
    return read_attribute(paths.proc / "self/mountinfo")


def mounts(paths: Paths) -> list[Mount]:
    found = []
    for line in mount_table(paths).splitlines():
        head, _, tail = (part.split(" ") for part in line.partition(" - "))
        if len(head) >= 6 and len(tail) >= 2:
            device = os.makedev(*map(int, head[2].split(":")))
            point, options = Path(_unescape(head[4])), head[5].split(",")
            found.append(Mount(point, device, tail[0], _unescape(tail[1]), options))
    return found


def mounts_by_block(paths: Paths) -> dict[Block, list[Mount]]:
    found: dict[Block, list[Mount]] = {}
    for mount in mounts(paths):
        for block in _blocks(paths, mount):
            found.setdefault(block, []).append(mount)
    return found


def mount_of(paths: Paths, folder: Path, *, follows_links: bool = True) -> Mount | None:
    """To follow links the folders have to be read, which may wake their disk."""
    folder = Path(os.path.realpath(folder)) if follows_links else folder
    holding = [mount for mount in reversed(mounts(paths)) if folder.is_relative_to(mount.point)]
    return max(holding, key=lambda mount: len(mount.point.parts), default=None)


def disks_under(paths: Paths, folder: Path) -> set[Block]:
    mount = mount_of(paths, folder)
    return {disk for block in _blocks(paths, mount) for disk in block.disks()} if mount else set()


def _blocks(paths: Paths, mount: Mount) -> list[Block]:
    if mount.filesystem == "zfs":
        return _pool_members(paths, mount.source.partition("/")[0])
    block = by_number(paths, mount.device)
    if block is None and mount.source.startswith("/dev/"):
        block = by_path(paths, Path(mount.source))
    if block is None:
        return []
    # A btrfs mount names only one of its devices.
    members = paths.sys.glob(f"fs/btrfs/*/devices/{block.name}")
    return [Block(paths, each.name) for m in members for each in m.parent.iterdir()] or [block]


def zfs_pool(block: Block) -> str | None:
    """The kernel does not list a pool's members, but udev noted each one's label on arrival."""
    facts = read_facts(block.paths.dev.parent / f"run/udev/data/b{block.read('dev')}")
    return facts.get("E:ID_FS_LABEL") if facts.get("E:ID_FS_TYPE") == "zfs_member" else None


def _pool_members(paths: Paths, pool: str) -> list[Block]:
    blocks = (block for drive in drives(paths) for block in (drive, *drive.volumes()))
    return [block for block in blocks if zfs_pool(block) == pool]


def _unescape(text: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), text)
