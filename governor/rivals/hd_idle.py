"""hd-idle is found running or installed, and is told through its unit to leave disks alone."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from governor.config.text import SMALL_BYTES, read_text
from governor.core.baseline import AfterWake
from governor.core.errors import InputError
from governor.core.units import show_duration
from governor.devices.disk.identity import stable_name
from governor.devices.disk.sysfs import Block
from governor.devices.settings import Paths
from governor.rivals import units
from governor.rivals.hd_idle_files import (
    DEFAULTS_FILE,
    PROGRAM,
    NeedsShellError,
    Unit,
    assignments,
    dialect_under,
    is_unit,
    split_options,
)
from governor.rivals.hd_idle_options import (
    Dialect,
    arguments_without,
    dialect_of,
    known_words,
    parse_options,
    path_of,
    reading,
)
from governor.rivals.hdparm_conf import is_hdparm_conf, read_hdparm
from governor.rivals.processes import Running, processes
from governor.rivals.timers import (
    CannotTurnOffError,
    Scope,
    Taking,
    Timers,
    TurnOff,
    disks_at,
    on_machine,
)
from governor.system.attributes import is_file

USUAL_UNIT = "hd-idle.service"


class HdIdle(Timers):
    def __init__(self, arguments: Sequence[str], paths: Paths, hint: Dialect | None = None) -> None:
        """The hint counts unless the options themselves show the dialect."""
        options = list(parse_options(arguments))
        flags, dialect = {option.flag for option in options}, dialect_of(options) or hint
        self._readings = [reading(options, each, paths) for each in [dialect] if each] or [
            reading(options, each, paths) for each in (Dialect.GO, Dialect.C)
        ]
        super().__init__(
            "hd-idle",
            AfterWake.REPEAT if "I" in flags else AfterWake.STAY_AWAKE,
            # With these it prints its usage, or stops one disk, and exits.
            is_enabled=flags.isdisjoint("ht"),
            disks=self._readings[0].disks,
        )
        self.options, self.unit = options, USUAL_UNIT

    def first_scope(self, fits: Callable[[str], bool]) -> Scope:
        """Where the dialect is not known and matters, the later stop is taken."""
        scopes = [scope for each in self._readings if (scope := each.first_scope(fits))]
        latest = max(scopes, key=lambda scope: scope.timeout_s or math.inf)
        if len({scope.timeout_s for scope in scopes}) == 1:
            return latest
        go, c = (f"after {show_duration(s.timeout_s)}" if s.timeout_s else "never" for s in scopes)
        doubt = f"hd-idle in Go stops it {go}, and in C {c}; it is not known which this is"
        return replace(latest, doubt=doubt)

    def forget_timeouts(self, why: str) -> None:
        self._readings = [Timers(self.program, default=Scope(None, doubt=why))]

    def stops(self, disk: Block) -> bool:
        is_live = self.is_enabled and (self.is_running or self.starts_at_boot)
        return is_live and any(each.stops(disk) for each in self._readings)

    def turn_off(self, taking: Taking) -> TurnOff:
        paths, disks = taking.paths, taking.disks
        files = units.unit_files(paths, self.unit) if self.unit else []
        unit = Unit(files, paths) if files and units.is_installed(paths, self.unit) else None
        if not (unit and unit.own_lines) or (unit.does_other_work and "idle" not in self.unit):
            raise CannotTurnOffError(
                "hd-idle stops it too, and has no unit of its own through which to turn it off; "
                "end it and whatever starts it, or give it -a DISK -i 0"
            )
        siblings = [each for each in running_hd_idle(paths) if each.unit == self.unit]
        if not siblings:
            with suppress(ValueError):
                siblings = _of_unit(unit, paths)
        siblings = siblings or [self]
        if not any(each.others_stopped(taking) for each in siblings):
            barring = units.barring(paths, self.unit, self.is_running)
            if any(each.first_scope(lambda _: False).stops for each in siblings):
                cost = "it then stops no disk that you add later either"
                return barring._replace(description=f"{barring.description}; {cost}")
            return barring
        try:
            lines = [_line_without(unit, line, disks, paths) for line in unit.lines]
        except ValueError as error:
            raise CannotTurnOffError(
                f"hd-idle stops other disks too, and its options cannot be changed ({error}); "
                "take all its disks over together"
            ) from None
        return units.restarting_with(paths, self.unit, lines, self.is_running)


def running_hd_idle(paths: Paths) -> list[HdIdle]:
    """Some run one for each disk."""
    found = (each for each in processes(paths) if PROGRAM.fullmatch(each.name))
    return [_of_process(process, paths) for process in found if not process.has_ended]


def installed_hd_idle(paths: Paths) -> list[Timers]:
    """Return what it would do if it were started."""
    files = [file for file in _usual_files(paths) if is_unit(read_text(file, SMALL_BYTES))]
    files = files or [*filter(is_file, [on_machine(paths, DEFAULTS_FILE)])]
    if units.is_barred(paths, USUAL_UNIT) or not files:
        return []
    found = read_hd_idle(files[-1], paths)
    for timers in found:
        timers.starts_at_boot = units.starts_at_boot(paths, USUAL_UNIT)
    return found


def read_hd_idle(path: Path, paths: Paths) -> list[Timers]:
    text = read_text(path, SMALL_BYTES)
    try:
        if is_unit(text):
            several = _of_unit(Unit(_files_with(path, paths), paths), paths)
        elif "HD_IDLE" in text:
            variables = assignments(text)
            arguments = split_options(variables.get("HD_IDLE_OPTS", ""))
            several = _of_commands([arguments], variables, _usual_kind(paths), paths)
        elif is_hdparm_conf(text):
            return [read_hdparm(path)]
        else:
            raise ValueError("it does not set HD_IDLE_OPTS; is it hd-idle's settings file or unit?")
    except InputError:
        raise
    except ValueError as error:
        if isinstance(error, NeedsShellError) and (running := running_hd_idle(paths)):
            running[0].warnings.append(
                f"{path} takes a shell, so the running hd-idle's options count."
            )
            return [*running]
        raise InputError(f"{path}: {error}") from None
    return [timers for timers in several if timers.is_enabled] or [*several]


def hd_idle_from(arguments: Sequence[str], paths: Paths) -> HdIdle:
    """Return what a line of a script starts, whose words may not all be known."""
    with suppress(ValueError):
        if not any("$" in word for word in arguments):
            return HdIdle(known_words(arguments), paths)
    unknown = HdIdle([], paths)
    unknown.forget_timeouts("only a shell could work out the options that hd-idle is started with")
    return unknown


def _of_process(process: Running, paths: Paths) -> HdIdle:
    """A program in Go always has several threads."""
    arguments, unit = known_words(process.words[1:]), process.unit
    hint = dialect_under(None if unit == "" else _usual_kind(paths), arguments)
    if threads := process.threads:
        hint = Dialect.GO if threads > 1 else Dialect.C
    try:
        found = HdIdle(arguments, paths, hint)
    except ValueError as error:
        raise InputError(f"the running hd-idle: {error}") from None
    found.unit = USUAL_UNIT if unit is None else unit
    if not process.words:
        found.forget_timeouts("the command line of the running hd-idle cannot be read")
    return found


def _of_unit(unit: Unit, paths: Paths) -> list[HdIdle]:
    commands = [unit.start(line).arguments for line in unit.own_lines or unit.lines or [""]]
    return _of_commands(commands, unit.variables(), unit.kind, paths)


def _of_commands(
    commands: list[list[str]], variables: dict[str, str], unit_kind: str | None, paths: Paths
) -> list[HdIdle]:
    if script := next((word for word in chain(*commands) if "$" in word or "`" in word), None):
        raise NeedsShellError(script)
    several = [HdIdle(words, paths, dialect_under(unit_kind, words)) for words in commands]
    for timers in several:
        timers.is_enabled &= variables.get("START_HD_IDLE", "true").lower() == "true"
    return several


def _usual_files(paths: Paths) -> list[Path]:
    return [file for file in units.unit_files(paths, USUAL_UNIT) if not units.is_generated(file)]


def _usual_kind(paths: Paths) -> str | None:
    files = _usual_files(paths)
    with suppress(InputError):
        return Unit(files, paths).kind if files else None
    return None


def _files_with(given: Path, paths: Paths) -> list[Path]:
    """Return all that belong with this one."""
    installed = _usual_files(paths)
    if any(map(given.samefile, installed)):
        return installed
    return [*installed, given] if given.suffix == ".conf" else [given, *units.drop_ins(given)]


def _line_without(unit: Unit, line: str, disks: Collection[Block], paths: Paths) -> str:
    if line not in unit.own_lines:
        return line
    program, arguments = unit.start(line)
    if any("$" in word for word in program):
        raise NeedsShellError(line)
    kept = arguments_without(
        list(parse_options(arguments)),
        lambda name: bool(named := disks_at(paths, path_of(name, paths))) and named <= {*disks},
        [str(stable_name(disk)[1]) for disk in disks],
    )
    return units.quoted([*program, *kept])
