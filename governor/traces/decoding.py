"""From a file's bytes to blocks of text: gzip, encodings and line ends."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from governor.core.errors import InputError
from governor.traces.limits import MAX_GZIP_RATIO, MAX_KEPT_PIPE_BYTES

_BLOCK_BYTES = 256 * 1024
_GZIP_MAGIC = b"\x1f\x8b"
_OTHER_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xfd7zXZ": "compressed with xz; pipe it through xzcat",
    b"BZh9": "compressed with bzip2; pipe it through bzcat",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through zstdcat",
}
_BYTE_ORDER_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_TYPOGRAPHY = str.maketrans("\u00a0\u2009\u202f\u2212\u2019\uff0e\u00b5", "   -'.u", "\ufeff")


class TraceFile:
    """It can be read again from its start. A pipe cannot seek, so its first bytes are kept."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._start = file.tell() if file.seekable() else None
        self._kept: list[bytes] | None = []
        """These blocks came from a pipe. It is None once there are too many to keep."""
        self._has_ended = False

    def text_blocks(
        self, encoding: str | None, note: Callable[[str], None]
    ) -> Generator[str, None, None]:
        """Yield the text from its start, with plain spaces and \\n for every kind of line end."""
        try:
            yield from _decoded(_unpacked(self._blocks()), encoding, note)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("the gzip data is cut short or damaged; copy the file again") from None
        except OSError as error:
            raise _unreadable(error) from None
        except UnicodeError as error:
            raise InputError(f"cannot be decoded ({error}); check --encoding") from None

    def _blocks(self) -> Iterator[bytes]:
        if self._start is not None:
            self._file.seek(self._start)
            yield from iter(partial(self._file.read, _BLOCK_BYTES), b"")
            return
        if self._kept is None:
            raise InputError("is too long to be read twice from a pipe")
        yield from self._kept
        while not self._has_ended:
            block = self._file.read(_BLOCK_BYTES)
            self._has_ended = len(block) < _BLOCK_BYTES  # a terminal would wait for more
            if self._kept is not None and len(self._kept) * _BLOCK_BYTES < MAX_KEPT_PIPE_BYTES:
                self._kept.append(block)
            else:
                self._kept = None
            yield block


@contextmanager
def opened(path: str) -> Iterator[TraceFile]:
    if "\0" in path:
        raise InputError("is not a file name")
    try:
        with nullcontext(_standard_input()) if path == "-" else Path(path).open("rb") as file:
            yield TraceFile(file)
    except OSError as error:
        raise _unreadable(error) from None


def _unreadable(error: OSError) -> InputError:
    return InputError(f"cannot be read: {error.strerror or error}")


def _standard_input() -> BinaryIO:
    if sys.stdin is None:
        raise InputError("is closed")
    return sys.stdin.buffer


class _Joined(io.BytesIO):
    """It makes a stream of blocks again, since gzip reads from nothing else."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        super().__init__()
        self._blocks, self._block = blocks, io.BytesIO()

    def read(self, size: int | None = -1, /) -> bytes:
        assert size is not None
        data = self._block.read(size)
        if len(data) < size:
            self._block = io.BytesIO(next(self._blocks, b""))
        return data + self._block.read(size - len(data))


def _unpacked(blocks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(blocks, b"")
    for magic, what in _OTHER_CONTAINERS.items():
        if first.startswith(magic):
            raise InputError(f"is {what}")
    blocks = filter(None, chain([first], blocks))
    if not first.startswith(_GZIP_MAGIC):
        return blocks
    _refuse_bomb(first)
    return iter(partial(gzip.GzipFile(fileobj=_Joined(blocks)).read, _BLOCK_BYTES), b"")


def _refuse_bomb(first: bytes) -> None:
    """Judges by the first block, before any time goes into parsing. Other limits do the rest."""
    most_bytes = MAX_GZIP_RATIO * _BLOCK_BYTES
    with suppress(EOFError), gzip.GzipFile(fileobj=io.BytesIO(first)) as sample:
        if sample.seek(most_bytes) == most_bytes:
            raise InputError(
                f"unpacks to over {MAX_GZIP_RATIO} times its size, the limit; "
                "if it really is a trace, pipe it through zcat"
            )


def _decoded(
    blocks: Iterator[bytes], encoding: str | None, note: Callable[[str], None]
) -> Iterator[str]:
    first = next(blocks, b"")
    encoding = encoding or _detect_encoding(first, note)
    # Digits are ASCII in every code page, so a stray byte in a remark need not stop the read.
    characters = codecs.getincrementaldecoder(encoding)(errors="replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    for block in chain([first], blocks, [b""]):
        text = decoder.decode(block, final=not block)
        if "\ufffd" in text:
            note(f"some bytes are not valid {encoding} and were replaced (--encoding)")
        yield text if text.isascii() else text.translate(_TYPOGRAPHY)


def _detect_encoding(first: bytes, note: Callable[[str], None]) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if first.startswith(mark):
            return encoding
    # In UTF-16, every other byte of mostly ASCII text is zero.
    even_zeros, odd_zeros = first[::2].count(0), first[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(first) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(first)
    except UnicodeDecodeError:
        note("the text is not UTF-8 and was read as cp1252 (--encoding)")
        return "cp1252"
    return "utf-8"
