"""The CPUs do real work if one unit keeps a good part of a core busy.

Thirty idle containers together may take as much, so the sum only says when to look closer.
"""

import math
import os
from pathlib import Path

from governor.devices.host.checks.cgroups import Cgroups
from governor.devices.host.checks.ignored import Ignored
from governor.devices.host.checks.sign import Sign, sign
from governor.history.uses import CPU

SHORTEST_S = 2.0
"""Over less time, any program that starts would pass for work."""
ALERT_S = 600.0
"""The units are followed for so long after a burst, so that the next one has a name."""
NO_UNIT = "the kernel, or programs that have ended"


class Work:
    def __init__(self, proc: Path, percent: float, cgroups: Cgroups, ignored: Ignored) -> None:
        self._file, self._cores = proc / "stat", percent / 100
        self._cgroups, self._ignored = cgroups, ignored
        self._looked_s, self._busy_s = -math.inf, 0.0
        self._was_busy_s = -math.inf
        """The last look that found the CPUs busy was at this time."""
        self._by_unit_s: dict[str, float] | None = None
        self._signs: list[Sign] = []

    def signs(self, now_s: float) -> list[Sign]:
        if now_s - self._looked_s < SHORTEST_S:
            return self._signs
        least_s, before_s = self._cores * (now_s - self._looked_s), self._busy_s
        is_brief, self._busy_s = self._was_busy_s < self._looked_s, self._read_busy_s()
        worked_s, self._looked_s = self._busy_s - before_s, now_s
        if is_busy := worked_s >= least_s:
            self._was_busy_s = now_s
        before = self._by_unit_s
        self._by_unit_s = self._read_units_s() if now_s < self._was_busy_s + ALERT_S else None
        names = self._workers(before, worked_s, least_s) if is_busy else []
        self._signs = [sign(CPU, name, is_brief=is_brief) for name in names]
        return self._signs

    def _workers(
        self, before: dict[str, float] | None, worked_s: float, least_s: float
    ) -> list[str]:
        if before is None or self._by_unit_s is None:
            return ["work that has just begun"]
        used_s = {unit: s - before.get(unit, 0.0) for unit, s in self._by_unit_s.items()}
        busy = sorted((u for u, s in used_s.items() if s >= least_s), key=lambda u: -used_s[u])
        names = [name for name in map(self._cgroups.name, busy) if not self._ignored.unit(name)]
        # A unit that has started again counts from 0.
        rest_s = worked_s - sum(max(s, 0.0) for s in used_s.values())
        return names + [NO_UNIT] * (rest_s >= least_s)

    def _read_busy_s(self) -> float:
        """Waiting for I/O, interrupts and what a hypervisor has stolen are left out."""
        with self._file.open("rb") as file:
            _, user, nice, system, *_ = file.readline().split()
        return (int(user) + int(nice) + int(system)) / os.sysconf("SC_CLK_TCK")

    def _read_units_s(self) -> dict[str, float]:
        words = {u: self._cgroups.read(u, "cpu.stat").split() for u in self._cgroups.units()}
        return {unit: int(each[1]) / 1e6 for unit, each in words.items() if each}
