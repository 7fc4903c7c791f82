"""From a file's bytes to blocks of text: gzip, encodings and line ends."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from governor.core.errors import InputError
from governor.traces.limits import MAX_GZIP_RATIO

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


def text_blocks(
    path: str, encoding: str | None, note: Callable[[str], None]
) -> Generator[str, None, None]:
    """The file's text, with plain spaces and with \\n for every kind of line end."""
    if "\0" in path:
        raise InputError("is not a file name")
    try:
        with nullcontext(_standard_input()) if path == "-" else Path(path).open("rb") as file:
            yield from _decoded(_unpacked(file), encoding, note)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip data is cut short or damaged; copy the file again") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    except UnicodeError as error:
        raise InputError(f"cannot be decoded ({error}); check --encoding") from None


def _standard_input() -> BinaryIO:
    if sys.stdin is None:
        raise InputError("is closed")
    return sys.stdin.buffer


class _Rewound(io.BytesIO):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, first: bytes, rest: BinaryIO) -> None:
        super().__init__(first)
        self._rest = rest

    def read(self, size: int | None = -1, /) -> bytes:
        assert size is not None
        data = super().read(size)
        return data + self._rest.read(size - len(data))


def _unpacked(file: BinaryIO) -> Iterator[bytes]:
    first = file.read(_BLOCK_BYTES)
    for magic, what in _OTHER_CONTAINERS.items():
        if first.startswith(magic):
            raise InputError(f"is {what}")
    stream: io.BufferedIOBase = _Rewound(first, file)
    if first.startswith(_GZIP_MAGIC):
        _refuse_bomb(first)
        stream = gzip.GzipFile(fileobj=stream)
    return iter(partial(stream.read, _BLOCK_BYTES), b"")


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
