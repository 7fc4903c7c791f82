"""The watch runs all checks, and contains their failures."""

from typing import NamedTuple

from governor.core.errors import GovernorError
from governor.devices.host.checks.cgroups import Cgroups
from governor.devices.host.checks.disks import Disks
from governor.devices.host.checks.ignored import Ignored
from governor.devices.host.checks.logins import Inhibitors, Terminals
from governor.devices.host.checks.running import Programs, RunningJobs
from governor.devices.host.checks.sign import Check, Sign
from governor.devices.host.checks.storage import Storage
from governor.devices.host.checks.traffic import Traffic
from governor.devices.host.checks.work import Work
from governor.devices.host.settings import CheckName, HostSettings
from governor.devices.machine import Machine


class Sight(NamedTuple):
    signs: list[Sign]
    """The one that best names who is using the machine comes first."""
    failure: str | None


class Watch:
    def __init__(self, machine: Machine, settings: HostSettings) -> None:
        paths, cgroups, ignored = machine.paths, Cgroups(machine.paths), Ignored(machine, settings)
        self._storage = Storage(paths)
        checks: dict[CheckName, Check] = {
            "network": Traffic(paths, settings, cgroups, ignored),
            "terminals": Terminals(paths.dev),
            "inhibitors": Inhibitors(paths.root),
            "storage": self._storage,
            "jobs": RunningJobs(paths.root, cgroups, ignored),
            "programs": Programs(paths.proc, settings.busy_programs),
            "cpu": Work(paths.proc, settings.busy_above_percent, cgroups, ignored),
            "disks": Disks(machine, settings.ignore_disks),
        }
        self._checks = {n: c for n, c in checks.items() if n not in settings.ignore_checks}

    def storage_work(self) -> list[str]:
        return [each.who for each in self._storage.signs(0.0)]

    def look(self, now_s: float) -> Sight:
        signs: list[Sign] = []
        failure = None
        for name, check in self._checks.items():
            try:
                signs += check.signs(now_s)
            except (GovernorError, OSError, ValueError, LookupError) as error:
                why = error if isinstance(error, GovernorError | OSError) else repr(error)
                failure = failure or f"the check `{name}` fails, so it stays awake: {why}"
        return Sight(signs, failure)
