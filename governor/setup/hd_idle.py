"""hd-idle's settings: from its command line, from /etc/default/hd-idle, or from its unit."""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from governor.config.text import SMALL_BYTES, read_text
from governor.core.baseline import AfterWake
from governor.core.errors import InputError
from governor.devices.settings import Paths
from governor.setup.hdparm import is_hdparm_conf, read_hdparm
from governor.setup.timers import NeedsShellError, Scope, Timers, on_machine
from governor.setup.unit import (
    HD_IDLE_DEFAULTS,
    command_lines,
    files_with,
    installed_files,
    is_unit,
)
from governor.system.attributes import read_attribute

_KNOWN_WORDS = re.compile(r"(?<![^\0])-[hdInf]*(?:[aicplst]\0[^\0]*|[aicp][^\0]+)?\0")
_SHELL_WORDS = ("for", "while", "if", "case", "[", "[[", "test", ".", "source")
_LINK_FOLDERS = ("by-id", "by-uuid", "by-label", "by-partuuid", "by-path")


def running_hd_idle(paths: Paths) -> list[Timers]:
    """Some run one for each disk."""
    found = []
    for comm in sorted(paths.proc.glob("[0-9]*/comm")):
        if read_attribute(comm) == "hd-idle" and (line := comm.with_name("cmdline")).exists():
            words = read_text(line, SMALL_BYTES).rstrip("\0\n").split("\0")[1:]
            # It runs, so a word that is not known here does not bother it.
            known = _KNOWN_WORDS.findall("".join(f"{word}\0" for word in words))
            try:
                found.append(_timers("".join(known).split("\0")[:-1], paths))
            except ValueError as error:
                raise InputError(f"the running hd-idle: {error}") from None
    return found


def installed_hd_idle(paths: Paths) -> list[Timers]:
    """What it would do if it were started."""
    files = [on_machine(paths, HD_IDLE_DEFAULTS), *installed_files(paths)]
    return next((read_hd_idle(file, paths) for file in reversed(files) if file.exists()), [])


def read_hd_idle(path: Path, paths: Paths) -> list[Timers]:
    text = read_text(path, SMALL_BYTES)
    try:
        if is_unit(text):
            commands, variables = command_lines(files_with(path, paths), paths)
        elif "HD_IDLE" in text:
            variables = _assignments(text)
            commands = [variables.get("HD_IDLE_OPTS", "").split()]
        elif is_hdparm_conf(text):
            return [read_hdparm(path)]
        else:
            raise ValueError("it does not set HD_IDLE_OPTS; is it hd-idle's settings file or unit?")
        if script := next((word for word in chain(*commands) if "$" in word or "`" in word), None):
            raise NeedsShellError(script)
        several = [_timers(words, paths) for words in commands]
    except InputError:
        raise
    except ValueError as error:
        if isinstance(error, NeedsShellError) and (running := running_hd_idle(paths)):
            running[0].warnings.append(
                f"{path} takes a shell, so the running hd-idle's options count."
            )
            return running
        raise InputError(f"{path}: {error}") from None
    for timers in several:
        timers.is_enabled &= variables.get("START_HD_IDLE", "true").lower() == "true"
    return [timers for timers in several if timers.is_enabled] or several


def _timers(words: Sequence[str], paths: Paths) -> Timers:
    timers, default, disk = Timers("hd-idle"), Scope(), None
    for flag, value in _options(words):
        if flag in "ht":  # it prints its usage, or stops one disk, and exits
            timers.is_enabled = False
        elif flag == "I":
            timers.after_wake = AfterWake.REPEAT
        elif flag == "a":
            disk = _path_of(value, paths, timers)
            timers.disks[disk] = default
        elif disk:
            timers.disks[disk] = _changed(timers.disks[disk], flag, value)
        else:
            default = _changed(default, flag, value)
    timers.default = default
    return timers


def _path_of(name: str, paths: Paths, timers: Timers) -> str:
    if "/" in name or re.fullmatch(r"[a-z]+\d*", name):
        return str(Path("/dev", name))
    folders = (each for each in _LINK_FOLDERS if (paths.dev / "disk" / each / name).is_symlink())
    path = f"/dev/disk/{next(folders, 'by-id')}/{name}"
    timers.warnings.append(
        f"hd-idle never matched -a {name}: it takes a link only by its whole path. "
        f"What was meant for {path} is carried over."
    )
    return path


def _assignments(text: str) -> dict[str, str]:
    """The shell's NAME=value words, the last one winning. Nothing is run."""
    variables: dict[str, str] = {}
    room = SMALL_BYTES
    text = re.sub(r"^[ \t]*#.*$", "", text, flags=re.MULTILINE).replace("\\\n", "")
    words = shlex.shlex(text, posix=True)
    words.whitespace, words.whitespace_split = words.whitespace + ";", True
    for word in words:
        if match := re.fullmatch(r"(\w+)(\+?)=(.*)", word, re.DOTALL):
            name, appends, value = match.groups()
            parts = re.split(r"\$(\w+|\{\w+\})", value)
            parts[1::2] = [variables.get(used.strip("{}"), "") for used in parts[1::2]]
            # A few lines that each double a value would fill the memory.
            if (room := room - sum(map(len, parts))) < 0:
                raise ValueError(f"{name}: the values grow past {SMALL_BYTES >> 10} KiB, the limit")
            value = "".join(parts)
            if "$" in value or "`" in value:
                raise NeedsShellError(value)
            variables[name] = variables.get(name, "") + value if appends else value
        elif word in _SHELL_WORDS:
            raise NeedsShellError(word)
        elif word != "export":
            raise ValueError(f'{word!r:.60} is no assignment; write NAME="value", with no spaces')
    return variables


def _options(arguments: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Those of the original, in C, and those of its rewrite in Go."""
    words = iter(arguments)
    for word in words:
        if not (match := re.fullmatch(r"-(?=.)([hdInf]*)(?:([aicplst])(.*))?", word)):
            raise ValueError(f"{word!r:.60} is not one of hd-idle's options")
        switches, flag, value = match.groups("")
        yield from ((switch, "") for switch in switches)
        if flag and not (value := value or next(words, "")):
            raise ValueError(f"{word} needs a value")
        if flag:
            yield flag, value


def _changed(scope: Scope, flag: str, value: str) -> Scope:
    match flag:
        case "i" if value.isdecimal():
            return replace(scope, timeout_s=int(value))
        case "c" if value in ("ata", "scsi"):
            return replace(scope, command_type=value)
        case "p" if value.isdecimal() and int(value) <= 15:
            return replace(scope, power_condition=int(value))
        case "i" | "c" | "p":
            takes = {"i": "whole seconds", "c": "ata or scsi", "p": "0 to 15"}[flag]
            raise ValueError(f"-{flag} takes {takes}, not {value!r:.60}")
    return scope
