"""A job that is running is waited for, also while it only waits, as a backup may for a server."""

from collections.abc import Iterator
from pathlib import Path

from governor.core.units import HOUR_S
from governor.devices.errors import DeviceError
from governor.devices.host.checks.cgroups import Cgroups
from governor.devices.host.checks.ignored import Ignored
from governor.devices.host.checks.sign import Sign, sign
from governor.history.uses import JOB
from governor.system.attributes import read_attribute

BRIEF_S = 120.0
"""A stock server runs such jobs every few minutes, and would never rest if each were a use."""
LONGEST_S = 6 * HOUR_S
"""What runs for longer may be a daemon that cron has started, and counts only by its work."""
STARTERS = ("cron.service", "crond.service", "cronie.service", "atd.service")
UNIT_FOLDERS = ("etc/systemd/system", "run/systemd/transient", "usr/lib/systemd/system")
COMM_CHARACTERS = 15


class RunningJobs:
    """A job is a service that has a timer, or a process of cron's but for cron itself."""

    def __init__(self, root: Path, cgroups: Cgroups, ignored: Ignored) -> None:
        self._root, self._cgroups, self._ignored = root, cgroups, ignored
        self._since_s: dict[tuple[str, int], float] = {}
        self._has_timer: dict[str, bool] = {}

    def signs(self, now_s: float) -> Iterator[Sign]:
        self._since_s = {each: self._since_s.get(each, now_s) for each in self._running()}
        starters, ages_s = set[str](), dict[str, float]()
        for (unit, process), since_s in sorted(self._since_s.items(), key=lambda e: (e[1], e[0])):
            if process and unit not in starters:
                starters.add(unit)  # The oldest process is the one that starts the jobs.
            elif now_s - since_s < LONGEST_S and not self._ignored.unit(unit):
                ages_s.setdefault(unit, now_s - since_s)
        for unit, age_s in ages_s.items():
            yield sign(JOB, f"a running job ({unit})", is_brief=age_s < BRIEF_S)

    def _running(self) -> Iterator[tuple[str, int]]:
        known, self._has_timer = self._has_timer, {}
        for cgroup in self._cgroups.units("/system.slice"):
            unit = cgroup.rpartition("/")[2]
            if unit in STARTERS:
                yield from ((unit, process) for process in self._cgroups.processes(cgroup))
            elif unit.endswith(".service"):
                self._has_timer[unit] = known[unit] if unit in known else self._finds_timer(unit)
                yield from [(unit, 0)] * self._has_timer[unit]

    def _finds_timer(self, unit: str) -> bool:
        name = unit.removesuffix(".service")
        template, at, _ = name.partition("@")
        timers = (f"{name}.timer", f"{template}{at}.timer")
        return any((self._root / f / timer).exists() for f in UNIT_FOLDERS for timer in timers)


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
