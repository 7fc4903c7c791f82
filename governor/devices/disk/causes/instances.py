"""The daemon has three private tracefs instances. Only root can make them, so a small unit does:

    python -m governor.devices.disk.causes.instances start|stop

One takes what reaches the watched disks, and one the comings and goings of processes, so that a
storm of forks cannot push a disk's events out. The third takes details that come in floods and can
be done without. All are rings that nobody reads until asked.

In a container that has been handed the folder of instances, the daemon makes them itself.
"""

import os
import shutil
import sys
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

INSTANCES = DISKS, TASKS, DETAILS = "governor", "governor-tasks", "governor-details"
GROUP = "disk"
RING_KB = 256
"""For all CPUs together. It bounds what one question can cost."""

_BIO, _REQUEST = "block/block_bio_queue", "block/block_rq_issue"
_DIRTYING = ("writeback/writeback_dirty_inode_enqueue", "xfs/xfs_log_reserve")
_EACH_CHANGE = "ext4/ext4_mark_inode_dirty"
"""Without it, a program that writes more often than the kernel flushes shows the flushes' pace."""
_RECEIVED, _FILE_SERVERS = "tcp/tcp_rcv_space_adjust", "sport == 445 || sport == 2049"
_LIVES = (
    "sched/sched_process_fork",
    "sched/sched_process_exec",
    "sched/sched_process_exit",
    "cgroup/cgroup_attach_task",
    "cgroup/cgroup_notify_populated",
)
_LONGEST_FILTER = 4_000


def instances_folder(sys_folder: Path) -> Path:
    """Return where they lie, or where a sandbox has been handed them."""
    return Path(os.environ.get("GOVERNOR_TRACE_FOLDER") or sys_folder / "kernel/tracing/instances")


def write_filters(folder: Path, blocks: Collection[int], filesystems: Collection[int]) -> None:
    """Let only these devices' events through. It blocks for some hundredths of a second."""
    filters = {
        (DISKS, _BIO): _any_of(blocks),
        (DISKS, _REQUEST): f'({_any_of(blocks)}) && rwbs ~ "N*"',
        **{(DISKS, event): _any_of(filesystems) for event in _DIRTYING},
        (DETAILS, _EACH_CHANGE): _any_of(filesystems),
    }
    for (name, event), text in filters.items():
        _filter(folder / name, event, text)


def start(folder: Path, group: str | None = GROUP) -> None:
    """Make the instances anew, and let that group read and filter them."""
    stop(folder)
    for name in INSTANCES:
        (folder / name).mkdir()
        ring_kb = max(RING_KB // (os.cpu_count() or 1), 16)
        (folder / name / "buffer_size_kb").write_text(str(ring_kb))
        (folder / name / "trace_clock").write_text("mono")
        _share(folder / name, "trace_pipe", group, 0o440)
    write_filters(folder, (), ())
    _filter(folder / DETAILS, _RECEIVED, _FILE_SERVERS)
    for name, events in ((DISKS, (_BIO, _REQUEST, *_DIRTYING)), (DETAILS, [_EACH_CHANGE])):
        for event in _enabled(folder / name, events):
            _share(folder / name, f"events/{event}/filter", group, 0o660)
    _enabled(folder / DETAILS, [_RECEIVED])
    _enabled(folder / TASKS, _LIVES)


def stop(folder: Path) -> None:
    for name in INSTANCES:
        with suppress(FileNotFoundError):
            (folder / name).rmdir()


def _filter(instance: Path, event: str, text: str) -> None:
    if (file := instance / "events" / event / "filter").exists():
        with suppress(PermissionError):  # Its module was loaded later, so it is not enabled.
            file.write_text(text)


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


def _share(instance: Path, file: str, group: str | None, mode: int) -> None:
    if group is None:
        return
    for path in (Path(file), *Path(file).parents):
        shutil.chown(instance / path, group=group)
        (instance / path).chmod(mode if path == Path(file) else 0o750)


if __name__ == "__main__":
    {"start": start, "stop": stop}[sys.argv[1]](instances_folder(Path("/sys")))
