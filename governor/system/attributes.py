"""The kernel's small files in /proc and /sys."""

from pathlib import Path


def read_attribute(path: Path) -> str:
    """A kernel attribute, or nothing where this kernel or device has none."""
    try:
        return path.read_bytes().decode(errors="replace").strip()
    except OSError:
        return ""
