"""A container has marks that its engine leaves."""

from pathlib import Path

MARKS = (".dockerenv", "run/.containerenv", "run/systemd/container")


def is_container(root: Path) -> bool:
    return any((root / mark).exists() for mark in MARKS)
