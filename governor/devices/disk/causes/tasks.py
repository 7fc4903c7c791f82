"""The comings and goings of threads are followed, so that one is known after it has ended."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from governor.devices.disk.causes.events import LOST, TraceEvent
from governor.devices.disk.causes.jobs import CRONS, Job
from governor.system.attributes import read_attribute

MOST_TASKS = 4_096
SAME_CALL_S = 0.05
"""A fork straight into an empty cgroup reports that cgroup first, and within this time."""
SPAWNERS = ("systemd", "init", "runc", "crun", "conmon", "containerd-shim", "lxc-start")
"""They can start a child in another cgroup with no event to say so."""

_FORK = re.compile(r"comm=(.*) pid=\d+ child_comm=.* child_pid=(\d+)")
_EXEC = re.compile(r"filename=(.*) pid=\d+ old_pid=\d+")
_EXIT = re.compile(r"comm=(.*) pid=\d+ prio=.*")
_ATTACH = re.compile(r"dst_root=\d+ .*?dst_path=(.*) pid=(\d+) comm=.*")
_POPULATED = re.compile(r"root=\d+ .*?path=(.*) val=1")


@dataclass(slots=True)
class Task:
    parent: int | None = None
    name: str | None = None
    cgroup: str | None = None
    job: Job | None = None
    has_ended: bool = False


class Process(NamedTuple):
    """This is what is known of the process that a thread belongs to."""

    program: str
    cgroups: str
    leaders: tuple[int, ...]
    """Its main thread is the first of these that could be one."""
    job: Job | None = None


class Tasks:
    def __init__(self, proc: Path) -> None:
        self._proc = proc
        self._tasks: dict[int, Task] = {}
        self._populated: tuple[int, float, str] = (0, 0.0, "")

    def follow(self, event: TraceEvent) -> None:
        thread, at_s, cgroup = self._populated
        is_same_call = thread == event.thread and event.at_s - at_s < SAME_CALL_S
        if event.name == LOST:  # Any of them may since have moved to another cgroup.
            self._tasks.clear()
        elif event.name == "sched_process_fork" and (match := _FORK.fullmatch(event.text)):
            self._fork(event, match[1], int(match[2]), cgroup if is_same_call else None)
        elif event.name == "sched_process_exec" and (match := _EXEC.fullmatch(event.text)):
            if (task := self._tasks.get(event.thread)) and task.job:
                task.job = task.job.with_program(match[1])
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

    def process_of(self, thread: int, name: str | None) -> Process | None:
        """`name` is the thread's own, if its event told."""
        task = self._tasks.get(thread, Task())
        name = name or task.name
        # Under another name, the number now belongs to somebody else, or it has run exec since.
        if not task.has_ended and (living := self._read(thread, "comm")) == (name or living) != "":
            process = living_process(self._proc, thread)
            return process and process._replace(job=task.job)
        leaders = (thread, task.parent) if task.parent else (thread,)
        return Process(name, self._cgroups(task), leaders, task.job) if name else None

    def _fork(self, event: TraceEvent, name: str, child: int, cgroup: str | None) -> None:
        parent = None if name in SPAWNERS else event.thread
        inherited = self._tasks.get(parent or 0, Task())
        is_new_job = name in CRONS or name == "systemd"
        job = Job(name in CRONS, event.at_s) if is_new_job else inherited.job
        self._tasks.pop(child, None)
        self._tasks[child] = Task(parent, None, cgroup or inherited.cgroup, job)
        self._populated = (0, 0.0, "")

    def _cgroups(self, task: Task) -> str:
        for parent, ancestor in self._ancestors(task) if not task.cgroup else ():
            living = "" if ancestor.has_ended else self._read(parent, "cgroup")
            if cgroups := living or ancestor.cgroup:
                return cgroups
        return task.cgroup or ""

    def _ancestors(self, task: Task) -> Iterator[tuple[int, Task]]:
        for _ in range(100):  # Numbers are used again, so the chain could be a loop.
            if (parent := task.parent) is None:
                return
            yield parent, (task := self._tasks.get(parent, Task()))

    def _read(self, thread: int, file: str) -> str:
        return read_attribute(self._proc / str(thread) / file)


def living_process(proc: Path, thread: int) -> Process | None:
    """A program's threads may have names of their own, so its main thread is asked."""
    status = re.search(r"^Tgid:\s*(\d+)", read_attribute(proc / f"{thread}/status"), re.MULTILINE)
    leader = int(status[1]) if status else thread
    name = read_attribute(proc / f"{leader}/stat").partition("(")[2].rpartition(")")[0]
    return Process(name, read_attribute(proc / f"{leader}/cgroup"), (leader,)) if name else None
