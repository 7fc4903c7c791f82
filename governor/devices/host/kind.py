"""The host as a kind of device, and what `governor check` says of it."""

import asyncio
import time
from collections.abc import Iterator, Sequence

from governor.devices.driver import Context
from governor.devices.errors import DeviceError
from governor.devices.host import power
from governor.devices.host.chores import is_chore
from governor.devices.host.driver import HostDriver
from governor.devices.host.jobs import Job
from governor.devices.host.kernel import way_of_suspending
from governor.devices.host.objections import why_unable
from governor.devices.host.patterns import names_job
from governor.devices.host.schedule import NOT_UNDERSTOOD, Schedule
from governor.devices.host.settings import HostSettings
from governor.devices.host.trust import Trust
from governor.devices.kind import Finding, Kind
from governor.devices.settings import Paths, SettingError


def _check(paths: Paths, context: Context[HostSettings]) -> Iterator[Finding]:
    """What control would lack is only a warning once the host is in control."""
    settings, is_well = context.settings, not context.settings.is_in_control
    prefix = "for control: " * is_well
    if settings.has_typical_watts:
        yield Finding(True, "the watts are a typical tower's; set idle_watts and suspended_watts")
    if why := why_unable(paths):
        yield Finding(is_well, why)
        return
    if way_of_suspending(paths.sys).startswith("s2idle"):
        yield Finding(True, "it suspends only to idle, which may save little; see mem_sleep")
    if (paths.root / "etc/pve").exists() and not settings.wake_at:
        yield Finding(is_well, f"{prefix}Proxmox's own jobs are not seen; add them to wake_at")
    if lack := Trust(paths.sys, context.memory, context.name).lack:
        yield Finding(is_well, prefix + lack)
    try:
        view = asyncio.run(power.look(paths.root))
    except DeviceError as error:
        yield Finding(is_well, prefix + str(error))
        return
    if settings.needs_wake_on_lan and (why := view.why_no_wake_on_lan):
        yield Finding(is_well, prefix + why)
    yield from _check_jobs(paths, settings, view.jobs)


def _check_jobs(paths: Paths, settings: HostSettings, jobs: Sequence[Job]) -> Iterator[Finding]:
    for key in ("wake_for", "sleep_through"):
        for pattern in getattr(settings, key):
            # A known chore is no slip of the pen, and may be installed later.
            if not (is_chore(Job(pattern)) or any(names_job([pattern], job) for job in jobs)):
                yield Finding(False, f"{key}: no job is named {pattern!r}; `status` lists them")
    for job in jobs:
        if "~" in (job.schedule or "") and not is_chore(job):
            yield Finding(True, f"{job}: it stays up for each time that `~` may draw; choose one")
    schedule = Schedule(paths.root, settings)
    schedule.take(jobs, time.time())
    for coming in schedule.listed():
        if coming.not_woken == NOT_UNDERSTOOD:
            yield Finding(not settings.is_in_control, f"{coming.name}: {NOT_UNDERSTOOD}")


def _refuse_overlap(settings: HostSettings, name: str, other: HostSettings) -> None:
    raise SettingError("kind", f"{name!r} is the host already, and there is only one")


HOST = Kind(HostSettings, HostDriver, _check, _refuse_overlap)
