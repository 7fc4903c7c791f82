"""A container has marks that its engine leaves, and sees of the machine what its flags allow."""

from pathlib import Path

DOCKER_MARKS = (".dockerenv", "run/.containerenv")
"""The second is Podman's, which takes the same flags."""
UDEV_FLAG = "-v /run/udev/data:/run/udev/data:ro"
NAMES_FLAGS = "--user 0 --pid host -v /sys/kernel/tracing/instances:/run/governor-trace"


def is_docker(root: Path) -> bool:
    return any((root / mark).exists() for mark in DOCKER_MARKS)


def is_container(root: Path) -> bool:
    return is_docker(root) or (root / "run/systemd/container").exists()
