"""A disk and all that is stacked on it, as people and as the kernel's events name them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from governor.core.text import as_text
from governor.devices.disk.mounts import Mount, mounts_by_block
from governor.devices.disk.sysfs import Block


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
