"""Which disk a path means, and which path will keep meaning a disk. Kernel names do not."""

from pathlib import Path

from governor.core.text import as_text
from governor.devices.disk.sysfs import Block, by_path, drives, in_dev
from governor.devices.errors import DeviceError
from governor.devices.settings import Paths


def locate(paths: Paths, path: Path, memory: dict[str, str]) -> Block:
    """The whole disk behind a path, or a `DeviceError`.

    A kernel name such as /dev/sdb stands for the drive that had it first; `memory` keeps which.
    """
    if identity := memory.get(str(path)):
        found = [drive for drive in drives(paths) if drive.identity == identity]
        found = [drive for drive in found if drive.is_first_route]
        if not found:
            raise DeviceError(f"the drive first seen as {path} ({identity}) is missing")
        if len(found) == 1:
            return found[0]
    if (block := by_path(paths, path)) is None:
        raise DeviceError(f"{path} is missing, or is no block device")
    disks = {disk.routes()[0] for disk in block.disks()}
    disk = disks.pop() if len(disks) == 1 else block
    if path.parent.name == "by-id" and (twins := _twins_without_link(disk)):
        raise DeviceError(
            f"{disk.name} and {twins[0].name} have the same serial, so {path} may mean either; "
            "name them by /dev/disk/by-path"
        )
    if is_kernel_name(paths, path) and disk in drives(paths) and disk.identity and not disk.twins():
        memory[str(path)] = disk.identity
    return disk


def is_kernel_name(paths: Paths, path: Path) -> bool:
    node = in_dev(paths, path)
    return node.parent == paths.dev and not node.is_symlink()


def stable_name(disk: Block) -> tuple[str, Path]:
    """A name for a device, and the steadiest path to it."""
    links = [] if _twins_without_link(disk) else disk.links("by-id")
    if len(routes := disk.routes()) > 1:  # the link then leads to their map, or to any of them
        maps = [volume for volume in disk.volumes() if volume.disks() == set(routes)]
        links = [link for block in (*maps[:1], *routes) for link in block.links("by-id")]
    if link := next(iter(links + disk.links("by-path")), None):
        return as_text(link.name), "/dev" / link.relative_to(disk.paths.dev)
    return (disk.identity if not disk.twins() else "") or disk.name, Path("/dev", disk.name)


def hardware_name(disk: Block) -> str:
    """The same for one drive, by whichever path it is named."""
    return disk.identity if disk.identity and not disk.twins() else stable_name(disk)[0]


def _twins_without_link(disk: Block) -> list[Block]:
    """udev gives a shared link to whichever twin it saw last. Bays of one enclosure differ."""
    return [twin for twin in disk.twins() if not twin.links("by-id")]
