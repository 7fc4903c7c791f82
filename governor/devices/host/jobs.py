"""A job is something that runs at a known time. Root's unit lists them with this code too."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from governor.devices.disk.causes.command_lines import commands
from governor.system.crontabs import CRON, CronLine, Crontab, crontabs, files, is_debian, is_run

AT_FILES = ("var/spool/cron/atjobs/*", "var/spool/at/*")

_FOLDER = re.compile(r"run-parts\s[^;&|]*?/(etc/cron\.\w+)")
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

    def __str__(self) -> str:
        return f"{self.name} ({self.place})" if self.place else self.name


def cron_jobs(root: Path) -> Iterator[Job]:
    """Yield the jobs of cron and of `at`, from those files that this process may read."""
    for crontab, text in readable_crontabs(root):
        for line in crontab.lines(text):
            zone = None if is_debian(root) else line.zone
            for name, place in _names(root, crontab, line):
                yield Job(name, place, line.schedule, zone)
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
    scripts = (s for s in files(root, (f"{folder[1]}/*",)) if is_run(root, s) and s.is_file())
    return [(s.name, f"{CRON} in /{folder[1]}") for s in scripts if s.stat().st_mode & 0o111]
