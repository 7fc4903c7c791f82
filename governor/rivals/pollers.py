"""Some programs poll the disks, and the kernel may suspend them by itself."""

from collections.abc import Collection, Iterator

from governor.core.units import show_duration
from governor.devices.disk.monitors import smartd_files
from governor.devices.disk.sysfs import Block
from governor.devices.settings import Paths
from governor.rivals.processes import running_names

POLLERS = {
    "hddtemp": "hddtemp asks disks for their temperature, which can keep them awake",
    "scrutiny": "Scrutiny runs smartctl, which wakes disks unless it is given -n standby",
    "pvestatd": "pvestatd scans disks every 10 s unless lvm.conf's global_filter excludes them",
}
"""These go by the name of the process."""


def pollers(paths: Paths, disks: Collection[Block]) -> Iterator[str]:
    running = running_names(paths)
    for file, spares in smartd_files(paths).items() if "smartd" in running else ():
        if not spares:
            yield f"smartd wakes disks to poll them; add -n standby to its lines in {file}"
    yield from (text for name, text in POLLERS.items() if name in running)
    for disk in disks:
        if any((disk.folder / "device/hwmon").glob("hwmon*")):
            yield f"drivetemp is bound to {disk.name}: reading its sensor can keep it awake"
        delay_ms = disk.read("device/power/autosuspend_delay_ms")
        if disk.read("device/power/control") == "auto" and delay_ms.isdecimal():
            after = show_duration(int(delay_ms) / 1e3)
            yield f"the kernel suspends {disk.name} after {after}; see its power/control"
