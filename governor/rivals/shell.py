"""A script's commands are worked out without running it, as far as plain variables allow.

A word that would take a shell keeps a `$`, so that a reader can tell that it is not known.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import dropwhile
from pathlib import PurePath

from governor.devices.disk.causes.command_lines import word_lists

MOST_VALUES = 64
MOST_WORDS = 1_000

_LOOKUP = re.compile(r"(?:\$\(|`)\s*(?:which|command -v)\s+([\w-]+)\s*[)`]")
_SUBSTITUTION = re.compile(r"\$\([^()]*\)|`[^`]*`")
_ARRAY = re.compile(r"(?<=\w=)\(([^()]*)\)")
_ASSIGNMENT = re.compile(r"(\w+)=(.*)", re.DOTALL)
_VARIABLE = re.compile(r"\$(\w+)|\$\{(\w+)(?:\[[@*]\])?\}")
_BRACES = re.compile(r"(?<!\$)\{([^{},]*,[^{}]*|[a-z]\.\.[a-z])\}")
_PRELUDE = ("if", "then", "else", "do", "exec", "export", "local", "readonly", "(", "{", "!")
_RUN_NOTHING_HERE = ("echo", "printf", "logger", "test", "[", "[[", "which", "grep", "ssh", "sed")


class Shell:
    """It is fed one file's lines in order."""

    def __init__(self) -> None:
        self._variables: dict[str, list[str]] = {}
        """One that is not known has no values."""
        self._branches = 0
        self.has_exited = False

    def commands(self, line: str) -> Iterator[list[str]]:
        """Yield the words of each command, and of those in a `sh -c` and its like."""
        line = _SUBSTITUTION.sub("$_", _LOOKUP.sub(r"\1", line))
        line = _ARRAY.sub(lambda found: '"{}"'.format(found[1].replace('"', "")), line)
        self.has_exited |= not self._branches and bool(re.match(r"exit\b", line))
        # A quote may go on in the next line.
        for words in word_lists(line) or word_lists(re.sub("[\"']", "", line)):
            self._branches += (words[0] in ("if", "case")) - (words[0] in ("fi", "esac"))
            yield from self._command([*dropwhile(_PRELUDE.__contains__, words)])

    def _command(self, words: list[str]) -> Iterator[list[str]]:
        while words and (assigned := _ASSIGNMENT.fullmatch(words[0])):
            self._assign(assigned[1], assigned[2].split())
            words = words[1:]
        if words[:1] == ["for"] and words[2:3] == ["in"]:
            self._variables.pop(words[1], None)
            self._assign(words[1], words[3:])
        elif words and PurePath(words[0]).name not in _RUN_NOTHING_HERE:
            flags = [n for n, word in enumerate(words[:-1]) if re.fullmatch(r"-[a-z]*c", word)]
            if flags and " " in words[flags[0] + 1]:
                yield from self.commands(words[flags[0] + 1])
            else:
                yield self._expanded(words)

    def _assign(self, name: str, words: list[str]) -> None:
        values = self._expanded(words)
        is_plain = len(values) <= MOST_VALUES and all("$" not in v and len(v) < 999 for v in values)
        may_keep_another = self._branches > 0 and self._variables.get(name, values) != values
        self._variables[name] = values if is_plain and not may_keep_another else []

    def _expanded(self, words: Iterable[str]) -> list[str]:
        done, waiting = list[str](), list(words)
        for _ in range(MOST_WORDS):
            if not waiting:
                return done
            word = waiting.pop(0)
            if (found := _VARIABLE.search(word)) and self._variables.get(found[1] or found[2]):
                values = self._variables[found[1] or found[2]]
            elif found := _BRACES.search(word):
                is_list = "," in found[1]
                values = found[1].split(",") if is_list else [f"[{found[1][0]}-{found[1][3]}]"]
            else:
                done.append(word)
                continue
            waiting[:0] = [word[: found.start()] + value + word[found.end() :] for value in values]
        return [*done, "$_"]
