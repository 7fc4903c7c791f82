"""A disk is commanded through its node. In a container, each obstacle has a flag that lifts it."""

import os
import re
import stat
from contextlib import suppress
from pathlib import Path

from governor.devices.disk.sgio import NotPermittedError
from governor.devices.disk.sysfs import Block, by_path, in_dev
from governor.devices.errors import RefusedError
from governor.system.containers import is_docker

AS_ROOT = "--user 0"
RAW_COMMANDS = "--cap-add SYS_RAWIO"


def node_of(disk: Block, configured: Path) -> Path:
    """A container may have the disk under any name, and another disk under the kernel's."""
    paths = disk.paths
    for node in (paths.dev / disk.name, in_dev(paths, configured)):
        if node.exists() and by_path(paths, node) == disk:
            return node
    for node in filter(_is_block_node, sorted(paths.dev.glob("*"))):
        if by_path(paths, node) == disk:
            return node
    raise RefusedError(f"there is no node for {disk.name} in {paths.dev}{_mend(disk, False)}")


def with_mend(error: NotPermittedError, disk: Block) -> NotPermittedError:
    """Return the error with whatever the container lacks, if this is one."""
    return NotPermittedError(f"{error}{_mend(disk, error.was_opened)}", error.was_opened)


def device_mapping(disk: Block) -> str:
    """Return the value for `--device`. Docker follows a link anew at each start."""
    links = (link.name for link in disk.links("by-id"))
    if link := next((name for name in links if re.fullmatch(r"[\w.+-]+", name, re.ASCII)), None):
        return f"/dev/disk/by-id/{link}:/dev/{link}:r"
    return f"/dev/{disk.name}:/dev/{disk.name}:r"  # The flag cannot take a name with a colon.


def _mend(disk: Block, was_opened: bool) -> str:
    if not is_docker(disk.paths.root):
        return ""
    flags = [RAW_COMMANDS if was_opened else f"--device {device_mapping(disk)}"]
    flags += [AS_ROOT] if os.geteuid() else []
    return f"; the container lacks {' '.join(flags)} (`governor init --docker` prints all flags)"


def _is_block_node(path: Path) -> bool:
    with suppress(OSError):
        return stat.S_ISBLK(path.stat().st_mode)
    return False
