"""The advice for a source is looked up in `advice.toml`."""

import re
import tomllib
from pathlib import Path
from typing import NamedTuple

from governor.history.uses import Cause

NEAR = 0.03
ATIME = "These writes may be only the access times of files that are read: mount with noatime."


class Advice(NamedTuple):
    text: str
    who: str | None = None
    file: str | None = None
    access: str | None = None
    every_s: float | None = None
    is_chore: bool = True
    docs: str | None = None

    def fits(self, cause: Cause, every_s: float | None) -> bool:
        if self.access and self.access not in cause.access:
            return False
        if self.every_s and abs((every_s or 0) / self.every_s - 1) > NEAR:
            return False
        if self.who is None:
            return self.every_s is None or cause.who is None
        is_its_file = self.file is not None and (cause.file or "").endswith(self.file)
        return is_its_file or bool(re.search(self.who, cause.who or "", re.IGNORECASE))


# Read at the start, so that a question cannot wake the disk that holds the file.
KNOWN = [
    Advice(**table | {"text": " ".join(table["text"].split())})
    for table in tomllib.loads(Path(__file__).with_suffix(".toml").read_text())["source"]
]


def advice_for(cause: Cause, every_s: float | None) -> Advice | None:
    if known := next((each for each in KNOWN if each.fits(cause, every_s)), None):
        return known
    return Advice(ATIME, is_chore=False) if cause.keeps_atime and every_s else None
