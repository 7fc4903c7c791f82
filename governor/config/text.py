"""Users' text files, however they were saved, and never more than a limit of them."""

import codecs
import re
from pathlib import Path

from governor.core.errors import InputError

MAX_BYTES = 2**23
"""Room for tens of thousands of devices."""
SMALL_BYTES = 2**16
"""For a password, or another program's few settings."""


def read_text(path: Path, most_bytes: int = MAX_BYTES) -> str:
    """Bytes that are not UTF-8 become surrogates."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: larger than {most_bytes >> 10:,} KiB; is it the right file?")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    else:
        text = data.decode("utf-8-sig", "surrogateescape")
    return re.sub(r"\r+\n?", "\n", text)
