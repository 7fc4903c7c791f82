"""The kernel calls a disk rotational whenever it is told nothing else, so more evidence is used."""

import re

from governor.devices.disk.sysfs import Block

_SOLID_STATE = 1
"""This stands in place of a speed, in ATA and SCSI alike."""
_SLOWEST_RPM = 0x401
_FLASH = re.compile(
    r"SSD|NVME|FLASH|SOLID.STATE|SANDISK (EXTREME|ULTRA|CRUZER|PORTABLE)"
    r"|\b(KINGSTON|CRUCIAL|MICRON|LEXAR|CORSAIR|PNY|HYNIX)\b"
)
"""The names at the end are those of makers who sell no spinning disk."""
_NVME_BRIDGES = ("152d:0583", "174c:2362", "174c:2364", "0bda:9210", "0bda:9211")
_EMULATED = re.compile(
    r"QEMU|VBOX|VMWARE|BHYVE|VIRTUAL|PERSISTENTDISK|\bXEN|ELASTIC BLOCK|LOGICAL VOLUME|\bPERC\b"
)
_TARGETS = re.compile(r"ISCSI|^(IET|LIO-ORG|SCST_\w+|SYNOLOGY STORAGE)\b")


def may_spin(disk: Block) -> bool:
    """Return False only for what is surely solid-state, as many a USB disk is against its flag."""
    if not disk.is_said_to_rotate:
        return False
    if speed := _stated_speed(disk):
        return speed != _SOLID_STATE
    return not (disk.usb_id in _NVME_BRIDGES or _FLASH.search(_names(disk)))


def is_virtual(disk: Block) -> bool:
    """Return whether a hypervisor, a RAID controller or another machine stands behind it."""
    is_paravirtual = disk.name.startswith(("vd", "xvd"))
    return is_paravirtual or _is_remote(disk) or bool(_EMULATED.search(_names(disk)))


def has_no_spindle_here(disk: Block) -> bool:
    """A hypervisor's disk that states a speed may stand for a real one, and take its commands."""
    return _is_remote(disk) or (is_virtual(disk) and _stated_speed(disk) < _SLOWEST_RPM)


def why_left_out(disk: Block) -> str | None:
    """Return why a disk is not worth governing unless its owner names it."""
    if not may_spin(disk):
        return "it is a solid-state disk"
    if disk.is_removable:
        return "its medium is removable"
    if has_no_spindle_here(disk):
        return "it is a virtual disk, which only its host can stop"
    return None


def _is_remote(disk: Block) -> bool:
    is_in_session = any(re.fullmatch(r"session\d+", part) for part in disk.folder.resolve().parts)
    return is_in_session or bool(_TARGETS.search(_names(disk)))


def _stated_speed(disk: Block) -> int:
    """Return the drive's own word, as the kernel or udev noted it on arrival, or 0 for none."""
    udev_rpm = disk.udev_facts.get("ID_ATA_ROTATION_RATE_RPM", "")
    speeds = (
        int.from_bytes(disk.cached_identify[2 * 217 : 2 * 218], "little"),
        int.from_bytes(disk.read_bytes("device/vpd_pgb1")[4:6], "big"),
        (int(udev_rpm) or _SOLID_STATE) if udev_rpm.isdecimal() else 0,
    )
    return next((s for s in speeds if s == _SOLID_STATE or _SLOWEST_RPM <= s < 0xFFFF), 0)


def _names(disk: Block) -> str:
    """Behind a bridge, udev may have the drive's own model where the kernel has the box's."""
    names = (disk.read("device/vendor"), disk.read("device/model"), disk.udev_facts.get("ID_MODEL"))
    return " ".join(filter(None, names)).upper().replace("_", " ")
