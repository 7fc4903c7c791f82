"""A job's command line may hold a password, so only a program's or a script's name is taken."""

import re
import shlex
from itertools import dropwhile, groupby, pairwise
from pathlib import PurePath
from typing import NamedTuple

LAUNCHER = re.compile(
    r"(ba|da|a|z|k)?sh|env|nice|ionice|chrt|flock|timeout|nohup|setsid|sudo|su|runuser|chronic"
    r"|cronic|run-parts|run-one|anacron|systemd-(cat|executor|inhibit)|\d+"
)
"""These only start another. Newer versions of systemd run their own by a descriptor's number."""
INTERPRETER = re.compile(r"(ba|da|a|z|k)?sh|(python|php|perl|ruby|node)[\d.]*")

_SEPARATOR = re.compile(r"[;&|]+")
_PRELUDE = re.compile(r"\w+=.*|if|then|else|do|exec|[({!]", re.DOTALL)
_SCRIPT = re.compile(r"/[\w./+-]+|[\w./~$+-]+\.(sh|bash|py|php|pl|rb|js)")
_LAUNCHERS_OPTION = re.compile(r"-[\w-]*(=\S*)?|\d[\d.]*\w?")
_PLAIN_OPTION = re.compile(r"-[defluqx]+|[\w.]+=\S*")
"""Any other may take a value, or be followed by code."""


class Command(NamedTuple):
    words: list[str]
    """The first is the program. Redirections are among the rest."""

    @property
    def names(self) -> list[str]:
        return [PurePath(word).name for word in self.words]

    @property
    def outputs(self) -> list[str]:
        return [word for sign, word in pairwise(self.words) if sign in (">", ">>", "&>", "&>>")]

    def script_of(self, interpreter: str) -> str | None:
        """Return the name of the file that this command has that interpreter run."""
        names = self.names
        if interpreter not in names or not (
            names[0] == interpreter or LAUNCHER.fullmatch(names[0])
        ):
            return None
        operands = dropwhile(_PLAIN_OPTION.fullmatch, self.words[names.index(interpreter) + 1 :])
        return PurePath(first).name if _SCRIPT.fullmatch(first := next(operands, "")) else None

    @property
    def program(self) -> str | None:
        """This is what it runs in the end, as far as the line alone can tell."""
        name = self.names[0]
        if INTERPRETER.fullmatch(name):
            return self.script_of(name) or name
        if not LAUNCHER.fullmatch(name):
            return name if re.fullmatch(r"[\w.+-]+", name) else None
        rest = list(dropwhile(_LAUNCHERS_OPTION.fullmatch, self.words[1:]))
        if name == "flock" or self.words[:2] == ["sudo", "-u"]:  # The lock or the user comes first.
            rest = list(dropwhile(_LAUNCHERS_OPTION.fullmatch, rest[1:]))
        is_program = rest and (_SCRIPT.fullmatch(rest[0]) or INTERPRETER.fullmatch(rest[0]))
        return Command(rest).program if is_program else None


def word_lists(line: str) -> list[list[str]]:
    """Return the words between a line's separators, or none if a shell would refuse it."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    try:
        return [list(p) for is_sign, p in groupby(lexer, _is_separator) if not is_sign]
    except ValueError:
        return []


def commands(line: str) -> list[Command]:
    """Return the simple commands on a line."""
    parts = (list(dropwhile(_PRELUDE.fullmatch, part)) for part in word_lists(line))
    return [Command(words) for words in parts if words]


def _is_separator(word: str) -> bool:
    return bool(_SEPARATOR.fullmatch(word))
