"""What cron or a timer has started goes by its script, and not by each tool that it runs."""

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

from governor.devices.disk.causes.listing import CRON

CRONS = ("cron", "crond", "CRON", "anacron")
YOUNG_S = 120.0
"""A unit's first program names it for so long. A daemon's helpers then have names of their own."""
MOST_PROGRAMS = 8

_LAUNCHER = re.compile(
    r"(ba|da|a|z|k)?sh|env|nice|ionice|chrt|flock|timeout|nohup|setsid|sudo|su|runuser|chronic"
    r"|cronic|run-parts|run-one|anacron|systemd-(cat|executor|inhibit)|\d+"
)
"""These only start another. Newer versions of systemd run their own by a descriptor's number."""
_INTERPRETER = re.compile(r"(ba|da|a|z|k)?sh|(python|php|perl|ruby|node)[\d.]*")


class Job(NamedTuple):
    is_cron: bool
    began_s: float
    programs: tuple[PurePath, ...] = ()
    """These have been run, each by the one before."""

    def with_program(self, path: str) -> "Job":
        return self._replace(programs=(*self.programs, PurePath(path))[:MOST_PROGRAMS])


class Listed(NamedTuple):
    place: str
    command: str


def cron_job(job: Job, listed: Sequence[Listed], folders: Sequence[str]) -> tuple[str | None, str]:
    """Return its script and where it is defined. It has used a disk that holds these folders."""
    if own := next((p for p in job.programs if str(p.parent).startswith("/etc/cron.")), None):
        return own.name, f"{CRON} in {own.parent}"
    lines = [each for each in listed if each.place.startswith(CRON)]
    # The first program is cron's own shell. What the others and the disk rule out cannot be it.
    for program in job.programs[1:2]:
        lines = [each for each in lines if program.name in map(_base, _words(each.command))]
    is_told = len(job.programs) > 1
    on_disk = [each for each in lines if any(_is_in(each.command, f) for f in folders)]
    lines = on_disk or (lines if is_told else [])
    places, scripts = {each.place for each in lines}, {_script(job, e.command) for e in lines}
    script = scripts.pop() if len(scripts) == 1 else _script(job, "")
    return script, places.pop() if len(places) == 1 else CRON


def unit_job(job: Job, unit: str, listed: Sequence[Listed], at_s: float) -> str | None:
    """Return the script that a unit runs, unless it may be a daemon."""
    commands = [each.command for each in listed if each.place == unit]
    is_young = unit.endswith(".service") and at_s < job.began_s + YOUNG_S
    return _script(job, " ; ".join(commands)) if commands or is_young else None


def _script(job: Job, command: str) -> str | None:
    """Only a file's name is taken from the command line, which may also hold a password."""
    words = _words(command)
    names = list(map(_base, words))
    for program in (each.name for each in job.programs):
        if _INTERPRETER.fullmatch(program) and program in names:
            after = (w for w in words[names.index(program) + 1 :] if re.search(r"^-\w*c$|[/.]", w))
            if (first := next(after, "-"))[0] != "-" and "=" not in first:
                return _base(first)
        if not _LAUNCHER.fullmatch(program):
            return program
    return None


def _is_in(command: str, folder: str) -> bool:
    return any(PurePath(word).is_relative_to(folder) for word in _words(command))


def _words(command: str) -> list[str]:
    return re.findall(r"""[^\s;&|<>(){}`"']+""", command)


def _base(word: str) -> str:
    return word.rpartition("/")[2]
