"""A cgroup is named as its owner knows it: by its unit, its container or its guest."""

import re
from collections.abc import Callable
from pathlib import Path

from governor.system.attributes import read_attribute

_QUADLET = re.compile(r"/([^/\n]+\.service)/libpod-payload-")
_CONTAINER = re.compile(r"[0-9a-f]{64}")
_LXC = re.compile(r"/lxc(?:/|\.payload\.)([^/\n]+)")
_PROXMOX = re.compile(r"/qemu\.slice/(\d+)\.scope")
_UNIT = re.compile(r"/([^/\n]+\.service|user-\d+\.slice|(?!session-|init\.)[^/\n]+\.scope)")


def unit_of(cgroups: str, container_name: Callable[[str], str | None]) -> str | None:
    """A login's scope is new each time, so it goes by its user's slice."""
    if quadlet := _QUADLET.search(cgroups):
        return quadlet[1]
    if container := _CONTAINER.search(cgroups):
        return f"container {container_name(container[0]) or container[0][:12]}"
    if lxc := _LXC.search(cgroups):
        return f"container {lxc[1]}"
    if guest := _PROXMOX.search(cgroups):
        return f"Proxmox guest {guest[1]}"
    return next(reversed(_UNIT.findall(cgroups)), None)


def podman_name(proc: Path, container: str) -> str | None:
    """Podman has no daemon, but tells each container's monitor its name."""
    for comm in proc.glob("[0-9]*/comm"):
        if read_attribute(comm) == "conmon":
            words = read_attribute(comm.with_name("cmdline")).split("\0")
            if container in words and "-n" in words[:-1]:
                return words[words.index("-n") + 1]
    return None
