"""The host sleeps by being suspended, so its clock has to run on through that."""

from governor.devices.clock import DeviceClock
from governor.system.clock import Jump

MARGIN_S = 1e-3
"""Two clocks are never read at once, and a wait must not end just before its time."""


class HostClock(DeviceClock):
    def now_s(self) -> float:
        return self._machine.clock.uptime_s()

    def loop_s(self, at_s: float) -> float:
        return self._machine.clock.now_s() + (at_s - self.now_s()) + MARGIN_S

    def wall_jump_s(self, jump: Jump) -> float:
        return jump.set_s

    def missed_s(self, jump: Jump) -> float:
        return 0.0
