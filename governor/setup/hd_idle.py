"""hd-idle's settings, as in /etc/default/hd-idle."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from governor.config.text import SMALL_BYTES, read_text
from governor.core.errors import InputError


@dataclass(frozen=True)
class Scope:
    """What hd-idle does with one disk."""

    timeout_s: int = 600
    """0 for never."""
    command_type: str | None = None
    power_condition: int = 0


@dataclass
class HdIdle:
    is_enabled: bool
    default: Scope = Scope()
    disks: dict[str, Scope] = field(default_factory=dict)


def read_hd_idle(path: Path) -> HdIdle:
    try:
        if "HD_IDLE" not in (text := read_text(path, SMALL_BYTES)):
            raise ValueError("it does not set HD_IDLE_OPTS; is it hd-idle's settings file?")
        variables = _assignments(text)
        settings = HdIdle(is_enabled=variables.get("START_HD_IDLE", "true").lower() == "true")
        disk = None
        for flag, value in _options(variables.get("HD_IDLE_OPTS", "")):
            if flag == "h":
                settings.is_enabled = False
            elif flag == "a":
                disk = value if value.startswith("/") else f"/dev/{value}"
                settings.disks[disk] = settings.default
            elif disk:
                settings.disks[disk] = _changed(settings.disks[disk], flag, value)
            else:
                settings.default = _changed(settings.default, flag, value)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return settings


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
                raise ValueError(f"{name}: only a shell could work out {value!r:.60}; write it out")
            variables[name] = variables.get(name, "") + value if appends else value
        elif word != "export":
            raise ValueError(f'{word!r:.60} is no assignment; write NAME="value", with no spaces')
    return variables


def _options(text: str) -> Iterator[tuple[str, str]]:
    words = iter(text.split())
    for word in words:
        if re.fullmatch(r"-[hdI]+", word):
            yield from ((flag, "") for flag in word[1:])
        elif not re.match(r"-[aicplst]", word):
            raise ValueError(f"HD_IDLE_OPTS: {word!r:.60} is not one of hd-idle's options")
        elif value := word[2:] or next(words, ""):
            yield word[1], value
        else:
            raise ValueError(f"HD_IDLE_OPTS: {word} needs a value")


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
            raise ValueError(f"HD_IDLE_OPTS: -{flag} takes {takes}, not {value!r:.60}")
    return scope
