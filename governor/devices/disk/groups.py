"""Disks that are used together, and so share their periods and their plans."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING

from governor.core.baseline import no_later_than_deeper
from governor.devices.host import Host

if TYPE_CHECKING:
    from governor.devices.disk.driver import DiskDriver

SAME_PERIOD_S = 60.0
"""Members that were asked to wake begin their period as each gets ready."""


class SharedPlan:
    def __init__(self) -> None:
        self._start_s, self._plan_s = -math.inf, [math.inf]
        self._agreed: set[DiskDriver] = set()

    def agree(self, member: "DiskDriver", start_s: float, plan_s: list[float]) -> list[float]:
        """The first to plan a period plans it for all. One with other states follows its stop."""
        if member in self._agreed or start_s - self._start_s > SAME_PERIOD_S:
            self._start_s, self._plan_s, self._agreed = start_s, plan_s, set()
        self._agreed.add(member)
        shared_s = [max(at_s + (self._start_s - start_s), 0.0) for at_s in self._plan_s]
        if len(shared_s) == len(plan_s):
            return shared_s
        return no_later_than_deeper([*plan_s[:-1], shared_s[-1]])


class Group:
    def __init__(self) -> None:
        self.members: list[DiskDriver] = []
        """Those that are attached."""
        self.plans: defaultdict[tuple[str, str], SharedPlan] = defaultdict(SharedPlan)
        """By policy and mode, so that none is stopped against its own settings."""


def groups_of(host: Host) -> defaultdict[str, Group]:
    """By name, for `Host.shared`."""
    return defaultdict(Group)
