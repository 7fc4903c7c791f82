"""A drive has one standby timer of its own, which hdparm or smartctl sets until the next boot."""

from collections.abc import Sequence
from typing import NamedTuple

from governor.devices.disk.identity import stable_name
from governor.devices.disk.sysfs import Block, in_dev
from governor.rivals.timers import Command, Scope, Switch

LAST_APM_THAT_STOPS = 127


class Setter(NamedTuple):
    """The timer is turned off by the program that has set it, which is known to reach the drive."""

    program: str
    value: int
    options: Sequence[str] = ()

    def switch(self, disk: Block) -> Switch:
        node = str(in_dev(disk.paths, stable_name(disk)[1]))
        return Switch(off=self._command(0, node), on=self._command(self.value, node))

    def _command(self, value: int, node: str) -> Command:
        if self.program == "hdparm":
            return ("hdparm", "-S", str(value), node)
        return ("smartctl", *self.options, f"--set=standby,{value or 'off'}", node)


def timer_value(text: str) -> int | None:
    return int(text) if text.isdecimal() and int(text[:4]) <= 255 else None


def timer_scope(value: int) -> Scope:
    """The value is on the ATA standby timer's own scale."""
    if value <= 240:
        return Scope(5 * value)
    if value in (253, 254):
        return Scope(None, doubt=f"what a timer of {value} means is up to the drive's maker")
    return Scope({252: 1260, 255: 1275}.get(value, 1800 * (value - 240)))


def apm_warnings(place: str, value: int, whom: str) -> list[str]:
    if value > LAST_APM_THAT_STOPS:
        return []
    effect = f"lets {whom} stop by itself, outside the wear budget"
    return [f"{place}: apm = {value} {effect}; {LAST_APM_THAT_STOPS + 1} or more does not."]
