"""The kernel's and the hardware's own measurements are counted from the daemon's start."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from governor.core.readings import Measurement
from governor.devices.cpu.sysfs import CState, number, rapl_zones
from governor.system.attributes import read_attribute

_STATE_COUNTERS = {"time": 1e-6, "usage": 1, "above": 1, "below": 1}


class Meters:
    def __init__(self, sys: Path) -> None:
        self._zones = list(rapl_zones(sys))
        self._last: dict[Path, int] = {}
        self._sums: Counter[tuple[str, str]] = Counter()

    def read_energy(self) -> None:
        """This must run more often than the counters wrap, which takes minutes at the least."""
        for name, folder in self._zones:
            more_uj = self._change(folder / "energy_uj")
            if more_uj < 0:
                more_uj += number(folder / "max_energy_range_uj")
            self._sums["rapl", name] += max(more_uj, 0)

    def read(self, states: Iterable[CState]) -> list[Measurement]:
        self.read_energy()
        for state in states:
            for counter in _STATE_COUNTERS:
                # A CPU that comes back online may count from 0 again.
                self._sums[counter, state.name] += max(self._change(state.folder / counter), 0)
        return [
            Measurement(quantity, label, total * _STATE_COUNTERS.get(quantity, 1e-6))
            for (quantity, label), total in self._sums.items()
        ]

    def _change(self, path: Path) -> int:
        if not (text := read_attribute(path)).isdecimal():
            return 0
        before, self._last[path] = self._last.get(path, int(text)), int(text)
        return int(text) - before
