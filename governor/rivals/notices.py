"""`status`, `check` and the page say in the same words who else stops the watched disks."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from governor.core.units import show_duration
from governor.devices.disk.sysfs import Block
from governor.rivals.timers import Timers


class Watched(NamedTuple):
    name: str
    disk: Block
    is_in_control: bool


class Notice(NamedTuple):
    text: str
    is_conflict: bool
    """This is true if governor stops those disks too."""


def notices(in_force: Iterable[Timers], watched: Sequence[Watched]) -> Iterator[Notice]:
    stopped: dict[tuple[str, bool], dict[str, str]] = {}
    for timers in in_force:
        for each in watched:
            if timers.stops(each.disk):
                names = stopped.setdefault((_subject(timers), each.is_in_control), {})
                names.setdefault(each.name, f"{each.name}{_when(timers, each.disk)}")
    for (subject, is_in_control), names in stopped.items():
        disks = ", ".join(sorted(names.values()))
        if is_in_control:
            mend = "`sudo governor take-over` turns that off"
            yield Notice(f"{subject} {disks}, beside governor and its wear budget; {mend}", True)
        else:
            mend = "governor only watches until you run `sudo governor take-over`"
            yield Notice(f"{subject} {disks}; {mend}", False)


def _subject(timers: Timers) -> str:
    if timers.is_drives_own:
        return f"the timer that {timers.program} sets stops"
    if timers.is_running:
        return f"{timers.program} is running, and stops"
    return f"{timers.program} starts at the next boot, and then stops"


def _when(timers: Timers, disk: Block) -> str:
    scope = timers.scope_of(disk)
    after = f" after {show_duration(scope.timeout_s)}" if scope and scope.timeout_s else ""
    return after + " (perhaps)" * bool(scope and scope.doubt)
