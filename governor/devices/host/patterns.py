"""An owner names a unit, a container or a job as `why` and `status` show it, or more briefly."""

from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from pathlib import PurePath

from governor.devices.host.jobs import Job


def names_unit(patterns: Iterable[str], unit: str | None) -> bool:
    """So `sonarr` names both `sonarr.service` and `container sonarr`."""
    if unit is None:
        return False
    return _matches(patterns, unit, unit.removesuffix(".service"), unit.rpartition(" ")[2])


def names_job(patterns: Collection[str], job: Job) -> bool:
    """A cron job also goes by its place, and by the file or the folder that it is in.

    A whole name is no pattern, since the stars of a schedule in it would fit other schedules.
    """
    file = job.place.partition(" in ")[2]
    names = (job.name, job.name.removesuffix(".timer"), job.place, file, PurePath(file).name)
    return str(job).lower() in map(str.lower, patterns) or _matches(patterns, *filter(None, names))


def _matches(patterns: Iterable[str], *names: str) -> bool:
    return any(fnmatchcase(name.lower(), p.lower()) for p in patterns for name in names)
