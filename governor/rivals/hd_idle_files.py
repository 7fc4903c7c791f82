"""hd-idle's command lines are worked out from /etc/default/hd-idle or its unit. Nothing is run."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

from governor.config.text import SMALL_BYTES, read_text
from governor.devices.settings import Paths
from governor.rivals.hd_idle_options import Dialect
from governor.rivals.timers import on_machine
from governor.system.attributes import exists

DEFAULTS_FILE = "/etc/default/hd-idle"
PROGRAM = re.compile(r"(\S*/)?hd-idle([_-]v?[\d.]+)?")

_USUAL_UNIT = f"EnvironmentFile=-{DEFAULTS_FILE}\nExecStart=hd-idle $HD_IDLE_OPTS"
_STARTS_IT = re.compile(r"""\S*hd-idle|.*hd-idle([_-]v?[\d.]+)?\s+["']?[-$]""")
"""It is the program, or has options behind a wrapper. Another command may merely mention it."""
_ASSIGNMENT = re.compile(r"""^[ \t]*(\w+)[ \t]*=[ \t]*((?:"[^"]*"|'[^']*')?.*)$""", re.MULTILINE)
"""In an environment file, a value in quotes may span lines."""
_SHELL_WORDS = ("for", "while", "if", "case", "[", "[[", "test", ".", "source")


class NeedsShellError(ValueError):
    def __init__(self, what: str) -> None:
        super().__init__(
            f"only a shell could work out {what!r:.60}, and none is run here; "
            "write it out, or start hd-idle so that its command line can be read"
        )


class Start(NamedTuple):
    """One command line starts one hd-idle."""

    program: list[str]
    """These are the words up to hd-idle itself."""
    arguments: list[str]


class Unit:
    def __init__(self, files: list[Path], paths: Paths) -> None:
        """The files are a unit and its drop-ins, or drop-ins to the usual unit."""
        text = "\n".join(read_text(file, SMALL_BYTES) for file in files)
        self._lists, self._paths = _settings(text), paths
        is_reset = re.search(r"^ExecStart=\s*$", text, re.M) and files[0].suffix == ".conf"
        if "ExecStart" not in self._lists or is_reset:
            self._lists = _settings(f"{_USUAL_UNIT}\n{text}")
        self.lines = self._lists["ExecStart"]
        mentions = [line for line in self.lines if "hd-idle" in line]
        self.own_lines = list(filter(_STARTS_IT.match, mentions)) or mentions
        """These start hd-idle."""

    @property
    def kind(self) -> str | None:
        return self._lists["Type"][-1] if self._lists.get("Type") else None

    @property
    def does_other_work(self) -> bool:
        return self.lines != self.own_lines or bool(self._lists.get("ExecStop"))

    def start(self, line: str) -> Start:
        words, variables = shlex.split(line), self.variables()
        places = (n for n, word in enumerate(words) if PROGRAM.fullmatch(word.lstrip("-+!@:")))
        if (place := next(places, None)) is None or any("%" in word for word in words):
            raise NeedsShellError(shlex.join(words))
        arguments = []
        for word in words[place + 1 :]:
            text = re.sub(r"\$\{?(\w+)\}?", lambda m: variables.get(m[1], ""), word)
            arguments += split_options(text) if word.startswith(("$", "-")) else [text]
        return Start(words[: place + 1], arguments)

    def variables(self) -> dict[str, str]:
        lists = self._lists
        words = (word for line in lists.get("Environment", ()) for word in shlex.split(line))
        variables = {name: value for name, _, value in (word.partition("=") for word in words)}
        for name in lists.get("EnvironmentFile", ()):
            if exists(file := on_machine(self._paths, name.lstrip("-"))):
                for key, value in _ASSIGNMENT.findall(_joined(read_text(file, SMALL_BYTES))):
                    variables[key] = " ".join(shlex.split(value, comments=True))
            elif not name.startswith("-") and "$" in "".join(self.lines):
                raise ValueError(f"it takes its options from {name}, which is missing")
        return variables


def dialect_under(unit_kind: str | None, arguments: list[str]) -> Dialect | None:
    """The one in C forks unless it is debugging, and the one in Go never does."""
    if unit_kind == "forking":
        return Dialect.C
    return Dialect.GO if unit_kind in ("simple", "exec") and "-d" not in arguments else None


def is_unit(text: str) -> bool:
    return bool(re.search(r"^[ \t]*(\[Service\]|ExecStart\s*=)", text, re.MULTILINE))


def split_options(text: str) -> list[str]:
    """systemd splits a variable at its spaces, but not at those in quotes."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""
    return list(words)


def assignments(text: str) -> dict[str, str]:
    """Return the shell's NAME=value words, the last one winning."""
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


def _settings(text: str) -> dict[str, list[str]]:
    """Return each key's values in order. In a unit, an empty one takes back those before it."""
    lists: dict[str, list[str]] = {}
    for key, value in re.findall(r"^[ \t]*(\w+)[ \t]*=(.*)$", _joined(text), re.MULTILINE):
        lists[key] = [*lists.get(key, ()), value.strip()] if value.strip() else []
    return lists


def _joined(text: str) -> str:
    """Return the text without comments, and with each continued line as one."""
    return re.sub(r"^[ \t]*[#;].*\n?", "", text, flags=re.MULTILINE).replace("\\\n", " ")
