"""Which disks are members of one array, from the kernel's and udev's tables."""

import re
from collections.abc import Iterator

from governor.core.text import as_text
from governor.devices.disk.media import may_spin
from governor.devices.disk.mounts import zfs_pool
from governor.devices.disk.sysfs import Block, drives
from governor.devices.settings import Paths


def array_names(paths: Paths) -> dict[Block, str]:
    """For each spinning disk that shares an array with another. Arrays that overlap are one."""
    members: dict[str, set[Block]] = {}
    for disk in (each for each in drives(paths) if may_spin(each) and each.is_first_route):
        for name in _arrays(disk):
            members.setdefault(name, set()).add(disk)
    names: dict[Block, str] = {}
    for name, disks in members.items():
        if len(disks) > 1:
            joined = {names[disk] for disk in disks if disk in names}
            disks |= {disk for disk in names if names[disk] in joined}
            names |= dict.fromkeys(disks, as_text(min(joined, default=name)))
    return names


def _arrays(disk: Block) -> Iterator[str]:
    for block in (disk, *disk.volumes()):
        if block.name.startswith("md") and any(block.folder.glob("slaves/*")):
            yield block.name
        if lvm_raid := re.match(r"(.+)_[rm]image_\d", block.read("dm/name")):
            yield lvm_raid[1]
        for member in disk.paths.sys.glob(f"fs/btrfs/*/devices/{block.name}"):
            yield f"btrfs-{member.parents[1].name[:8]}"
        if pool := zfs_pool(block):
            yield pool
