"""What cron or a timer has started goes by its script, and not by each tool that it runs."""

from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import NamedTuple

from governor.devices.disk.causes.command_lines import INTERPRETER, LAUNCHER, Command
from governor.system.crontabs import CRON

CRONS = ("cron", "crond", "CRON", "anacron")
YOUNG_S = 120.0
"""A unit's first program names it for so long. A daemon's helpers then have names of their own."""
MOST_PROGRAMS = 8


class Job(NamedTuple):
    is_cron: bool
    began_s: float
    programs: tuple[PurePath, ...] = ()
    """These have been run, each by the one before."""

    def with_program(self, path: str) -> "Job":
        return self._replace(programs=(*self.programs, PurePath(path))[:MOST_PROGRAMS])


class Line(NamedTuple):
    """This is a job as a crontab or a unit defines it."""

    place: str
    commands: Sequence[Command]

    def mentions(self, program: str) -> bool:
        words = (word for each in self.commands for word in " ".join(each.words).split())
        return any(PurePath(word).name == program for word in words)

    def may_use(self, folders: Sequence[str]) -> bool:
        words = [word for each in self.commands for word in each.words]
        return any("$" in word for word in words) or _any_within(words, folders)


def cron_job(job: Job, listed: Sequence[Line], folders: Sequence[str]) -> tuple[str | None, str]:
    """Return its script and where it is defined. It has used a disk that holds these folders."""
    if own := next((p for p in job.programs if str(p.parent).startswith("/etc/cron.")), None):
        return own.name, f"{CRON} in {own.parent}"
    lines = [line for line in listed if line.place.startswith(CRON)]
    if len(job.programs) == 1:
        return _redirecting(lines, folders)
    # The first program is cron's own shell. What the next and the disk rule out cannot be it.
    lines = [line for line in lines if line.mentions(job.programs[1].name)]
    lines = [line for line in lines if line.may_use(folders)] or lines
    places = {line.place for line in lines}
    scripts = {_script(job.programs[1:], line.commands) for line in lines}
    script = scripts.pop() if len(scripts) == 1 else _script(job.programs, ())
    return script, places.pop() if len(places) == 1 else CRON


def unit_job(job: Job, unit: str, listed: Sequence[Line], at_s: float) -> str | None:
    """Return the script that a unit runs, unless it may be a daemon."""
    commands = [each for line in listed if line.place == unit for each in line.commands]
    is_young = unit.endswith(".service") and at_s < job.began_s + YOUNG_S
    return _script(job.programs, commands) if commands or is_young else None


def _redirecting(lines: Sequence[Line], folders: Sequence[str]) -> tuple[str | None, str]:
    """cron's shell touches a disk itself only to open a file for a command's output."""
    found = {
        (command.program, line.place)
        for line in lines
        for command in line.commands
        if _any_within(command.outputs, folders)
    }
    return found.pop() if len(found) == 1 else (None, CRON)


def _script(programs: Sequence[PurePath], commands: Sequence[Command]) -> str | None:
    for name in (program.name for program in programs):
        scripts = (each.script_of(name) for each in commands if INTERPRETER.fullmatch(name))
        if script := next(filter(None, scripts), None):
            return script
        if not LAUNCHER.fullmatch(name):
            return name
    return None


def _any_within(paths: Iterable[str], folders: Sequence[str]) -> bool:
    return any(PurePath(path).is_relative_to(folder) for path in paths for folder in folders)
