"""cron's files are found and read here, with the standard library alone, for root's small units."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

CRON = "cron job"
SYSTEM_FILES = ("etc/crontab", "etc/cron.d/*")
USERS_FILES = ("var/spool/cron/crontabs/*", "var/spool/cron/*")

_SCHEDULE = r"[ \t]*-?(@\w+|[*\d~]\S*(?:[ \t]+\S+){4})"
_ZONE = re.compile(r"""[ \t]*CRON_TZ[ \t]*=[ \t"']*([^\s"']*)""")
_LEFT_BEHIND = re.compile(r"[.#].*|.*(~|\.(rpm\w+|dpkg-\w+|swp))")


class CronLine(NamedTuple):
    schedule: str
    command: str
    zone: str | None


class Crontab(NamedTuple):
    file: Path
    place: str
    """This is how its jobs are told apart, as in `cron job of root`."""
    has_users: bool

    def lines(self, text: str) -> Iterator[CronLine]:
        job = re.compile(_SCHEDULE + r"[ \t]+\S+" * self.has_users + r"[ \t]+(\S.*)")
        zone = None
        for line in text.split("\n"):
            if setting := _ZONE.match(line):
                zone = setting[1] or None
            elif parts := job.match(line):
                yield CronLine(" ".join(parts[1].split()), parts[2].strip(), zone)


def crontabs(root: Path) -> Iterator[Crontab]:
    """Yield those that cron reads, of the machine whose files lie under this folder."""
    for file in files(root, SYSTEM_FILES):
        if is_run(root, file):
            yield Crontab(file, f"{CRON} in /{file.relative_to(root)}", has_users=True)
    for file in files(root, USERS_FILES):
        yield Crontab(file, f"{CRON} of {file.name}", has_users=False)


def files(root: Path, patterns: tuple[str, ...]) -> list[Path]:
    return [file for pattern in patterns for file in sorted(root.glob(pattern))]


def is_run(root: Path, file: Path) -> bool:
    """Return whether cron takes notice of a file in one of its folders under /etc."""
    return not (_LEFT_BEHIND.fullmatch(file.name) or ("." in file.name and is_debian(root)))


def is_debian(root: Path) -> bool:
    """Debian's cron skips every name with a dot, and knows no `CRON_TZ`."""
    return (root / "etc/debian_version").exists()
