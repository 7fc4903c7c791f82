"""A line that runs hdparm or smartctl at each boot sets the timers of the drives that it names."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from governor.core.baseline import AfterWake
from governor.devices.disk.sysfs import Block
from governor.devices.settings import Paths
from governor.rivals import units
from governor.rivals.boot_lines import BootLine
from governor.rivals.drive_timers import Setter, apm_warnings, timer_scope, timer_value
from governor.rivals.timers import (
    TURNED_OFF,
    CannotTurnOffError,
    Edit,
    Scope,
    Taking,
    Timers,
    TurnOff,
    as_named,
    disks_at,
)

T = TypeVar("T")

_SMARTCTL = r"(?:-[se]|--set)[ =]*"
_TIMER = {"hdparm": r"(?<!\S)-[a-zA-Z]*S *", "smartctl": rf"(?<!\S){_SMARTCTL}standby,(?!now)"}
_APM = {"hdparm": r"(?<!\S)-[a-zA-Z]*B *", "smartctl": rf"(?<!\S){_SMARTCTL}apm,"}
"""Each of these is what stands before the value."""
_VALUE = r"""(?:\w+|\$+\w+|\$+\{\w+\}|"[^"\s]*"|'[^'\s]*')"""


class BootTimer(Timers):
    def __init__(self, line: BootLine, paths: Paths) -> None:
        self._line, self._place = line, as_named(paths, line.file)
        super().__init__(self._place, AfterWake.RESTART)
        self._setters: dict[str, Setter] = {}
        self._is_understood = True
        self._doubt = _why_it_may_not_run(line.file, paths)
        for program, arguments in _calls(line):
            self._add(program, arguments)

    def turn_off(self, taking: Taking) -> TurnOff:
        """The line keeps all else that it sets, such as the write cache."""
        changed = re.sub(f"({_TIMER['hdparm']}){_VALUE}", r"\g<1>0", self._line.text)
        changed = re.sub(f"({_TIMER['smartctl']}){_VALUE}", r"\g<1>off", changed)
        if not self._is_understood or changed == self._line.text:
            raise CannotTurnOffError(
                f"{self._place} may set its timer, in a way that only a shell could work out; "
                "remove that, and turn the timer off with hdparm -S 0"
            )
        if others := self.others_stopped(taking):
            raise CannotTurnOffError(
                f"one line of {self._place} sets its timer and that of {', '.join(others)}; "
                "take them over together, or give each disk a line of its own"
            )
        setters = [(disk, self._setter_of(disk)) for disk in filter(self.stops, taking.disks)]
        is_unit = self._place.startswith(units.OWN_FOLDER)
        reload = [("systemctl", "daemon-reload")] if is_unit else []
        is_made = "openmediavault" in self._place
        return TurnOff(
            f"turn the drives' own timers off, now and in {self._place}"
            + " (OpenMediaVault writes that anew, so set its spin-down time to Disabled)" * is_made,
            [Edit(self._line.file, self._line.text, f"# {TURNED_OFF}\n{changed}")],
            reload + [setter.command(disk, is_on=False) for disk, setter in setters],
            reload + [setter.command(disk, is_on=True) for disk, setter in setters],
        )

    def _setter_of(self, disk: Block) -> Setter:
        return next(s for path, s in self._setters.items() if disk in disks_at(disk.paths, path))

    def _add(self, program: str, arguments: list[str]) -> None:
        text = " ".join(arguments)
        targets = [word for word in arguments if word.startswith("/dev/") and word != "/dev/null"]
        if (apm := re.search(rf"{_APM[program]}(\d{{1,3}})", text)) and targets:
            self.warnings += apm_warnings(self._place, int(apm[1]), ", ".join(targets))
        if not (timer := re.search(rf"{_TIMER[program]}(\S+)", text)):
            return
        value = 0 if timer[1] == "off" else timer_value(timer[1])
        scope = replace(timer_scope(value), doubt=self._doubt) if value is not None else None
        if scope is None or scope.timeout_s is None:
            scope = Scope(None, doubt=f"it is not known how long a timer of {timer[1]!r:.30} is")
        known = [target for target in targets if "$" not in target]
        if value != 0 and (known != targets or not known):
            doubt = f"only a shell could tell which disks {self._place} means"
            self.default, self._is_understood = replace(scope, doubt=doubt), False
        self._is_understood &= value is not None
        kinds = [w for flag, kind in pairwise(arguments) if flag == "-d" for w in (flag, kind)]
        # The last command counts, and so it goes first.
        self.disks = _in_front(dict.fromkeys(known, scope), self.disks)
        setter = Setter(program, value or 0, kinds)
        self._setters = _in_front(dict.fromkeys(known, setter), self._setters)


def _in_front(first: dict[str, T], rest: dict[str, T]) -> dict[str, T]:
    return first | rest | first


def boot_timer(line: BootLine, paths: Paths) -> BootTimer | None:
    found = BootTimer(line, paths) if any(_calls(line)) else None
    return found if found and (found.disks or found.default or found.warnings) else None


def _calls(line: BootLine) -> Iterator[tuple[str, list[str]]]:
    """The program may stand behind another, such as sudo or xargs."""
    for words in line.commands:
        for place, word in enumerate(words):
            if (program := word.rpartition("/")[2]) in _TIMER:
                yield program, words[place + 1 :]
                break


def _why_it_may_not_run(file: Path, paths: Paths) -> str | None:
    if file.suffix == ".service" and not units.starts_at_boot(paths, file.name):
        return f"{file.name} is not enabled, so it may never run"
    return None
