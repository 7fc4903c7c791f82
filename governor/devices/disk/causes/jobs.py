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
_REDIRECTION = re.compile(r"""(?:^|[;&|])\s*([\w./-]+)(?:\s[^;&|>]*)?>>?\s*["']?([^\s;&|"']+)""")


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
    if len(job.programs) == 1:
        return _redirecting(lines, folders)
    # The first program is cron's own shell. What the next and the disk rule out cannot be it.
    lines = [each for each in lines if job.programs[1].name in map(_base, _words(each.command))]
    lines = [each for each in lines if _may_use(each.command, folders)] or lines
    places, scripts = {each.place for each in lines}, {_script(job, e.command) for e in lines}
    script = scripts.pop() if len(scripts) == 1 else _script(job, "")
    return script, places.pop() if len(places) == 1 else CRON


def _redirecting(lines: Sequence[Listed], folders: Sequence[str]) -> tuple[str | None, str]:
    """cron's shell touches a disk itself only to open a file for a command's output."""
    found = {
        (_base(match[1]), each.place)
        for each in lines
        for match in _REDIRECTION.finditer(each.command)
        if any(PurePath(match[2]).is_relative_to(folder) for folder in folders)
    }
    return found.pop() if len(found) == 1 else (None, CRON)


def unit_job(job: Job, unit: str, listed: Sequence[Listed], at_s: float) -> str | None:
    """Return the script that a unit runs, unless it may be a daemon."""
    commands = [each.command for each in listed if each.place == unit]
    is_young = unit.endswith(".service") and at_s < job.began_s + YOUNG_S
    return _script(job, " ; ".join(commands)) if commands or is_young else None


def _script(job: Job, command: str) -> str | None:
    for program in (each.name for each in job.programs):
        if _INTERPRETER.fullmatch(program) and (script := _first_operand(program, command)):
            return script
        if not _LAUNCHER.fullmatch(program):
            return program
    return None


def _first_operand(interpreter: str, command: str) -> str | None:
    """Return the name of the file that it runs. All else on the line may be a password."""
    takes_code = "c" if _LAUNCHER.fullmatch(interpreter) else "cmreEp"
    for part in re.split(r"[;&|<>`]", command):
        words = _words(part)
        if interpreter not in (names := list(map(_base, words))):
            continue
        for word in words[names.index(interpreter) + 1 :]:
            if re.match(rf"-\w*[{takes_code}]|--.", word):
                break
            if word[0] != "-" and "=" not in word:
                return _base(word) if re.fullmatch(r"[\w./~$+-]+", word) else None
    return None


def _may_use(command: str, folders: Sequence[str]) -> bool:
    paths = map(PurePath, _words(command))
    return "$" in command or any(path.is_relative_to(f) for path in paths for f in folders)


def _words(command: str) -> list[str]:
    return re.findall(r"""[^\s;&|<>(){}`"']+""", command)


def _base(word: str) -> str:
    return word.rpartition("/")[2]
