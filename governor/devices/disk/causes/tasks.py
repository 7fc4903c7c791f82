"""A thread is named by its program and its unit or container, also after it has ended."""

import re
from dataclasses import dataclass
from pathlib import Path

from governor.core.text import as_text
from governor.devices.disk.causes.events import LOST, TraceEvent
from governor.system.attributes import read_attribute

MOST_TASKS = 4_096
SAME_CALL_S = 0.05
"""A fork straight into an empty cgroup reports that cgroup first, and within this time."""
SPAWNERS = ("systemd", "init", "runc", "crun", "conmon", "containerd-shim", "lxc-start")
"""They can start a child in another cgroup with no event to say so."""

_FORK = re.compile(r"comm=(.*) pid=\d+ child_comm=.* child_pid=(\d+)")
_EXIT = re.compile(r"comm=(.*) pid=\d+ prio=.*")
_ATTACH = re.compile(r"dst_root=\d+ .*?dst_path=(.*) pid=(\d+) comm=.*")
_POPULATED = re.compile(r"root=\d+ .*?path=(.*) val=1")
_CONTAINER = re.compile(r"([0-9a-f]{12})[0-9a-f]{52}|/lxc(?:/|\.payload\.)([^/]+)")


@dataclass(slots=True)
class Task:
    parent: int | None = None
    name: str | None = None
    cgroup: str | None = None
    has_ended: bool = False


class Tasks:
    def __init__(self, proc: Path) -> None:
        self._proc = proc
        self._tasks: dict[int, Task] = {}
        self._populated: tuple[int, float, str] = (0, 0.0, "")

    def follow(self, event: TraceEvent) -> None:
        thread, at_s, cgroup = self._populated
        is_same_call = thread == event.thread and event.at_s - at_s < SAME_CALL_S
        if event.name == LOST:  # any of them may since have moved to another cgroup
            self._tasks.clear()
        elif event.name == "sched_process_fork" and (match := _FORK.fullmatch(event.text)):
            parent = None if match[1] in SPAWNERS else event.thread
            inherited = self._tasks.get(parent or 0, Task()).cgroup
            self._tasks.pop(int(match[2]), None)
            self._tasks[int(match[2])] = Task(parent, None, cgroup if is_same_call else inherited)
            self._populated = (0, 0.0, "")
        elif event.name == "sched_process_exit" and (match := _EXIT.fullmatch(event.text)):
            task = self._tasks.setdefault(event.thread, Task())
            task.name, task.has_ended = match[1], True
        elif event.name == "cgroup_attach_task" and (match := _ATTACH.fullmatch(event.text)):
            self._tasks.setdefault(int(match[2]), Task()).cgroup = match[1]
            self._populated = (0, 0.0, "")
        elif not is_same_call and (match := _POPULATED.fullmatch(event.text)):
            self._populated = (event.thread, event.at_s, match[1])
        if len(self._tasks) > MOST_TASKS:
            self._tasks = dict(list(self._tasks.items())[MOST_TASKS // 2 :])

    def who(self, thread: int, name: str | None) -> str | None:
        """`name` is the thread's own, if its event told."""
        task = self._tasks.get(thread, Task())
        name = name or task.name
        # Under another name, the number now belongs to somebody else, or it has run exec since.
        if not task.has_ended and (living := self._read(thread, "comm")) == (name or living) != "":
            return describe(self._proc, thread)
        return name and _with_unit(name, self._cgroup(task))

    def _cgroup(self, task: Task) -> str | None:
        for _ in range(100):  # numbers are used again, so the chain could be a loop
            if task.cgroup or task.parent is None:
                break
            parent, task = task.parent, self._tasks.get(task.parent, Task())
            if not task.has_ended and (cgroups := self._read(parent, "cgroup")):
                return cgroups
        return task.cgroup

    def _read(self, thread: int, file: str) -> str:
        return read_attribute(self._proc / str(thread) / file)


def describe(proc: Path, thread: int) -> str | None:
    """Name a thread that is still there. A program's threads may have names of their own."""
    leader = re.search(r"^Tgid:\s*(\d+)", read_attribute(proc / f"{thread}/status"), re.MULTILINE)
    folder = proc / (leader[1] if leader else str(thread))
    stat = read_attribute(folder / "stat")
    name = stat.partition("(")[2].rpartition(")")[0]
    return _with_unit(name, read_attribute(folder / "cgroup")) if name else None


def _with_unit(name: str, cgroups: str | None) -> str:
    unit = _unit(cgroups or "")
    return as_text(f"{name} ({unit})" if unit else name)


def _unit(cgroups: str) -> str | None:
    """A login's scope is new each time, so it goes by its user's slice."""
    if container := _CONTAINER.search(cgroups):
        return f"container {container[1] or container[2].splitlines()[0]}"
    units = re.findall(
        r"/([^/\n]+\.service|user-\d+\.slice|(?!session-|init\.)[^/\n]+\.scope)", cgroups
    )
    return units[-1] if units else None
