"""What can be said about a disk before governing it."""

from collections.abc import Iterator
from pathlib import Path

from governor.core.profile import Profile
from governor.devices.disk.ata import has_epc, is_small
from governor.devices.disk.commands import DiskCommands
from governor.devices.disk.conditions import Condition
from governor.devices.disk.identity import is_kernel_name, locate, stable_name
from governor.devices.disk.media import is_virtual, may_spin
from governor.devices.disk.mounts import system_disks
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block, by_path
from governor.devices.driver import Context
from governor.devices.kind import Finding
from governor.devices.settings import Paths


def suited_profile(disk: Block) -> str:
    """From what the kernel noted when the drive arrived. Nothing is sent to it."""
    if not may_spin(disk):
        return "ssd"
    identify = disk.cached_identify
    return "hdd-2.5" if is_small(identify) else "hdd-3.5-epc" if has_epc(identify) else "hdd-3.5"


def is_system_disk(disk: Block) -> bool:
    return disk in system_disks(disk.paths)


def survey(paths: Paths, context: Context[DiskSettings]) -> Iterator[Finding]:
    """Only a disk in control mode is asked anything."""
    settings, profile = context.settings, context.profile
    disk = locate(paths, settings.path, context.memory)
    yield Finding(True, f"{settings.path} is {disk.name} {disk.read('device/model')}".rstrip())
    yield from _about_the_path(disk, settings.path)
    if settings.is_in_control:
        yield from _about_the_drive(DiskCommands(disk, settings, context.memory), profile)
        if disk.is_ata and settings.commands == "scsi-stop":
            yield Finding(False, 'self-tests cannot be seen; commands = "ata" sends the same stop')
    elif disk.cached_identify and not has_epc(disk.cached_identify):
        for state in profile.states[1:]:
            if (state.command or state.name) in ("idle_b", "idle_c"):
                yield Finding(False, f"the drive cannot enter {state.name}: it has no EPC enabled")


def _about_the_path(disk: Block, path: Path) -> Iterator[Finding]:
    if (given := by_path(disk.paths, path)) and given != disk and disk in given.disks():
        yield Finding(True, f"{given.name} is only a part of it; the whole disk is governed")
    if is_kernel_name(disk.paths, path) and (stable := stable_name(disk)[1]) != path:
        yield Finding(
            False, f"kernel names change between boots; better write path = {str(stable)!r}"
        )
    if disk.read("queue/iostats") == "0":
        yield Finding(
            False, "queue/iostats is 0, so activity is hidden and the disk is never stopped"
        )
    if disk.read("queue/iostats_passthrough") == "1":
        yield Finding(
            False, "queue/iostats_passthrough is 1, so a health monitor's queries may count as use"
        )
    if is_virtual(disk):
        yield Finding(False, "it is a virtual disk, so a stop may not reach any drive")
    if is_system_disk(disk):
        yield Finding(False, "it holds the system, which seldom lets a disk rest")


def _about_the_drive(drive: DiskCommands, profile: Profile) -> Iterator[Finding]:
    yield Finding(True, f"commands: {drive.command_set.name}")
    condition = drive.peek()
    if condition is Condition.STOPPED:
        yield Finding(False, "it is stopped, and fails reads until something starts it")
    if drive.danger:
        yield Finding(False, drive.danger)
    yield Finding(
        True, f"the drive's state: {'not known' if condition is None else condition.name.lower()}"
    )
    if condition is None or condition > Condition.IDLE_A:
        yield Finding(True, "it was not asked what it can do, since that could wake it")
        return
    fitted, unable = drive.fitted(profile)
    for name in unable:
        yield Finding(False, f"the drive cannot enter {name}; that state is left out")
    able = (f"{each.name} (ready again in {each.recovery_s:g} s)" for each in fitted.states[1:])
    yield Finding(True, f"it can enter {', '.join(able)}")
