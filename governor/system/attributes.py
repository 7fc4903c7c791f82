"""The kernel's small files in /proc and /sys."""

import os
from pathlib import Path

exists, is_file, is_link = os.path.exists, os.path.isfile, os.path.islink
"""Unlike those of `Path`, these say no to a user who may not look into the folder."""


def read_attribute(path: Path) -> str:
    """A kernel attribute, or nothing where this kernel or device has none."""
    try:
        return path.read_bytes().decode(errors="replace").strip()
    except OSError:
        return ""


def read_facts(path: Path) -> dict[str, str]:
    """Return the `KEY=value` lines of a file that logind or udev keeps in /run."""
    pairs = (line.partition("=") for line in read_attribute(path).splitlines())
    return {key: value.strip('"') for key, _, value in pairs}


def read_short(path: str) -> bytes:
    """The same for one number, with bare system calls: this is much of an idle daemon's work."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            return os.read(descriptor, 32)
        finally:
            os.close(descriptor)
    except OSError:
        return b""
