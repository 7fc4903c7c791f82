"""A disk and all that is stacked on it, as people and as the kernel's events name them."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from governor.core.text import as_text
from governor.devices.disk.mounts import Mount, mounts_by_block, zfs_pool
from governor.devices.disk.sysfs import Block
from governor.system.containers import is_container

MOST_NAMED = 2
UUID = re.compile(r"by-uuid|[0-9a-f]{8}(-[0-9a-f]{4}){3}-")
"""OpenMediaVault and udisks make mount points of these, which tell less than a label."""


class Volume(NamedTuple):
    name: str
    label: str
    device: int
    is_shared: bool
    """It lies on other disks too, so what is done to it may never reach this one."""
    mounts: Sequence[Mount]

    @property
    def keeps_atime(self) -> bool:
        """Under the default, relatime, a file that is only read is stamped once a day at most."""
        return any({"noatime", "relatime"}.isdisjoint(mount.options) for mount in self.mounts)


def volumes_of(disk: Block) -> list[Volume]:
    """The disk itself, and then each volume after what it lies on."""
    mounted, volumes = mounts_by_block(disk.paths), []
    for block in (disk, *disk.volumes()):
        mounts, (major, _, minor) = mounted.get(block, []), block.read("dev").partition(":")
        label = (block.read("dm/name") or block.name) + (f" ({mounts[0].point})" if mounts else "")
        device = os.makedev(int(major or 0), int(minor or 0))
        is_shared = block.disks() != disk.disks()
        volumes.append(Volume(block.name, as_text(label), device, is_shared, mounts))
    return volumes


def folders_of(volumes: Sequence[Volume]) -> list[Path]:
    """Return where their files lie, but for the root folder, which holds all others."""
    return [m.point for volume in volumes for m in volume.mounts if m.point != Path("/")]


def known_as(disk: Block, volumes: Sequence[Volume]) -> str | None:
    """Return its mount points, or else its labels. Nobody knows it by a container's mounts."""
    mounted = [] if is_container(disk.paths.root) else [v.mounts for v in volumes if v.mounts]
    points = sorted(set(map(_shortest_point, mounted)))
    found = (_label(Block(disk.paths, volume.name)) for volume in volumes)
    labels = list(dict.fromkeys(filter(None, found)))
    names = [point for point in points if not UUID.search(point)] or labels or points
    more = ", …" if len(names) > MOST_NAMED else ""
    return as_text(", ".join(names[:MOST_NAMED]) + more) or None


def _shortest_point(mounts: Sequence[Mount]) -> str:
    """The others are binds, subvolumes and datasets."""
    return str(min(mounts, key=lambda mount: len(mount.point.parts)).point)


def _label(block: Block) -> str | None:
    """udev keeps a label as it was written only in a form with escapes."""
    facts = block.udev_facts
    if facts.get("ID_FS_USAGE") != "filesystem":
        return zfs_pool(block)
    escaped = facts.get("ID_FS_LABEL_ENC") or facts.get("ID_FS_LABEL", "")
    return re.sub(r"\\x([0-7][0-9a-f])", lambda match: chr(int(match[1], 16)), escaped)
