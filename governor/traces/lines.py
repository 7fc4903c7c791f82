"""A file's lines are read once, and carry the place reached and what the user should be told."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, compress, islice

from governor.core.errors import InputError
from governor.traces.limits import MAX_LINE_CHARS, MAX_LINES
from governor.traces.options import ReadOptions

HEAD_LINES = 1000
_COLOUR = re.compile(r"\x1b\[[\d;]{0,40}[mK]")
"""`grep --color` and many a container's log leave a terminal's colours in the text."""
COMMENT_MARKS = ("#", "```")


class TraceLines:
    """Readers raise an `InputError` with the cause alone; `line` says where it happened."""

    def __init__(
        self, options: ReadOptions, refusal: InputError | None = None, *, heeds_header: bool = True
    ) -> None:
        self.options = options
        self.heeds_header = heeds_header
        """If this is false, only those words of a header count that the releases knew."""
        self.refusal = refusal
        """The first reading ended with this. If it is set, the file is being read plainly."""
        self.line = 0
        """This line is being read. It is 0 when the file as a whole is at fault."""
        self.head: list[tuple[int, str]] = []
        """The file is recognised by these, its first numbered lines that are not blank."""
        self._rest: Iterator[tuple[int, str]] = iter(())
        self._notes: list[str] = []
        self._skipped: Counter[str] = Counter()
        self._first_skipped: dict[str, int] = {}

    def load(self, blocks: Iterable[str], mend: Callable[[str], str] | None = None) -> None:
        self._rest = self._numbered(blocks)
        if mend:
            self._rest = ((line, mend(text)) for line, text in self._rest)
        self.head = list(islice(self._rest, HEAD_LINES))
        if not self.head:
            raise InputError("is empty, so it holds no periods")

    def lines(self) -> Iterator[str]:
        for self.line, text in chain(self.head, self._rest):  # noqa: B020
            yield text
        self.line = 0

    def matches(self, pattern: re.Pattern[str], other: str) -> Iterator[re.Match[str]]:
        """Yield the lines that hold the pattern. The rest are counted under the name `other`."""
        for text in self.lines():
            if match := pattern.search(text):
                yield match
            else:
                self.skip("comments" if text.startswith(COMMENT_MARKS) else other)

    def error_at(self, line: int, cause: str) -> InputError:
        self.line = line
        return InputError(cause)

    def note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    def skip(self, what: str) -> None:
        self._skipped[what] += 1
        self._first_skipped.setdefault(what, self.line)

    def notes(self) -> tuple[str, ...]:
        skips = (
            f"skipped {what}: {count:,}, from line {self._first_skipped[what]}"
            for what, count in self._skipped.items()
        )
        return (*self._notes, *skips)

    def _numbered(self, blocks: Iterable[str]) -> Iterator[tuple[int, str]]:
        done, unfinished = 0, ""
        for block in chain(blocks, ["\n"]):
            texts = _COLOUR.sub("", unfinished + block).split("\n")
            if "\0" in block or max(map(len, texts)) > MAX_LINE_CHARS:
                self._refuse_non_text(texts, done + 1)
            unfinished = texts.pop()
            if done + len(texts) > MAX_LINES + 1:
                raise self.error_at(0, f"has over {MAX_LINES:,} lines, the limit; split it")
            yield from compress(enumerate(texts, done + 1), map(str.strip, texts))
            done += len(texts)

    def _refuse_non_text(self, texts: list[str], first_line: int) -> None:
        for line, text in enumerate(texts, first_line):
            if "\0" in text:
                raise self.error_at(
                    line,
                    "holds binary data; convert it to text (blkparse, trace-cmd report), "
                    "or give --encoding if it is text",
                )
            if len(text) > MAX_LINE_CHARS:
                raise self.error_at(line, f"is over {MAX_LINE_CHARS:,} characters long, the limit")


def unknown_format(source: TraceLines) -> InputError:
    line, text = source.head[0]
    return source.error_at(
        line,
        f"{quoted(text)} starts no known format; use `governor history`, a log with an English or "
        "ISO date in each line (journalctl -o short-iso, jq -c), a CSV with idle_s or "
        "timestamps, or blkparse",
    )


def quoted(cell: str) -> str:
    """Return a piece of the file that is short and printable enough for a message."""
    text = cell.strip()
    return repr(text if len(text) <= 40 else f"{text[:40]}…")
