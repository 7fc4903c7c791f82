"""A container can command disks only with these flags, and cannot see all of its machine."""

import json
from collections.abc import Iterator, Sequence

from governor.devices.disk.access import AS_ROOT, device_mapping
from governor.devices.disk.sysfs import Block, udev_folders
from governor.devices.settings import Paths
from governor.system.containers import UDEV_FLAG, is_container, is_docker

CAPABILITIES = ("SYS_RAWIO", "DAC_OVERRIDE")
"""The first is for ATA commands, and the second for the volume, which is the image's user's."""


def control_flags(disks: Sequence[Block]) -> str:
    capabilities = (f"--cap-add {name}" for name in CAPABILITIES)
    devices = (f"--device {device_mapping(disk)}" for disk in disks)
    return " ".join((AS_ROOT, "--cap-drop ALL", *capabilities, *devices))


def compose_override(disks: Sequence[Block]) -> str:
    """Return a file that adds the same to docker/docker-compose.yml."""
    devices = "".join(f"\n      - {json.dumps(device_mapping(disk))}" for disk in disks)
    return (
        'services:\n  governor:\n    user: "0"\n'
        f"    cap_add: [{', '.join(CAPABILITIES)}]\n    devices:{devices or ' []'}"
    )


def blind_spots(paths: Paths) -> Iterator[str]:
    """Yield what cannot be known of the disks from inside a container."""
    if not is_container(paths.root):
        return
    yield (
        "from inside a container, a rival on the host cannot be seen: hd-idle, a timer that hdparm "
        "sets, or the NAS's own spin-down. Turn those off yourself for each disk in control"
    )
    if is_docker(paths.root) and not udev_folders(paths):
        yield f"ZFS pools and some solid-state disks cannot be told without {UDEV_FLAG}"
