"""Users' text files, however they were saved, and never more than a limit of them."""

import codecs
import re
from pathlib import Path

from governor.core.errors import InputError

MAX_BYTES = 2**23
"""Room for tens of thousands of devices."""
SMALL_BYTES = 2**16
"""For a password, or another program's few settings."""
_MARKS = {
    "utf-8": codecs.BOM_UTF8,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
}


def read_text(path: Path, most_bytes: int = MAX_BYTES) -> str:
    """Bytes that are not UTF-8 become surrogates."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: larger than {most_bytes >> 10:,} KiB; is it the right file?")
    encoding, mark = _encoding_of(data)
    text = data.removeprefix(mark).decode(encoding, _errors(encoding))
    return re.sub(r"\r+\n?", "\n", text)


def encoded_like(text: str, sample: bytes) -> bytes:
    """Return the text with the encoding and the line ends of the file that it was read from."""
    encoding, mark = _encoding_of(sample)
    line_end = re.search(r"\r*\n|\r", sample.decode(encoding, "replace"))
    text = text.replace("\n", line_end[0] if line_end else "\n")
    return mark + text.encode(encoding, _errors(encoding))


def _encoding_of(data: bytes) -> tuple[str, bytes]:
    """Return the encoding, and the byte-order mark that the file begins with."""
    for encoding, mark in _MARKS.items():
        if data.startswith(mark):
            return encoding, mark
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be", b""
    return "utf-8", b""


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "replace"
