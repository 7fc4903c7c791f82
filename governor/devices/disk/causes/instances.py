"""The daemon's two private tracefs instances. Only root can make them, so a small unit does:

    python -m governor.devices.disk.causes.instances start|stop

One takes what reaches the watched disks, and the other the comings and goings of processes, so that
a storm of forks cannot push a disk's events out. Both are rings that nobody reads until asked.
"""

import os
import shutil
import sys
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

DISKS, TASKS = "governor", "governor-tasks"
GROUP = "disk"
RING_KB = 256
"""For all CPUs together. It bounds what one question can cost."""

_BIO, _REQUEST = "block/block_bio_queue", "block/block_rq_issue"
_DIRTYING = ("writeback/writeback_dirty_inode_enqueue", "xfs/xfs_log_reserve")
_LIVES = (
    "sched/sched_process_fork",
    "sched/sched_process_exit",
    "cgroup/cgroup_attach_task",
    "cgroup/cgroup_notify_populated",
)
_LONGEST_FILTER = 4_000


def instances_folder(sys_folder: Path) -> Path:
    """Where the two lie, or where a sandbox has been handed them."""
    return Path(os.environ.get("GOVERNOR_TRACE_FOLDER") or sys_folder / "kernel/tracing/instances")


def write_filters(folder: Path, blocks: Collection[int], filesystems: Collection[int]) -> None:
    """Let only these devices' events through. It blocks for some hundredths of a second."""
    filters = {_BIO: _any_of(blocks), _REQUEST: f'({_any_of(blocks)}) && rwbs ~ "N*"'}
    for event, text in (filters | dict.fromkeys(_DIRTYING, _any_of(filesystems))).items():
        if (file := folder / DISKS / "events" / event / "filter").exists():
            with suppress(PermissionError):  # its module was loaded later, so it is not enabled
                file.write_text(text)


def start(folder: Path) -> None:
    stop(folder)
    for name in (DISKS, TASKS):
        (folder / name).mkdir()
        ring_kb = max(RING_KB // (os.cpu_count() or 1), 16)
        (folder / name / "buffer_size_kb").write_text(str(ring_kb))
        (folder / name / "trace_clock").write_text("mono")
        _share(folder / name, "trace_pipe", 0o440)
    write_filters(folder, (), ())
    for event in _enabled(folder / DISKS, (_BIO, _REQUEST, *_DIRTYING)):
        _share(folder / DISKS, f"events/{event}/filter", 0o660)
    _enabled(folder / TASKS, _LIVES)


def stop(folder: Path) -> None:
    for name in (DISKS, TASKS):
        with suppress(FileNotFoundError):
            (folder / name).rmdir()


def _any_of(devices: Iterable[int]) -> str:
    """In the kernel's own numbering, in which no disk is 1."""
    numbers = sorted(os.major(device) << 20 | os.minor(device) for device in devices)
    text = " || ".join(f"dev == {number}" for number in numbers or [1])
    return text if len(text) < _LONGEST_FILTER else "dev != 1"


def _enabled(instance: Path, events: Iterable[str]) -> list[str]:
    known = [event for event in events if (instance / "events" / event).exists()]
    for event in known:
        (instance / "events" / event / "enable").write_text("1")
    return known


def _share(instance: Path, file: str, mode: int) -> None:
    for path in (Path(file), *Path(file).parents):
        shutil.chown(instance / path, group=GROUP)
        (instance / path).chmod(mode if path == Path(file) else 0o750)


if __name__ == "__main__":
    {"start": start, "stop": stop}[sys.argv[1]](instances_folder(Path("/sys")))
