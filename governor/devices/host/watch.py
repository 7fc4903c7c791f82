"""The watch runs all checks, and contains their failures."""

from typing import NamedTuple

from governor.core.errors import GovernorError
from governor.devices.host.checks.asked import Asked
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

BRIEF_S = 120.0
"""A brief sign that lasts for so long is a use like any other."""


class Sight(NamedTuple):
    signs: list[Sign]
    """The one that best names who is using the machine comes first."""
    failure: str | None


class Watch:
    def __init__(self, machine: Machine, settings: HostSettings, asked: Asked) -> None:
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
        self._asked, self._since_s = asked, dict[str, float]()

    def storage_work(self) -> list[str]:
        return [each.who for each in (*self._storage.signs(0.0), *self._asked.signs("storage"))]

    def look(self, now_s: float) -> Sight:
        signs: list[Sign] = []
        failure = None
        for name, check in self._checks.items():
            try:
                signs += [*check.signs(now_s), *self._asked.signs(name)]
            except (GovernorError, OSError, ValueError, LookupError) as error:
                why = error if isinstance(error, GovernorError | OSError) else repr(error)
                failure = failure or f"the check `{name}` fails, so it stays awake: {why}"
        self._since_s = {each.who: self._since_s.get(each.who, now_s) for each in signs}
        lasting = {who for who, since_s in self._since_s.items() if now_s >= since_s + BRIEF_S}
        return Sight([Sign(each.cause) if each.who in lasting else each for each in signs], failure)
