"""The schedule knows when the machine will next be needed. All its times are Unix times."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path

from governor.core.demands import Hours
from governor.core.readings import ComingJob
from governor.core.text import as_text
from governor.core.units import HOUR_S
from governor.devices.host.chores import is_chore
from governor.devices.host.jobs import Job
from governor.devices.host.patterns import names_job
from governor.devices.host.settings import HostSettings
from governor.devices.host.times import AT_BOOT, cron_schedule, machine_zone, named_zone, next_run_s

LATEST_TIMER_S = 1.1 * HOUR_S
"""A timer that has not run so long after its time is left to the next resume."""
HOURS = "keep-awake hours"
CHORE, LEFT_OUT = "the distribution's chores; wake_for adds one", "named in sleep_through"
COUNTS_TIME_AWAKE = "they count only time awake; give them OnCalendar="
NOT_UNDERSTOOD = "the schedule is not understood; add its times to wake_at"


@dataclass
class Entry:
    job: Job
    not_woken: str | None
    """This says why the machine sleeps through it, if it does."""
    at_s: float | None = None

    @property
    def is_hours(self) -> bool:
        return self.job.name.startswith(HOURS)


class Schedule:
    def __init__(self, root: Path, settings: HostSettings) -> None:
        self._root, self._settings = root, settings
        self._zone: tzinfo = UTC
        self._entries: list[Entry] = []
        self.has_timer_run = False
        """Only systemd knows its next time."""

    def take(self, jobs: Iterable[Job], now_s: float) -> None:
        """Go by these jobs from now on, and by the times that the settings add."""
        self._zone, self.has_timer_run = machine_zone(self._root), False
        self._entries = [self._entry(job) for job in dict.fromkeys(jobs) if job.schedule != AT_BOOT]
        self._entries += [Entry(job, None) for job in dict.fromkeys(self._own_jobs())]
        self.set_clock(now_s)

    def set_clock(self, now_s: float) -> None:
        for entry in self._entries:
            entry.at_s = self._next_s(entry.job, now_s)

    def due(self, now_s: float) -> list[Job]:
        """Return the jobs that the machine has to be up for by now, and move past their runs."""
        soon_s = now_s + self._settings.wake_early_s
        due = [each for each in self._woken() if (each.at_s or math.inf) <= soon_s]
        for entry in self._entries:
            if entry.at_s is not None and entry.at_s <= now_s:
                entry.at_s = self._next_s(entry.job, now_s)
                self.has_timer_run |= entry.at_s is None and not entry.not_woken
        return [entry.job for entry in due if not entry.is_hours]

    def overdue(self, now_s: float) -> Job | None:
        """Return one that had not run when the jobs were listed, though its time has come."""
        jobs = (entry.job for entry in self._woken())
        return next((job for job in jobs if 0 <= now_s - (job.at_s or 0) < LATEST_TIMER_S), None)

    @property
    def is_timer_running(self) -> bool:
        """systemd gives a timer its next time only when its service has ended."""
        jobs = (entry.job for entry in self._woken())
        return any(not (job.at_s or job.schedule or job.counts_time_awake) for job in jobs)

    @property
    def first(self) -> Entry | None:
        """This is the next that the machine must be up for."""
        timed = (entry for entry in self._woken() if entry.at_s is not None)
        return min(timed, key=lambda entry: entry.at_s or 0, default=None)

    @property
    def wake_s(self) -> float:
        """The machine must begin to wake at this time."""
        first = self.first
        return ((first and first.at_s) or math.inf) - self._settings.wake_early_s

    def listed(self) -> list[ComingJob]:
        entries = sorted(self._entries, key=lambda entry: entry.at_s or math.inf)
        return [ComingJob(as_text(str(each.job)), each.at_s, each.not_woken) for each in entries]

    def _woken(self) -> Iterator[Entry]:
        return (entry for entry in self._entries if not entry.not_woken)

    def _own_jobs(self) -> Iterator[Job]:
        settings = self._settings
        yield from (Job(schedule, "wake_at", schedule) for schedule in settings.wake_at)
        for hours in map(Hours.parse, settings.keep_awake if settings.wake_for_keep_awake else ()):
            hour, minute = divmod(int(hours.start_s // 60), 60)
            yield Job(f"{HOURS} {hours.text}", schedule=f"{minute} {hour % 24} * * *")

    def _entry(self, job: Job) -> Entry:
        try:
            job = job._replace(schedule=job.schedule and cron_schedule(job.schedule))
        except ValueError:
            return Entry(job._replace(schedule=None), self._why_not(job) or NOT_UNDERSTOOD)
        return Entry(job, self._why_not(job))

    def _why_not(self, job: Job) -> str | None:
        if job.wakes_by_itself:
            return None
        if names_job(self._settings.sleep_through, job):
            return LEFT_OUT
        if is_chore(job) and not names_job(self._settings.wake_for, job):
            return CHORE
        return COUNTS_TIME_AWAKE if job.counts_time_awake else None

    def _next_s(self, job: Job, now_s: float) -> float | None:
        if job.schedule:
            return next_run_s(job.schedule, now_s, named_zone(job.zone) or self._zone)
        return job.at_s if job.at_s and job.at_s > now_s else None
