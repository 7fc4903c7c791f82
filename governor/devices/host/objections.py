"""An idle host may still have to stay awake. The cheap reasons are asked first."""

from collections.abc import Sequence

from governor.core.period import Objection
from governor.core.reasons import Reason
from governor.core.units import show_duration
from governor.devices.host.checks.disks import WatchedDisk
from governor.devices.host.kernel import can_suspend
from governor.devices.host.schedule import Schedule
from governor.devices.settings import Paths
from governor.system.containers import is_container

RETRY_S = 300.0
IN_CONTAINER = (
    "control is refused in a container, which can see neither the machine's jobs nor its "
    "inhibitors, and cannot set its alarm; install governor on the machine itself"
)


def why_unable(paths: Paths) -> str | None:
    if is_container(paths.root):
        return IN_CONTAINER
    return None if can_suspend(paths.sys) else "this kernel cannot suspend to memory"


def just_booted(uptime_s: float, awake_s: float) -> Objection | None:
    """The owner needs time to log in, should a setting put it to sleep too eagerly."""
    if uptime_s >= awake_s:
        return None
    detail = f"it stays up for {show_duration(awake_s)} after a boot"
    return Objection(Reason.BOOTED, detail, awake_s - uptime_s, runs_out=True)


def job_ahead(schedule: Schedule, wall_s: float, shortest_s: float) -> Objection | None:
    if schedule.wake_s - wall_s >= shortest_s or not (first := schedule.first):
        return None
    in_s = (first.at_s or wall_s) - wall_s
    detail = f"{first.job} comes too soon for a suspend"
    return Objection(Reason.JOB, detail, max(in_s, 0) + 1)


def timer_overdue(schedule: Schedule, wall_s: float) -> Objection | None:
    """systemd may put a timer off by its `AccuracySec`. Only a fresh schedule can tell."""
    job = schedule.overdue(wall_s)
    return job and Objection(Reason.JOB, f"it waits for {job}, which is about to run", RETRY_S)


def of_disks(disks: Sequence[WatchedDisk], ahead_s: float = 0.0) -> Objection | None:
    return next(filter(None, (disk.objection(ahead_s) for disk in disks)), None)
