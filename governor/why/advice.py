"""The advice for a source is looked up in `host_advice.toml` and `advice.toml`."""

import re
import tomllib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from governor.history.uses import Cause

NEAR = 0.03
ATIME = "If it only reads, the writes are the files' access times: mount with noatime."


class Advice(NamedTuple):
    text: str
    who: str | None = None
    file: str | None = None
    access: str | None = None
    every_s: float | None = None
    is_timer: bool = False
    needs: Sequence[str] = ()
    is_chore: bool = True
    is_wanted: bool = False
    docs: str | None = None

    def fits(self, cause: Cause, every_s: float | None, facts: Collection[str]) -> bool:
        if self.access and self.access not in cause.access:
            return False
        if self.every_s and abs((every_s or 0) / self.every_s - 1) > NEAR:
            return False
        if (self.is_timer and not every_s) or not all(fact in facts for fact in self.needs):
            return False
        if self.who is None:
            return cause.who is None or not (self.every_s or self.is_timer)
        is_its_file = self.file is not None and (cause.file or "").endswith(self.file)
        return is_its_file or bool(re.search(self.who, cause.who or "", re.IGNORECASE))

    def followed_by(self, more: str) -> "Advice":
        return self._replace(text=f"{self.text} {more}")

    def about(self, cause: Cause) -> "Advice":
        """Fill in what the pattern has found in the name."""
        match = re.search(self.who or "", cause.who or "", re.IGNORECASE)
        return self._replace(text=self.text.format_map(match.groupdict() if match else {}))


# Read at the start, so that a question cannot wake the disk that holds the file.
KNOWN = [
    Advice(**table | {"text": " ".join(table["text"].split())})
    for file in ("host_advice.toml", "advice.toml")
    for table in tomllib.loads(Path(__file__).with_name(file).read_text())["source"]
]


def advice_for(cause: Cause, every_s: float | None, facts: Collection[str] = ()) -> Advice | None:
    known = next((each.about(cause) for each in KNOWN if each.fits(cause, every_s, facts)), None)
    if not (cause.keeps_atime and every_s and cause.access == "write"):
        return known
    return known.followed_by(ATIME) if known else Advice(ATIME, is_chore=False)


def serves_people(cause: Cause) -> bool:
    """Return whether this is known to work on others' behalf, or to be worth its while."""
    advice = advice_for(cause, None)
    return advice is not None and not advice.is_chore
