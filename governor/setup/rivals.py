"""Whatever else stops this machine's disks, or polls them."""

import re
from collections.abc import Collection, Iterator

from governor.core.errors import InputError
from governor.core.units import show_duration
from governor.devices.disk.monitors import settings_texts, smartd_files
from governor.devices.disk.sysfs import Block
from governor.devices.settings import Paths
from governor.setup.hd_idle import installed_hd_idle, running_hd_idle
from governor.setup.hdparm import HDPARM_CONF, read_hdparm
from governor.setup.timers import Timers, on_machine
from governor.system.attributes import read_attribute

POLLERS = {
    "hddtemp": "hddtemp asks disks for their temperature, which can keep them awake",
    "scrutiny": "Scrutiny runs smartctl, which wakes disks unless it is given -n standby",
    "pvestatd": "pvestatd scans disks every 10 s unless lvm.conf's global_filter excludes them",
}
"""By the name of the process."""


STANDBY_TIMERS = {
    "/etc/udisks2/*.conf": r"^StandbyTimeout\s*=\s*[1-9]",
    "/etc/tlp.conf": r"^DISK_SPINDOWN_TIMEOUT\w*=.*[1-9]",
    "/etc/tlp.d/*.conf": r"^DISK_SPINDOWN_TIMEOUT\w*=.*[1-9]",
    "/etc/udev/rules.d/*.rules": r"hdparm.* -S ?[1-9]",
    "/etc/rc.local": r"hdparm.* -S ?[1-9]",
}


def timers_in_force(paths: Paths) -> tuple[list[Timers], list[str]]:
    """With why any could not be read."""
    found, failures = [], []
    conf = on_machine(paths, HDPARM_CONF)
    try:
        hd_idles = running_hd_idle(paths) or installed_hd_idle(paths)
        found += [each for each in hd_idles if each.is_enabled]
    except InputError as error:
        failures.append(f"hd-idle's settings cannot be read: {error}")
    try:
        found += [read_hdparm(conf)] if conf.exists() else []
    except InputError as error:
        failures.append(f"hdparm's settings cannot be read: {error}")
    return found, failures


def is_running(paths: Paths, program: str) -> bool:
    return program in map(read_attribute, paths.proc.glob("[0-9]*/comm"))


def rivals(paths: Paths, disks: Collection[Block]) -> Iterator[str]:
    in_force, failures = timers_in_force(paths)
    yield from failures
    if is_running(paths, "hd-idle"):
        yield "hd-idle is running and stops disks too; turn it off before you switch to control"
    for timers in in_force:
        if timers.program == "hdparm":
            yield from _about_hdparm(timers, disks)
    for file, spares in smartd_files(paths).items() if is_running(paths, "smartd") else ():
        if not spares:
            yield f"smartd wakes disks to poll them; add -n standby to its lines in {file}"
    yield from (text for name, text in POLLERS.items() if is_running(paths, name))
    for files, pattern in STANDBY_TIMERS.items():
        for file, text in settings_texts(paths, files):
            if re.search(pattern, text, re.MULTILINE):
                yield f"{file} sets a standby timer; remove it before you switch to control"
    for disk in disks:
        if any((disk.folder / "device/hwmon").glob("hwmon*")):
            yield f"drivetemp is bound to {disk.name}: reading its sensor can keep it awake"
        delay_ms = disk.read("device/power/autosuspend_delay_ms")
        if disk.read("device/power/control") == "auto" and delay_ms.isdecimal():
            after = show_duration(int(delay_ms) / 1e3)
            yield f"the kernel suspends {disk.name} after {after}; see its power/control"


def _about_hdparm(timers: Timers, disks: Collection[Block]) -> Iterator[str]:
    yield from timers.warnings
    for disk in disks:
        if (scope := timers.scope_of(disk)) and scope.timeout_s:
            after = show_duration(scope.timeout_s)
            yield f"{HDPARM_CONF} stops {disk.name} after {after}; remove that for control"
