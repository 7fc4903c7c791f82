"""There are two hd-idles, the original in C and a rewrite in Go. Some options mean two things."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from governor.devices.settings import Paths
from governor.rivals.timers import Scope, Timers

_KNOWN_WORDS = re.compile(r"(?<![^\0])-[hdInf]*(?:[aicplst]\0[^\0]*|[aicp][^\0]+)?\0")
_LINK_FOLDERS = ("by-id", "by-uuid", "by-label", "by-partuuid", "by-path")
_FOR_ONE_DISK = "aicp"


class Dialect(StrEnum):
    C = "C"
    GO = "Go"


class Option(NamedTuple):
    flag: str
    value: str = ""


def parse_options(arguments: Sequence[str]) -> Iterator[Option]:
    words = iter(arguments)
    for word in words:
        if not (match := re.fullmatch(r"-(?=.)([hdInf]*)(?:([aicplst])(.*))?", word)):
            raise ValueError(f"{word!r:.60} is not one of hd-idle's options")
        switches, flag, value = match.groups("")
        yield from map(Option, switches)
        if flag and not (value := value or next(words, "")):
            raise ValueError(f"{word} needs a value")
        if flag:
            yield Option(flag, value)


def known_words(arguments: Sequence[str]) -> list[str]:
    """A program that runs is not bothered by a word that is unknown here."""
    return "".join(_KNOWN_WORDS.findall("".join(f"{w}\0" for w in arguments))).split("\0")[:-1]


def dialect_of(options: Sequence[Option]) -> Dialect | None:
    flags = {option.flag for option in options}
    return Dialect.GO if flags & set("cpsI") else Dialect.C if flags & set("nf") else None


def reading(options: Sequence[Option], dialect: Dialect, paths: Paths) -> Timers:
    """In Go a disk's entry starts as the default and its first counts; in C neither holds."""
    timers, default, entries = Timers("hd-idle"), Scope(), list[tuple[str, Scope]]()
    for flag, value in options:
        if flag == "a":
            scope, path = default if dialect is Dialect.GO else Scope(), path_of(value, paths)
            if Path(path) != Path("/dev", value):
                doubt = f"hd-idle never matched -a {value}: it takes a link only by its whole path"
                scope = replace(scope, doubt=f"{doubt}. What was meant is carried over")
            entries.append((path, scope))
        elif entries:
            entries[-1] = (entries[-1][0], _changed(entries[-1][1], flag, value))
        else:
            default = _changed(default, flag, value)
    timers.default = default
    for path, scope in entries if dialect is Dialect.GO else reversed(entries):
        timers.disks.setdefault(path, scope)
    return timers


def path_of(name: str, paths: Paths) -> str:
    if "/" in name or re.fullmatch(r"[a-z]+\d*", name):
        return str(Path("/dev", name))
    folders = (each for each in _LINK_FOLDERS if (paths.dev / "disk" / each / name).is_symlink())
    return f"/dev/disk/{next(folders, 'by-id')}/{name}"


def arguments_without(
    options: Sequence[Option], is_spared: Callable[[str], bool], spared: Sequence[str]
) -> list[str]:
    """Each spared disk gets one entry, which says never, so both dialects read it alike."""
    kept, is_dropping = [], False
    for option in options:
        if option.flag == "a":
            is_dropping = is_spared(option.value)
        if not (is_dropping and option.flag in _FOR_ONE_DISK):
            kept.append(option)
    kept += [option for path in spared for option in (Option("a", path), Option("i", "0"))]
    return [word for flag, value in kept for word in (f"-{flag}", value) if word]


def _changed(scope: Scope, flag: str, value: str) -> Scope:
    match flag:
        case "i" if value.isdecimal() and len(value) < 19:
            return replace(scope, timeout_s=int(value))
        case "c" if value in ("ata", "scsi"):
            return replace(scope, command_type=value)
        case "p" if value.isdecimal() and int(value[:3]) <= 15:
            return replace(scope, power_condition=int(value))
        case "i" | "c" | "p":
            takes = {"i": "whole seconds", "c": "ata or scsi", "p": "0 to 15"}[flag]
            raise ValueError(f"-{flag} takes {takes}, not {value!r:.60}")
    return scope
