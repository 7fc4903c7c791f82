"""Which disks hold which folders, found from the kernel's tables alone."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from governor.devices.disk.media import may_spin
from governor.devices.disk.sysfs import Block, by_number, by_path, drives
from governor.devices.settings import Paths
from governor.system.attributes import read_attribute
from governor.system.containers import is_container

_ON_NO_LOCAL_DISK = re.compile(
    r"(dev)?tmpfs|ramfs|rootfs|nfs4?|cifs|smb3|ceph|9p|virtiofs|fuse\.(sshfs|glusterfs)"
)


class Mount(NamedTuple):
    point: Path
    device: int
    filesystem: str
    source: str
    options: list[str]


def mount_table(paths: Paths) -> str:
    """Return the machine's own. A container that shares its processes finds it with the first."""
    first = read_attribute(paths.proc / "1/mountinfo") if is_container(paths.root) else ""
    return first or _own_table(paths)


def mounts(paths: Paths) -> list[Mount]:
    """Return those that this process sees."""
    return _parsed(_own_table(paths))


def _own_table(paths: Paths) -> str:
    return read_attribute(paths.proc / "self/mountinfo")


def _parsed(table: str) -> list[Mount]:
    found = []
    for line in table.splitlines():
        head, _, tail = (part.split(" ") for part in line.partition(" - "))
        if len(head) >= 6 and len(tail) >= 2:
            device = os.makedev(*map(int, head[2].split(":")))
            point, options = Path(_unescape(head[4])), head[5].split(",")
            found.append(Mount(point, device, tail[0], _unescape(tail[1]), options))
    return found


def mounts_by_block(paths: Paths) -> dict[Block, list[Mount]]:
    found: dict[Block, list[Mount]] = {}
    for mount in _parsed(mount_table(paths)):
        for block in _blocks(paths, mount):
            found.setdefault(block, []).append(mount)
    return found


def mount_of(paths: Paths, folder: Path, *, follows_links: bool = True) -> Mount | None:
    """To follow links the folders have to be read, which may wake their disk."""
    return _holding(mounts(paths), Path(os.path.realpath(folder)) if follows_links else folder)


def disks_under(paths: Paths, folder: Path) -> set[Block]:
    return _disks(paths, mount_of(paths, folder))


def system_disks(paths: Paths) -> set[Block]:
    table = _parsed(mount_table(paths))
    folders = (Path(os.path.realpath(folder)) for folder in ("/", "/var/log"))
    return {disk for folder in folders for disk in _disks(paths, _holding(table, folder))}


def data_folders(paths: Paths) -> set[Path]:
    """Return the mount points in which a look may wake a disk other than the system's."""
    system = system_disks(paths)
    return {
        mount.point
        for mount in mounts(paths)
        if mount.filesystem.startswith(("fuse.", "autofs", "nfs", "cifs"))
        or any(map(may_spin, _disks(paths, mount) - system))
    } - {Path("/")}


def mount_that_hides_disks(paths: Paths, folder: Path) -> Mount | None:
    """Return the folder's mount if that may lie on this machine's disks, but does not say which."""
    mount = mount_of(paths, folder)
    is_told = not mount or _ON_NO_LOCAL_DISK.fullmatch(mount.filesystem) or _disks(paths, mount)
    return None if is_told else mount


def _holding(table: list[Mount], folder: Path) -> Mount | None:
    holding = [mount for mount in reversed(table) if folder.is_relative_to(mount.point)]
    return max(holding, key=lambda mount: len(mount.point.parts), default=None)


def _disks(paths: Paths, mount: Mount | None) -> set[Block]:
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
    facts = block.udev_facts
    return facts.get("ID_FS_LABEL") if facts.get("ID_FS_TYPE") == "zfs_member" else None


def _pool_members(paths: Paths, pool: str) -> list[Block]:
    blocks = (block for drive in drives(paths) for block in (drive, *drive.volumes()))
    return [block for block in blocks if zfs_pool(block) == pool]


def _unescape(text: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), text)
