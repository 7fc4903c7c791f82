"""One detector announces suspends and clock steps, and each device's clock says what they mean."""

from dataclasses import replace

import pytest

from governor.core.units import HOUR_S
from governor.devices.clock import DeviceClock
from governor.devices.driver import Driver
from governor.devices.kinds import KINDS
from governor.devices.queue import ReportQueue
from governor.system.clock import Jump, JumpDetector
from tests.support.devices import table


@pytest.mark.parametrize(
    ("suspended_s", "set_s", "expected"),
    [
        (0, 0, []),
        (0.5, -0.5, []),
        (HOUR_S, 0, [Jump(HOUR_S, 0)]),
        (0, -20, [Jump(0, -20)]),
        (HOUR_S, -HOUR_S, [Jump(HOUR_S, -HOUR_S)]),
    ],
)
def test_a_jump_is_announced_once_and_before_the_time_is_told(rig, suspended_s, set_s, expected):
    detector, jumps = JumpDetector(rig.clock), []
    detector.jumped.connect(jumps.append)
    rig.wait(100)
    rig.clock.suspend(suspended_s)
    rig.clock.wall_offset_s += set_s
    assert detector.wall_s() == rig.clock.wall_s()
    assert jumps == expected
    detector.look()
    assert jumps == expected


def test_a_clock_that_drifts_has_not_jumped(rig):
    detector, jumps = JumpDetector(rig.clock), []
    detector.jumped.connect(jumps.append)
    for _ in range(1_000):
        rig.clock.wall_offset_s += 0.1
        detector.look()
    assert jumps == []


class UptimeClock(DeviceClock):
    def now_s(self):
        return self._machine.clock.uptime_s()

    def loop_s(self, at_s):
        return at_s - self.now_s() + self._machine.clock.now_s()

    def wall_jump_s(self, jump):
        return jump.set_s


class SleepsWithTheMachine(Driver):
    def __init__(self, machine, context):
        super().__init__(machine, context, ReportQueue(machine, UptimeClock(machine)))
        self.reports.idle()

    def missed(self, gap):
        """A suspend is part of its period."""


def test_a_devices_clock_may_count_suspended_time(rig, monkeypatch):
    monkeypatch.setitem(
        KINDS, "simulated", replace(KINDS["simulated"], driver=SleepsWithTheMachine)
    )
    rig.clock.suspend(500)
    rig.start(table(kind="simulated", policy="timeout:100"))
    rig.wait(101)
    rig.clock.suspend(8 * HOUR_S)
    rig.wait(9)
    snapshot = rig.service.snapshot("d")
    assert snapshot.days.total.asleep_s == pytest.approx(8 * HOUR_S + 10)
    assert [state for _, state in snapshot.timeline.changes] == ["idle", "standby"]
