"""The administrator's kernel settings, noted before they are changed so that they come back."""

import json
from collections.abc import Iterable
from pathlib import Path

import structlog

from governor.system.attributes import read_attribute

log = structlog.get_logger()

MAX_BYTES = 2**23
"""Ten states on each of 8,192 CPUs."""


class Journal:
    """A file that outlives `kill -9`. A reboot resets the settings, and so voids it."""

    def __init__(self, folder: Path, boot_id: str) -> None:
        self._path, self._boot_id = folder / "cpu-settings.json", boot_id
        self._written: dict[Path, str] = {}
        self._originals: dict[Path, str] = {}
        try:
            with self._path.open("rb") as file:
                noted = json.loads(file.read(MAX_BYTES))
            if noted["boot_id"] == boot_id:
                self._originals = {Path(path): text for path, text in noted["settings"].items()}
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            log.warning("earlier CPU settings are lost", file=str(self._path), error=repr(error))

    def originals(self, paths: Iterable[Path]) -> dict[Path, str]:
        """What the administrator wants in each file. It is on disk before this returns."""
        current = {path: path.read_text().strip() for path in paths}
        news = {
            path: text
            for path, text in current.items()
            # A value that is not the one last written is the administrator's later wish.
            if path not in self._originals or text != self._written.get(path, text)
        }
        if news:
            self._save(self._originals | news)
        self._written |= current
        return {path: self._originals[path] for path in current}

    def write(self, path: Path, text: str) -> None:
        if self._written[path] != text:
            path.write_text(text)
            self._written[path] = text

    def restore(self, paths: Iterable[Path] | None = None) -> None:
        """Put back these settings, or all. One that cannot be put back stays noted."""
        left = dict(self._originals)
        for path in left.keys() & set(left if paths is None else paths):
            current = read_attribute(path)
            try:
                if current != left[path] and current == self._written.get(path, current):
                    path.write_text(left[path])
                del left[path]
                self._written.pop(path, None)
            except OSError as error:
                log.warning("a CPU setting is not restored", file=str(path), error=error.strerror)
        if left != self._originals:
            self._save(left)

    def _save(self, originals: dict[Path, str]) -> None:
        if originals:
            settings = {str(path): text for path, text in originals.items()}
            draft = self._path.with_suffix(".new")
            draft.write_text(json.dumps({"boot_id": self._boot_id, "settings": settings}))
            draft.replace(self._path)
        else:
            self._path.unlink(missing_ok=True)
        self._originals = originals
