"""The owner's commands are found in units, scripts, udev rules and crontabs."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from governor.config.text import read_text
from governor.core.errors import InputError
from governor.devices.disk.monitors import SMARTD_FILES
from governor.devices.disk.mounts import data_folders
from governor.devices.settings import Paths
from governor.rivals import units
from governor.rivals.shell import Shell
from governor.rivals.timers import as_named, on_machine
from governor.system.crontabs import crontabs, is_run

MOST_DEPTH = 2
"""A script that a script starts is read too, but none beyond that."""
MOST_LINKS = 8
MOST_BYTES = 2**20
LONGEST_LINE = 4_096
"""A longer one is data that a script carries."""

_BOOT_SCRIPTS = (
    *("/etc/rc.local", "/etc/rc.d/rc.local", "/etc/local.d/*.start", "/etc/init.d/*"),
    *("/etc/smartmontools/hdparm.d/*", "/usr/local/etc/rc.d/*.sh", "/boot/config/go"),
    *("/usr/lib/systemd/system-sleep/*", "/etc/pm/sleep.d/*"),
)
_OF_INTEREST = re.compile(r"hdparm|smartctl|standby,|hd-idle|spindown|sdparm|sg_start", re.I)
_LINE = re.compile(r"^(?![ \t]*#)(?:.*\\\n)*.+", re.MULTILINE)
_OWNERS_PATH = re.compile(r"(?<![\w$.}-])(?!(/usr)?/(lib|share|dev|proc|sys|run)/)~?/[\w./+@-]+")
_UDEV_NODE = re.compile(r"(/dev/)?(%k|\$kernel|\$name)|%N|\$devnode|(\$env|%E)\{DEVNAME\}")
_UDEV_HARMLESS = re.compile(r"ACTION|SUBSYSTEMS?|KERNEL|ENV\{DEVTYPE\}|ATTRS?\{queue/rotational\}")
_AT_TIMES = "it runs only at certain times"


class BootLine(NamedTuple):
    file: Path
    text: str
    """This is the line as it stands in the file, with those that continue it."""
    commands: list[list[str]]
    unit: str
    """This is the unit whose own line it is, if any."""
    doubt: str | None
    """This says why the line may not run at each boot."""


class _File(NamedTuple):
    path: Path
    shell_text: Callable[[str], str] = str
    """This gives what a shell would be handed of a line."""
    doubt: str | None = None
    unit: str = ""
    is_crontab: bool = False


def boot_lines(paths: Paths) -> Iterator[BootLine]:
    """Yield the lines of the files that mention a program which can stop a disk."""
    reader = _Reader(paths)
    for file in _files(paths):
        yield from reader.lines(file, 0)


def _files(paths: Paths) -> Iterator[_File]:
    def found(*patterns: str) -> list[Path]:
        files = (f for pattern in patterns for f in sorted(paths.root.glob(pattern.lstrip("/"))))
        return [file for file in files if not file.name.endswith((".md", "~"))]

    for file in found(*_BOOT_SCRIPTS):
        is_off = file.parent.name == "init.d" and not found(f"/etc/rc?.d/S*{file.name}")
        is_off |= not os.access(file, os.X_OK) and os.access(file, os.R_OK)
        yield _File(file, doubt=f"{as_named(paths, file)} may never be run" if is_off else None)
    for unit in units.owners_services(paths):
        doubt = None if units.starts_at_boot(paths, unit) else f"{unit} is not enabled"
        yield from (_File(file, _of_unit, doubt, unit) for file in units.unit_files(paths, unit))
    yield from (_File(file, _of_udev_rule) for file in found("/etc/udev/rules.d/*.rules"))
    yield from (_File(each.file, _of_crontab, is_crontab=True) for each in crontabs(paths.root))
    jobs = found("/etc/cron.*ly/*")
    yield from (_File(file, doubt=_AT_TIMES) for file in jobs if is_run(paths.root, file))
    yield from (_File(file, _of_smartd) for file in found(*SMARTD_FILES))


class _Reader:
    def __init__(self, paths: Paths) -> None:
        self._paths, self._data_folders = paths, data_folders(paths)
        self._seen: set[Path] = set()

    def lines(self, file: _File, depth: int) -> Iterator[BootLine]:
        path, text = self._read(file.path, must_be_script=depth > 0)
        is_of_interest, shell = _OF_INTEREST.search(text), Shell()
        for line in (line for line in _LINE.findall(text) if len(line) <= LONGEST_LINE):
            shell_text, doubt = file.shell_text(line.replace("\\\n", " ")), file.doubt
            if shell.has_exited:
                doubt = f"{as_named(self._paths, file.path)} exits before that line"
            elif file.is_crontab and "@reboot" not in line:
                doubt = _AT_TIMES
            if is_of_interest and (commands := list(shell.commands(shell_text))):
                yield BootLine(path, line, commands, file.unit, doubt)
            for found in _OWNERS_PATH.finditer(shell_text) if depth < MOST_DEPTH else ():
                if not re.search(r"(>|\s-[defrx])\s*$", shell_text[: found.start()]):
                    script = on_machine(self._paths, found[0].replace("~", "/root"))
                    yield from self.lines(_File(script, doubt=doubt), depth + 1)

    def _read(self, path: Path, *, must_be_script: bool) -> tuple[Path, str]:
        """Return where the file really lies, and no text if it has been read or cannot be."""
        with suppress(OSError, InputError):
            if (real := self._resolved(path)) and real not in self._seen and real.is_file():
                with real.open("rb") as start:
                    is_script = real.suffix == ".sh" or b"#!" in start.read(5)
                if is_script or not must_be_script:
                    self._seen.add(real)
                    return real, read_text(real, MOST_BYTES)
        return path, ""

    def _resolved(self, path: Path) -> Path | None:
        """Links are followed one by one, since even a look into a data disk could wake it."""
        for _ in range(MOST_LINKS):
            for part in (*reversed(path.parents), path)[len(self._paths.root.parts) :]:
                if part in self._data_folders:
                    return None
                if part.is_symlink():
                    target = part.readlink()
                    start = self._paths.root if target.is_absolute() else part.parent
                    whole = start / str(target).lstrip("/") / path.relative_to(part)
                    path = Path(os.path.normpath(whole))
                    break
            else:
                return path
        return None


def _of_unit(line: str) -> str:
    if found := re.match(r"\s*Environment\s*=(.*)", line):
        return found[1]
    found = re.match(r"\s*ExecStart(?:Pre|Post)?\s*=\s*[-+!@:]*(.*)", line)
    return found[1].replace("$$", "$").replace("%", "$") if found else ""


def _of_crontab(line: str) -> str:
    found = re.match(r"\s*(?:@\w+|[*\d]\S*(?:\s+\S+){4})\s+(?:root\s+)?(.*)", line)
    return found[1] if found else ""


def _of_udev_rule(line: str) -> str:
    """The rule's device becomes a pattern, or a `$` if its conditions are not understood."""
    conditions = dict(re.findall(r'([\w{}/]+)\s*==\s*"([^"]*)"', line))
    others = [key for key in conditions if not _UDEV_HARMLESS.fullmatch(key)]
    nodes = [f"/dev/{name}" for name in conditions.get("KERNEL", "sd*").split("|")]
    if len(others) == 1 and re.fullmatch(r"(ENV|ATTRS)\{(ID_SERIAL\w*|ID_WWN|serial)\}", others[0]):
        nodes = [f"'/dev/disk/by-id/*{each}*'" for each in conditions[others[0]].split("|")]
    elif others or "!=" in line:
        nodes = ["$device"]
    programs = "; ".join(re.findall(r'RUN(?:\{program\})?\s*[+:]?=\s*"([^"]*)"', line))
    return _UDEV_NODE.sub(lambda _: " ".join(nodes), programs)


def _of_smartd(line: str) -> str:
    """smartd sets the timer when it starts, as smartctl would."""
    if not (found := re.match(r"\s*(/dev/\S+|DEVICESCAN|DEFAULT)\s.*?-e\s*(standby,\w+)", line)):
        return ""
    return f"smartctl -s {found[2]} {found[1] if found[1].startswith('/') else '/dev/sd*'}"
