"""A line that runs hdparm or smartctl at each boot sets the timers of the drives that it names."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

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
    Switch,
    Taking,
    Timers,
    TurnOff,
    as_named,
    disks_at,
)

_PROGRAM = re.compile(r"(?:.*/|\$\{?)?(hdparm|smartctl)\}?", re.IGNORECASE)
_SMARTCTL = r"(?<!\S)(?:-[se]|--set)[ =]*"
_TIMER = {"hdparm": r"(?<!\S)-[a-zA-Z]*S *", "smartctl": rf"{_SMARTCTL}standby,(?!now)"}
_APM = {"hdparm": r"(?<!\S)-[a-zA-Z]*B *", "smartctl": rf"{_SMARTCTL}apm,"}
"""Each of these is what stands before the value."""
_VALUE = r"""(?:\w+|\$+\w+|\$+\{\w+\}|"[^"\s]*"|'[^'\s]*')"""
_STOPS_AT_ONCE = re.compile(
    r"hdparm.* -[a-zA-Z]*[yY]\b|standby,now|hd-idle.* -t|sdparm.*stop|sg_start.* (--stop|-S|0)\b"
)


class BootTimer(Timers):
    def __init__(self, line: BootLine, paths: Paths) -> None:
        self._line = line
        super().__init__(as_named(paths, line.file), AfterWake.RESTART)
        self._setters: dict[str, Setter] = {}
        self._is_understood = True
        # The last command counts for a disk, and so it goes first.
        for program, arguments in reversed(list(_calls(line))):
            self._add(program, arguments)
        if line.doubt and any(_STOPS_AT_ONCE.search(" ".join(words)) for words in line.commands):
            self.warnings.append(
                f"{self.program} stops disks by itself, outside the wear budget; "
                "if that is its whole job, remove it for those in control."
            )

    def turn_off(self, taking: Taking) -> TurnOff:
        """The line keeps all else that it sets, such as the write cache."""
        line, in_hdparm = self._line, rf"((?i:hdparm)[^;&|]*?{_TIMER['hdparm']})"
        changed = re.sub(f"{in_hdparm}{_VALUE}", r"\g<1>0", line.text)
        changed = re.sub(f"({_TIMER['smartctl']}){_VALUE}", r"\g<1>off", changed)
        if not self._is_understood or changed == line.text:
            raise CannotTurnOffError(
                f"{self.program} may set its timer, in a way that only a shell could work out; "
                "remove that, and turn the timer off with hdparm -S 0"
            )
        if others := self.others_stopped(taking):
            raise CannotTurnOffError(
                f"one line of {self.program} sets its timer and that of {', '.join(others)}; "
                "take them over together, or give each disk a line of its own"
            )
        description = f"turn the drives' own timers off, now and in {self.program}"
        if "openmediavault" in self.program:
            description += " (OpenMediaVault writes that anew, so set its spin-down to Disabled)"
        reload = [units.RELOAD] if line.unit else []
        # The old values also tell two lines apart that are alike without them.
        values = ", ".join(str(setter.value) for setter in self._setters.values())
        edit = Edit(line.file, line.text, f"# {TURNED_OFF} (it was {values})\n{changed}")
        return TurnOff(description, [edit], reload, reload)

    def switch_of(self, disk: Block) -> Switch | None:
        own = (each for path, each in self._setters.items() if disk in disks_at(disk.paths, path))
        setter = next(own, None)
        return setter.switch(disk) if setter and setter.value else None

    def _add(self, program: str, arguments: list[str]) -> None:
        text = " ".join(arguments)
        targets = [word for word in arguments if word.startswith("/dev/") and word != "/dev/null"]
        if (apm := re.search(rf"{_APM[program]}(\d{{1,3}})", text)) and targets:
            self.warnings += apm_warnings(self.program, int(apm[1]), ", ".join(targets))
        if not (timer := re.search(rf"{_TIMER[program]}(\S+)", text)):
            return
        value = 0 if timer[1] == "off" else timer_value(timer[1])
        if value == 0 and self._line.doubt:  # As for the time of a backup, which says nothing.
            return
        scope = Scope(None) if value is None else timer_scope(value)
        unknown = f"it is not known how long a timer of {timer[1]!r:.30} is"
        scope = replace(scope, doubt=self._line.doubt if scope.timeout_s is not None else unknown)
        known = [target for target in targets if "$" not in target]
        if value != 0 and (known != targets or not known):
            doubt = f"only a shell could tell which disks {self.program} means"
            self.default, self._is_understood = replace(scope, doubt=doubt), False
        self._is_understood &= value is not None
        kinds = [w for flag, kind in pairwise(arguments) if flag == "-d" for w in (flag, kind)]
        for target in known:
            self.disks.setdefault(target, scope)
            self._setters.setdefault(target, Setter(program, value or 0, kinds))


def boot_timer(line: BootLine, paths: Paths) -> BootTimer | None:
    found = BootTimer(line, paths)
    return found if found.disks or found.default or found.warnings else None


def _calls(line: BootLine) -> Iterator[tuple[str, list[str]]]:
    """The program may stand behind another, such as sudo or xargs."""
    for words in line.commands:
        for place, word in enumerate(words):
            if program := _PROGRAM.fullmatch(word):
                yield program[1].lower(), words[place + 1 :]
                break
