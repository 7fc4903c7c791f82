"""Each device has a clock, on which its reports are stamped and its periods are measured."""

from governor.devices.machine import Machine
from governor.system.clock import Jump, local_s


class DeviceClock:
    """This one is the machine's monotonic clock, which stands still during a suspend.

    A device whose time runs otherwise overrides its methods. A simulation runs faster, and the
    host has to count the time for which it is suspended.
    """

    speed = 1.0
    """So many of the device's seconds pass in each real one."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    @property
    def is_catching_up(self) -> bool:
        """This is true while a simulation plays its past."""
        return False

    def now_s(self) -> float:
        return self._machine.clock.now_s()

    def loop_s(self, at_s: float) -> float:
        """Return the event loop's time at which this clock will read `at_s`."""
        return at_s

    def wall_jump_s(self, jump: Jump) -> float:
        """Return how far a jump has moved `wall_s` against this clock; forward is positive."""
        return jump.suspended_s + jump.set_s

    def missed_s(self, jump: Jump) -> float:
        """Return how much of the device's time has passed while this clock stood still."""
        return jump.suspended_s * self.speed

    def wall_s(self, at_s: float) -> float:
        """Return the Unix time of a moment, by the wall clock as it is set now."""
        return self._machine.jumps.wall_s() - (self.now_s() - at_s)

    def local_s(self, at_s: float) -> float:
        return local_s(self.wall_s(at_s))

    def lateness_s(self, due_s: float) -> float:
        """Return the real seconds that have passed since a moment."""
        return self._machine.clock.now_s() - self.loop_s(due_s)
