"""The kernel's view of CPUs and their idle states."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from governor.core.errors import InputError
from governor.system.attributes import read_attribute

MAX_CPU = 8_191


@dataclass(frozen=True)
class CState:
    name: str
    latency_us: int
    residency_us: int
    """The least idle time for which the state pays."""
    folder: Path


def parse_cpus(text: str) -> list[int]:
    """A list in the kernel's notation, such as `0-3,8`."""
    cpus: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", part)
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= MAX_CPU:
            raise InputError(f"{text!r} is not a list of CPUs; write it like '0-3,8'")
        cpus.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(cpus)


def cpu_folder(sys: Path, cpu: int) -> Path:
    return sys / f"devices/system/cpu/cpu{cpu}"


def online_cpus(sys: Path) -> list[int]:
    if listed := read_attribute(sys / "devices/system/cpu/online"):
        return parse_cpus(listed)
    folders = sys.glob("devices/system/cpu/cpu[0-9]*")
    return sorted(int(each.name[3:]) for each in folders if read_attribute(each / "online") != "0")


def idle_states(sys: Path, cpu: int) -> list[CState]:
    """Shallow to deep. Empty if the CPU has no cpuidle driver."""
    folders = (cpu_folder(sys, cpu) / "cpuidle").glob("state[0-9]*")
    return [
        CState(read_attribute(f / "name"), number(f / "latency"), number(f / "residency"), f)
        for f in sorted(folders, key=lambda folder: int(folder.name[5:]))
    ]


def number(path: Path) -> int:
    text = read_attribute(path)
    return int(text) if text.isdecimal() else 0


def rapl_zones(sys: Path) -> Iterator[tuple[str, Path]]:
    """The energy counters that this process may read; on current kernels, root alone."""
    for folder in sorted(sys.glob("class/powercap/intel-rapl:*")):
        if read_attribute(folder / "energy_uj"):
            yield f"{folder.name.partition(':')[2]}:{read_attribute(folder / 'name')}", folder
