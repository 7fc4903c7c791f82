"""The settings of other programs that deal with disks tell what they do to one that sleeps."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from governor.config.text import SMALL_BYTES, read_text
from governor.core.errors import InputError
from governor.devices.settings import Paths
from governor.system.attributes import is_file

SMARTD_FILES = ("/etc/smartd.conf", "/etc/smartmontools/smartd.conf")
SPARES = r"-n\s+(standby|idle)"
"""This keeps smartd off a sleeping disk."""


def smartd_files(paths: Paths) -> dict[Path, bool]:
    """Return smartd's files, and whether each has it skip every disk that sleeps."""
    found = {}
    for file, text in settings_texts(paths, *SMARTD_FILES):
        polls = re.findall(r"^\s*(?:DEVICESCAN|/dev/(?!nvme)).*", text, re.MULTILINE)
        is_default = re.search(rf"^\s*DEFAULT.*{SPARES}", text, re.MULTILINE)
        found[file] = bool(is_default) or all(re.search(SPARES, line) for line in polls)
    return found


def settings_texts(paths: Paths, *patterns: str) -> Iterator[tuple[Path, str]]:
    """Yield those of the machine's files that can be read, without their comments."""
    for pattern in patterns:
        for file in sorted(filter(is_file, paths.root.glob(pattern.lstrip("/")))):
            with suppress(InputError):
                yield file, re.sub("#.*", "", read_text(file, SMALL_BYTES).replace("\\\n", " "))
