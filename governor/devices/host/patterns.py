"""An owner names a unit, a container or a job as `why` and `status` show it, or more briefly."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import PurePath

from governor.devices.host.jobs import Job


def names_unit(patterns: Iterable[str], unit: str | None) -> bool:
    """So `sonarr` names both `sonarr.service` and `container sonarr`."""
    if unit is None:
        return False
    return _matches(patterns, unit, unit.removesuffix(".service"), unit.rpartition(" ")[2])


def names_job(patterns: Iterable[str], job: Job) -> bool:
    """A cron job also goes by the file or the folder that it is in."""
    file = job.place.partition(" in ")[2]
    names = (str(job), job.name, job.name.removesuffix(".timer"), file, PurePath(file).name)
    return _matches(patterns, *filter(None, names))


def _matches(patterns: Iterable[str], *names: str) -> bool:
    return any(fnmatchcase(name.lower(), p.lower()) for p in patterns for name in names)
