"""A job that is running is waited for, also while it only waits, as a backup may for a server."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from governor.core.units import HOUR_S
from governor.devices.errors import DeviceError
from governor.devices.host.checks.cgroups import Cgroups
from governor.devices.host.checks.ignored import Ignored
from governor.devices.host.checks.sign import Sign, sign
from governor.history.uses import JOB
from governor.system.attributes import read_attribute, read_facts

LONGEST_S = 6 * HOUR_S
"""What runs for longer may be a daemon that cron has started, and counts only by its work."""
STARTERS = ("cron.service", "crond.service", "cronie.service", "atd.service")
UNIT_FOLDERS = ("etc/systemd/system", "run/systemd/transient", "usr/lib/systemd/system")
COMM_CHARACTERS = 15

_STARTED_UNIT = re.compile(r"^\s*Unit\s*=\s*(\S+)", re.MULTILINE)


class Run(NamedTuple):
    unit: str
    process: int = 0
    """This is set for a process in the unit of cron or atd."""
    session: str = ""


class RunningJobs:
    """A job is a service that has a timer, or a process of cron's but for cron itself.

    Its sign is brief, since a stock server runs such jobs every few minutes.
    """

    def __init__(self, root: Path, cgroups: Cgroups, ignored: Ignored) -> None:
        self._root, self._cgroups, self._ignored = root, cgroups, ignored
        self._since_s: dict[Run, float] = {}
        self._has_timer: dict[str, bool] = {}

    def signs(self, now_s: float) -> list[Sign]:
        self._since_s = {each: self._since_s.get(each, now_s) for each in self._running()}
        starters, units = set[str](), set[str]()
        for since_s, (unit, process, _) in sorted((s, run) for run, s in self._since_s.items()):
            if process and unit not in starters:
                starters.add(unit)  # The oldest process is the one that starts the jobs.
            elif now_s - since_s < LONGEST_S and not self._ignored.unit(unit):
                units.add(unit)
        return [sign(JOB, f"a running job ({unit})", is_brief=True) for unit in sorted(units)]

    def _running(self) -> Iterator[Run]:
        known, self._has_timer = self._has_timer, {}
        timed = cache(lambda: set(_timed_units(self._root)))
        for cgroup in self._cgroups.units("/system.slice"):
            unit = cgroup.rpartition("/")[2]
            if unit in STARTERS:
                yield from (Run(unit, process) for process in self._cgroups.processes(cgroup))
            elif unit.endswith(".service"):
                self._has_timer[unit] = known[unit] if unit in known else _stem(unit) in timed()
                yield from [Run(unit)] * self._has_timer[unit]
        # Fedora's cron and its like move each job into a session of logind's.
        for file in self._root.glob("run/systemd/sessions/*"):
            facts = {} if file.suffix else read_facts(file)  # A `.ref` is a pipe, and would block.
            unit = f"{facts.get('SERVICE')}.service"
            if unit in STARTERS and facts.get("STATE") != "closing":
                yield Run(unit, session=file.name)


def _timed_units(root: Path) -> Iterator[str]:
    """A timer starts the service of its own name, unless it names another."""
    for folder in UNIT_FOLDERS:
        for file in (root / folder).glob("*.timer"):
            yield from map(_stem, _STARTED_UNIT.findall(read_attribute(file)) or [file.name])


def _stem(unit: str) -> str:
    """All instances of a template have the same."""
    template, at, _ = unit.rpartition(".")[0].partition("@")
    return template + at


class Programs:
    """The owner has named these."""

    def __init__(self, proc: Path, names: list[str]) -> None:
        self._proc, self._names = proc, {name[:COMM_CHARACTERS]: name for name in names}

    def signs(self, now_s: float) -> Iterator[Sign]:
        if not self._names:
            return
        if not (self._proc / "1/comm").exists():
            raise DeviceError("other programs are hidden from governor; run `sudo make names`")
        running = set(map(read_attribute, self._proc.glob("[0-9]*/comm")))
        for name in sorted(running & self._names.keys()):
            yield sign(JOB, f"{self._names[name]}, of busy_programs")
