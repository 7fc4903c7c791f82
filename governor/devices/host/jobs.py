"""A job is something that runs at a known time. Root's unit lists them with this code too."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from governor.devices.disk.causes.command_lines import commands
from governor.system.crontabs import CRON, CronLine, Crontab, crontabs, files, is_debian, is_run

AT_FILES = ("var/spool/cron/atjobs/*", "var/spool/at/*")

_FOLDER = re.compile(r"run-parts\s[^;&|]*?/(etc/cron\.[\w.-]+(/[\w.-]+)*)")
_AT_NAME = re.compile(r"[a-zA-Z]([0-9a-f]{5})([0-9a-f]{8})")
"""A file of `at` is named by its queue, its number and its minute."""
_PRELUDES = ("test", "[", "cd", "command", "sleep", "umask", "export", "source", ".", "true")


class Job(NamedTuple):
    """It holds no command line, since that may hold a password."""

    name: str
    place: str = ""
    """A timer has none."""
    schedule: str | None = None
    zone: str | None = None
    at_s: float | None = None
    """A job with no schedule runs next at this Unix time, if that is known."""
    counts_time_awake: bool = False
    """It is a timer whose clock stands still in a suspend, so no alarm can be set for it."""
    wakes_by_itself: bool = False
    told_apart_by: str = ""
    """This is its schedule as written, if its crontab has another job of the same name."""

    def __str__(self) -> str:
        where = ", at ".join(filter(None, (self.place, self.told_apart_by)))
        return f"{self.name} ({where})" if where else self.name


def cron_jobs(root: Path) -> Iterator[Job]:
    """Yield the jobs of cron and of `at`, from those files that this process may read."""
    for crontab, text in readable_crontabs(root):
        jobs = dict.fromkeys(
            Job(name, place, line.schedule, None if is_debian(root) else line.zone)
            for line in crontab.lines(text)
            for name, place in _names(root, crontab, line)
        )
        counts = Counter(map(str, jobs))
        for job in jobs:
            yield job._replace(told_apart_by=job.schedule or "") if counts[str(job)] > 1 else job
    for file in files(root, AT_FILES):
        if parts := _AT_NAME.fullmatch(file.name):
            yield Job(f"at job {int(parts[1], 16)}", at_s=60.0 * int(parts[2], 16))


def readable_crontabs(root: Path) -> Iterator[tuple[Crontab, str]]:
    for crontab in crontabs(root):
        with suppress(OSError):
            yield crontab, crontab.file.read_bytes().decode("utf-8-sig", "replace")


def _names(root: Path, crontab: Crontab, line: CronLine) -> list[tuple[str, str]]:
    """A line that runs a folder stands for each script in it."""
    if not (folder := _FOLDER.search(line.command)):
        programs = (each.program for each in commands(line.command))
        name = next((each for each in programs if each and each not in _PRELUDES), "a command")
        return [(name, crontab.place)]
    if "anacron" in line.command and (root / "usr/sbin/anacron").exists():
        return []  # anacron runs them instead, and makes up for any that it has missed.
    scripts = (s for s in files(root, (f"{folder[1]}/*",)) if is_run(root, s) and _may_run(s))
    return [(script.name, f"{CRON} in /{folder[1]}") for script in scripts]


def _may_run(file: Path) -> bool:
    """A link is not followed, since it may lead into a closed home, or onto a sleeping disk."""
    with suppress(OSError):
        return file.is_symlink() or (file.is_file() and bool(file.stat().st_mode & 0o111))
    return True
