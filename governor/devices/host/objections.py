"""An idle host may still have to stay awake. The cheap reasons are asked first."""

from collections.abc import Sequence

from governor.core.period import Objection
from governor.core.units import HOUR_S, show_duration
from governor.devices.errors import DeviceError
from governor.devices.host.checks.disks import WatchedDisk
from governor.devices.host.kernel import can_suspend
from governor.devices.host.power import RootsView
from governor.devices.host.schedule import Schedule
from governor.devices.settings import Paths
from governor.system.containers import is_container

WORK, UNFIT, WAKE_ON_LAN = "work", "cannot_suspend", "wake_on_lan"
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
    return Objection("booted", detail, awake_s - uptime_s)


def job_ahead(schedule: Schedule, wall_s: float, shortest_s: float) -> Objection | None:
    if schedule.wake_s - wall_s >= shortest_s or not (first := schedule.first):
        return None
    in_s = (first.at_s or wall_s) - wall_s
    return Objection("job", f"a suspend cannot pay before {first.job}", max(in_s, 0) + 1)


def of_root(view: RootsView, *, needs_wake_on_lan: bool) -> Objection | None:
    if view.work:
        return Objection(WORK, f"it waits for {view.work[0]}", RETRY_S)
    if needs_wake_on_lan and (why := view.why_no_wake_on_lan):
        return Objection(WAKE_ON_LAN, why, RETRY_S)
    return None


async def of_disks(disks: Sequence[WatchedDisk], *, may_ask: bool) -> Objection | None:
    """A suspend stops every disk, and so ends any self-test."""
    for name, _, can_spin_up in disks:
        if not can_spin_up:
            detail = f"a resume would spin up {name}, whose wear budget is spent"
            return Objection("disk_wear", detail, HOUR_S / 4)
    for name, driver, _ in disks:
        try:
            if await driver.is_testing(may_ask=may_ask):
                return Objection("self_test", f"{name} is running a self-test", RETRY_S)
        except DeviceError as error:
            return Objection("self_test", f"{name} may be running a self-test: {error}", RETRY_S)
    return None
