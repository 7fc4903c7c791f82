"""Some work shows only on asking: root's unit for a scrub or a desktop, a disk for its self-test.

That is dear, so it is done before a suspend, and then again only for as long as the work lasts.
"""

import math
from collections.abc import Mapping, Sequence

from governor.devices.errors import DeviceError
from governor.devices.host.checks.disks import WatchedDisks
from governor.devices.host.checks.sign import Sign, sign
from governor.devices.machine import Machine
from governor.history.uses import JOB

ASK_AGAIN_S = 300.0


class Asked:
    def __init__(self, machine: Machine) -> None:
        self._clock, self._disks = machine.clock, machine.shared(WatchedDisks)
        self._of_root: Mapping[str, Sequence[str]] = {}
        self.self_tests: list[str] = []
        self._asked_s = -math.inf

    def signs(self, check: str) -> list[Sign]:
        """Return what was last found that belongs to this check."""
        self_tests = self.self_tests if check == "storage" else []
        return [sign(JOB, work) for work in (*self._of_root.get(check, ()), *self_tests)]

    def is_stale(self, now_s: float) -> bool:
        has_work = any(self._of_root.values()) or bool(self.self_tests)
        return has_work and now_s >= self._asked_s + ASK_AGAIN_S

    def note_roots_work(self, work_by_check: Mapping[str, Sequence[str]]) -> None:
        self._of_root, self._asked_s = work_by_check, self._clock.uptime_s()

    async def ask_disks(self, *, may_send: bool) -> None:
        """A suspend stops every disk, and so ends any self-test."""
        found = []
        for name, driver, _ in self._disks.listed():
            try:
                if await driver.is_testing(may_ask=may_send):
                    found.append(f"a self-test of {name}")
            except DeviceError:
                found.append(f"a self-test of {name}, perhaps, since it does not answer")
        self.self_tests, self._asked_s = found, self._clock.uptime_s()
