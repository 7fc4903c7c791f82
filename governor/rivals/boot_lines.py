"""Owners put commands into units, boot scripts, udev rules and crontabs. None of them is run here.

Plain variables, `for` loops and braces are worked out. A word that would take a shell keeps its
`$`, so that a reader can tell that it does not know.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from governor.config.text import SMALL_BYTES, read_text
from governor.core.errors import InputError
from governor.devices.disk.causes.command_lines import commands
from governor.devices.disk.media import may_spin
from governor.devices.disk.monitors import SMARTD_FILES
from governor.devices.disk.mounts import disks_under, system_disks
from governor.devices.settings import Paths
from governor.rivals.timers import on_machine
from governor.rivals.units import OWN_FOLDER
from governor.system.crontabs import SYSTEM_FILES, USERS_FILES

MOST_DEPTH = 2
"""A script that a script starts is read too, but none beyond that."""
MOST_VALUES = 64

_SCRIPTS = (
    *("/etc/rc.local", "/etc/rc.d/rc.local", "/etc/local.d/*.start", "/etc/init.d/*"),
    *("/etc/smartmontools/hdparm.d/*", "/usr/local/etc/rc.d/*.sh", "/boot/config/go"),
    *("/usr/lib/systemd/system-sleep/*", "/etc/pm/sleep.d/*"),
)
_LINE = re.compile(r"^(?![ \t]*#)(?:.*\\\n)*.+", re.MULTILINE)
_ASSIGNMENT = re.compile(r"""\s*(?:export |local |readonly |Environment="?)?(\w+)=([^#;]*)""")
_SUBSTITUTION = re.compile(r"\$\([^()]*\)|`[^`]*`")
_VARIABLE = re.compile(r"\$(\w+)|\$\{(\w+)(?:\[[@*]\])?\}")
_BRACES = re.compile(r"(?<!\$)\{([^{}]*,[^{}]*|[a-z]\.\.[a-z])\}")
_ONLY_MENTIONS = ("echo", "printf", "logger", "test", "[", "[[", "which", "command", "grep")
_UDEV_NODE = re.compile(r"(/dev/)?(%k|\$kernel|\$name)|%N|\$devnode|(\$env|%E)\{DEVNAME\}")
_UDEV_HARMLESS = re.compile(r"ACTION|SUBSYSTEMS?|KERNEL|ENV\{DEVTYPE\}|ATTRS?\{queue/rotational\}")


class BootLine(NamedTuple):
    file: Path
    text: str
    """This is the line as it stands in the file, with those that continue it."""
    commands: list[list[str]]


def boot_lines(paths: Paths) -> Iterator[BootLine]:
    seen: set[Path] = set()
    for patterns, shell_text in (
        (_SCRIPTS, lambda line: line),
        ((f"{OWN_FOLDER}/*.service", f"{OWN_FOLDER}/*.service.d/*.conf"), _of_unit),
        (("/etc/udev/rules.d/*.rules",), _of_udev_rule),
        ((*SYSTEM_FILES, *USERS_FILES), _of_crontab),
        (SMARTD_FILES, _of_smartd),
    ):
        for pattern in patterns:
            with suppress(OSError):
                for file in sorted(paths.root.glob(pattern.lstrip("/"))):
                    yield from _lines(paths, file, shell_text, seen, 0)


def _lines(
    paths: Paths, file: Path, shell_text: Callable[[str], str], seen: set[Path], depth: int
) -> Iterator[BootLine]:
    text = ""
    with suppress(OSError, InputError):
        if file.is_file() and file.resolve() not in seen and not file.name.endswith((".md", "~")):
            seen.add(file.resolve())
            text = read_text(file, SMALL_BYTES)
    variables: dict[str, list[str]] = {}
    for line in _LINE.findall("" if "\0" in text else text):
        joined = _SUBSTITUTION.sub("$_", line.replace("\\\n", " "))
        if assigned := _ASSIGNMENT.match(joined):
            words = re.sub(r"""["']|^\(|\)\s*$""", "", assigned[2]).split()
            variables[assigned[1]] = _known(_expanded(words, variables))
        if found := list(_commands(shell_text(joined), variables)):
            yield BootLine(file, line, found)
        for script in _scripts(paths, found) if depth < MOST_DEPTH else ():
            yield from _lines(paths, script, lambda line: line, seen, depth + 1)


def _commands(line: str, variables: dict[str, list[str]]) -> Iterator[list[str]]:
    for command in commands(line):
        match command.words:
            case ["for", name, "in", *values]:
                variables[name] = _known(_expanded(values, variables))
            case words if Path(words[0]).name in _ONLY_MENTIONS:
                continue
            case [*_, "-c" | "-ec", script] if " " in script:
                yield from _commands(script, variables)
            case words:
                yield _expanded(words, variables)


def _expanded(words: Iterable[str], variables: dict[str, list[str]]) -> list[str]:
    done, waiting = list[str](), list(words)[:MOST_VALUES]
    while waiting and len(done) + len(waiting) <= MOST_VALUES**2:
        word = waiting.pop(0)
        if (found := _VARIABLE.search(word)) and variables.get(found[1] or found[2]):
            values = variables[found[1] or found[2]]
        elif found := _BRACES.search(word):
            values = found[1].split(",") if "," in found[1] else [f"[{found[1][0]}-{found[1][3]}]"]
        else:
            done.append(word)
            continue
        waiting[:0] = [word[: found.start()] + value + word[found.end() :] for value in values]
    return done


def _known(values: list[str]) -> list[str]:
    """Return nothing for what only a shell could tell, so that the variable stays a `$`."""
    is_known = not any("$" in value or len(value) > 999 for value in values)
    return values if is_known and len(values) <= MOST_VALUES else []


def _scripts(paths: Paths, found: list[list[str]]) -> Iterator[Path]:
    """A script on a data disk is not read, since that could wake it."""
    for words in found:
        for word in words[:2]:
            if re.fullmatch(r"/(etc|usr/local|opt|root|home|boot)/[^$]+|/usr/s?bin/\S+\.sh", word):
                file = on_machine(paths, word)
                under = disks_under(paths, file, follows_links=False)
                if not any(map(may_spin, under - system_disks(paths))):
                    yield file


def _of_unit(line: str) -> str:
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
