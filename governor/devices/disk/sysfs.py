"""What the kernel already knows about block devices. Nothing here touches a disk."""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from governor.devices.settings import Paths
from governor.system.attributes import exists, read_attribute, read_facts

_NOT_A_DRIVE = re.compile(r"(loop|z?ram|dm-|md|sr|fd|nbd|rbd|drbd|zd|bcache|mmcblk\d+boot)\d")
_NAMELESS_LINKS = ("wwn-", "nvme-eui.", "nvme-nvme.", "scsi-3")


@dataclass(frozen=True)
class Block:
    """A disk, a partition or a stacked device, by the name that the kernel gives it just now."""

    paths: Paths
    name: str

    @property
    def folder(self) -> Path:
        block = self.paths.sys / "block"
        if (block / self.name).exists():
            return block / self.name
        return next(block.glob(f"*/{self.name}"), block / self.name)

    def read(self, attribute: str) -> str:
        return read_attribute(self.folder / attribute)

    def read_bytes(self, attribute: str) -> bytes:
        with suppress(OSError):
            return (self.folder / attribute).read_bytes()
        return b""

    @property
    def identity(self) -> str:
        """What the drive calls itself. Empty if nothing; not always unique."""
        serial = self.read_bytes("device/vpd_pg80")[4:].decode(errors="replace")
        known = (self.read("wwid"), self.read("device/wwid"), self.read("serial"), serial)
        return "_".join(re.findall(r"[\w.-]+", next(filter(None, known), ""), re.ASCII))

    @property
    def is_said_to_rotate(self) -> bool:
        """The kernel is right if it says no. `media.py` knows better if it says yes."""
        return self.read("queue/rotational") != "0"

    @property
    def udev_facts(self) -> dict[str, str]:
        """udev noted these on the device's arrival, and took some from the drive itself."""
        records = (folder / f"b{self.read('dev')}" for folder in udev_folders(self.paths))
        facts = next(filter(None, map(read_facts, records)), {})
        return {key.removeprefix("E:"): text for key, text in facts.items()}

    @property
    def is_ata(self) -> bool:
        return self.read("device/vendor") == "ATA"

    @property
    def is_usb(self) -> bool:
        return any(re.fullmatch(r"usb\d+", part) for part in self.folder.resolve().parts)

    @property
    def usb_id(self) -> str | None:
        """Its bridge's, like `0bc2:ab38`."""
        vendor = self.usb_attribute("idVendor")
        return f"{vendor}:{self.usb_attribute('idProduct')}" if vendor else None

    def usb_attribute(self, name: str) -> str:
        """Return one of its bridge's attributes, or nothing if it has no bridge."""
        bridges = (f for f in self.folder.resolve().parents if (f / "idVendor").exists())
        return next((read_attribute(bridge / name) for bridge in bridges), "")

    @property
    def is_removable(self) -> bool:
        """A card reader, say, which takes a stop for an order to eject."""
        return self.read("removable") == "1"

    @property
    def is_stopped_by_kernel(self) -> bool:
        """A runtime suspend stops the spindle only where the driver asks for that."""
        if not self.is_suspended:
            return False
        flags = [
            read_attribute(file)
            for name in ("manage_runtime_start_stop", "manage_start_stop")  # before 6.6, the second
            for file in self.folder.glob(f"device/scsi_disk/*/{name}")
        ]
        return flags[0] == "1" if flags else self.is_ata

    @property
    def is_suspended(self) -> bool:
        return self.read("device/power/runtime_status") in ("suspended", "suspending")

    @property
    def is_restarted_by_kernel(self) -> bool:
        """Whether a read that finds the drive stopped makes the kernel start it."""
        return "1" in map(read_attribute, self.folder.glob("device/scsi_disk/*/allow_restart"))

    @property
    def cached_identify(self) -> bytes:
        """The ATA IDENTIFY data that the kernel read when the drive arrived."""
        return self.read_bytes("device/vpd_pg89")[60:]

    def partitions(self) -> list["Block"]:
        return self._blocks(self.folder.glob(f"{self.name}*"))

    def disks(self) -> set["Block"]:
        """The whole disks that this device lies on."""
        if slaves := self._blocks(self.folder.glob("slaves/*")):
            return {disk for slave in slaves for disk in slave.disks()}
        parent = self.folder.parent.name
        return {self} if parent == "block" else Block(self.paths, parent).disks()

    def volumes(self) -> list["Block"]:
        """The partitions and all that is stacked on them, each after what it lies on."""
        above = self.partitions() + self._blocks(self.folder.glob("holders/*"))
        return list(dict.fromkeys(each for block in above for each in (block, *block.volumes())))

    def links(self, kind: str) -> list[Path]:
        """The links in /dev/disk/KIND that lead here, the most readable first."""
        links = (self.paths.dev / "disk" / kind).glob("*")
        mine = [link for link in links if _target(link) == self.name]
        return sorted(mine, key=lambda link: (link.name.startswith(_NAMELESS_LINKS), link.name))

    def twins(self) -> list["Block"]:
        """Other drives that give the same identity."""
        return [drive for drive in self._namesakes() if drive not in self.routes()]

    def routes(self) -> list["Block"]:
        """All the names by which the kernel reaches this one drive, those that work first."""
        maps = self._blocks(self.folder.glob("holders/dm-*"))
        routes = {self}.union(*(m.disks() for m in maps if m.read("dm/uuid").startswith("mpath-")))
        # Cheap bridges share their serials, but a world-wide name is one drive's alone.
        if not self.is_usb and (maps or self.identity.startswith("naa.")):
            mapped = {disk for each in maps for disk in each.disks()}
            is_unique = self.identity.startswith("naa.")
            routes |= {d for d in self._namesakes() if not d.is_usb and (is_unique or d in mapped)}
        return sorted(routes, key=lambda route: (route.is_offline, len(route.name), route.name))

    @property
    def is_first_route(self) -> bool:
        return self.routes()[0] == self

    @property
    def is_offline(self) -> bool:
        return self.read("device/state") in ("offline", "transport-offline")

    def _namesakes(self) -> list["Block"]:
        identity = self.identity
        return [d for d in drives(self.paths) if identity and d != self and d.identity == identity]

    def _blocks(self, folders: Iterator[Path]) -> list["Block"]:
        return [Block(self.paths, folder.name) for folder in sorted(folders)]


def _target(link: Path) -> str | None:
    with suppress(OSError):  # no link, or udev has just removed it
        return link.readlink().name
    return None


def udev_folders(paths: Paths) -> list[Path]:
    """Return where udev's records are. A container has them only if they are mounted."""
    folders = (root / "run/udev/data" for root in (paths.dev.parent, paths.root))
    return [folder for folder in dict.fromkeys(folders) if exists(folder)]


def drives(paths: Paths) -> list[Block]:
    """The physical drives, in the kernel's order: sdz comes before sdaa."""
    names = (path.name for path in paths.sys.glob("block/*") if not _NOT_A_DRIVE.match(path.name))
    blocks = (Block(paths, name) for name in sorted(names, key=lambda name: (len(name), name)))
    return [block for block in blocks if block.read("size") != "0" and block.read("hidden") != "1"]


def by_number(paths: Paths, device: int) -> Block | None:
    if not os.major(device):
        return None  # a file system with no device of its own
    number = f"{os.major(device)}:{os.minor(device)}"
    with suppress(OSError):
        return Block(paths, (paths.sys / "dev/block" / number).readlink().name)
    # Container runtimes hide that index.
    files = (*paths.sys.glob("block/*/dev"), *paths.sys.glob("block/*/*/dev"))
    return next((Block(paths, f.parent.name) for f in files if read_attribute(f) == number), None)


def by_path(paths: Paths, path: Path) -> Block | None:
    """The device that a node, or a link to one, stands for."""
    node = Path(os.path.realpath(in_dev(paths, path)))
    with suppress(OSError):
        # A container may know a node by another name than the kernel does.
        status = node.stat()
        if stat.S_ISBLK(status.st_mode) and (block := by_number(paths, status.st_rdev)):
            return block
    # Or it may have no nodes at all, which is enough for watching.
    if node.parent != paths.dev.resolve() or not re.fullmatch(r"[\w!-]+", node.name):
        return None
    return Block(paths, node.name) if Block(paths, node.name).folder.exists() else None


def in_dev(paths: Paths, path: Path) -> Path:
    """A path under /dev, moved to where the configuration says that /dev is."""
    if path.is_relative_to("/dev") and not path.is_relative_to(paths.dev):
        return paths.dev / path.relative_to("/dev")
    return path
