"""What can be said about a disk before governing it."""

from collections.abc import Iterator
from pathlib import Path

from governor.core.profile import Profile
from governor.devices.disk.ata import has_epc, is_small
from governor.devices.disk.commands import Drive
from governor.devices.disk.conditions import Condition
from governor.devices.disk.identity import is_kernel_name, locate, stable_name
from governor.devices.disk.mounts import disks_under
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block, by_path
from governor.devices.driver import DeviceError
from governor.devices.host import read_attribute
from governor.devices.settings import Paths


def suited_profile(disk: Block) -> str:
    """From what the kernel noted when the drive arrived. Nothing is sent to it."""
    if not disk.is_rotational:
        return "ssd"
    identify = disk.cached_identify
    return "hdd-2.5" if is_small(identify) else "hdd-3.5-epc" if has_epc(identify) else "hdd-3.5"


def is_system_disk(disk: Block) -> bool:
    return any(disk in disks_under(disk.paths, Path(folder)) for folder in ("/", "/var/log"))


def is_hd_idle_running(paths: Paths) -> bool:
    return "hd-idle" in map(read_attribute, paths.proc.glob("[0-9]*/comm"))


def survey(
    paths: Paths, settings: DiskSettings, profile: Profile, memory: dict[str, str]
) -> Iterator[tuple[bool, str]]:
    """Findings, each with whether all is well. Only a disk in control mode is asked anything."""
    try:
        disk = locate(paths, settings.path, memory)
        yield True, f"{settings.path} is {disk.name} {disk.read('device/model')}".rstrip()
        yield from _about_the_path(disk, settings.path)
        if settings.mode == "control":
            yield from _about_the_drive(Drive(disk, settings), profile)
            if is_hd_idle_running(paths):
                yield False, "hd-idle is running and will stop disks too; turn it off"
        elif disk.cached_identify and not has_epc(disk.cached_identify):
            for state in profile.states[1:]:
                if (state.command or state.name) in ("idle_b", "idle_c"):
                    yield False, f"the drive cannot enter {state.name}: it has no EPC enabled"
    except DeviceError as error:
        yield False, str(error)


def _about_the_path(disk: Block, path: Path) -> Iterator[tuple[bool, str]]:
    if (given := by_path(disk.paths, path)) and given != disk and disk in given.disks():
        yield True, f"{given.name} is only a part of it; the whole disk is governed"
    if is_kernel_name(disk.paths, path) and (stable := stable_name(disk)[1]) != path:
        yield False, f"kernel names change between boots; better write path = {str(stable)!r}"
    if disk.read("queue/iostats") == "0":
        yield False, "queue/iostats is 0, so activity is hidden and the disk is never stopped"
    if is_system_disk(disk):
        yield False, "it holds the system, which seldom lets a disk rest"


def _about_the_drive(drive: Drive, profile: Profile) -> Iterator[tuple[bool, str]]:
    yield True, f"commands: {drive.commands.name}"
    condition = drive.condition()
    yield True, f"the drive's state: {'not known' if condition is None else condition.name.lower()}"
    if condition is None or condition > Condition.IDLE_A:
        yield True, "it was not asked what it can do, since that could wake it"
        return
    fitted, unable = drive.fitted(profile)
    for name in unable:
        yield False, f"the drive cannot enter {name}; that state is left out"
    yield (
        True,
        "it can enter "
        + ", ".join(
            f"{state.name} (ready again in {state.recovery_s:g} s)" for state in fitted.states[1:]
        ),
    )
