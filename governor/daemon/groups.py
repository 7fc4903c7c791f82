"""Disks that are used together form a group, and wake and stop together.

A member's periods are its own, as they would be under a plain timeout. The group only tells each
member when another is in use, so that it wakes and waits, and gives all one plan when the last has
fallen idle. A member's promise may refuse the wake, and may cut the wait short.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from governor.core.baseline import no_later_than_deeper
from governor.core.membership import GroupPlan
from governor.core.period import Period
from governor.devices.disk.causes.finder import CauseFinder
from governor.devices.disk.driver import DiskDriver
from governor.devices.disk.reporter import UseReporter
from governor.devices.disk.settings import DiskSettings
from governor.devices.driver import Driver
from governor.devices.machine import Gap
from governor.devices.reports import GroupIdle, GroupUsed
from governor.devices.settings import DeviceSettings

SAME_PERIOD_S = 60.0
"""Members that were asked to wake begin their period as each gets ready."""


class Groups:
    """A group lasts through a reload, so that a member whose settings change finds it again."""

    def __init__(self) -> None:
        self._by_name = defaultdict[str, Group](Group)

    def join(self, driver: Driver, settings: DeviceSettings) -> "Member | None":
        """Put a disk that has a group into it. Its driver then reports by way of the group."""
        if isinstance(driver, DiskDriver) and isinstance(settings, DiskSettings) and settings.group:
            driver.reporter = member = Member(self._by_name[settings.group], driver, settings)
            return member
        return None


class SharedPlan:
    def __init__(self) -> None:
        self._plan = GroupPlan(-math.inf, [math.inf])
        self._agreed_s: dict[Member, float] = {}

    def agree(self, member: "Member", start_s: float, drawn_s: Sequence[float]) -> GroupPlan:
        """The first to plan a period plans it for all. One with other states follows its stop."""
        has_begun_again = self._agreed_s.get(member, start_s) != start_s
        if has_begun_again or abs(start_s - self._plan.start_s) > SAME_PERIOD_S:
            self._plan, self._agreed_s = GroupPlan(start_s, drawn_s), {}
        self._agreed_s[member] = start_s
        shared_s = [at_s + (self._plan.start_s - start_s) for at_s in self._plan.plan_s]
        if len(shared_s) != len(drawn_s):
            shared_s = no_later_than_deeper([*drawn_s[:-1], shared_s[-1]])
        return GroupPlan(start_s, shared_s)


class Group:
    def __init__(self) -> None:
        self.members: list[Member] = []
        """Only those whose disk is attached are here, so a missing one holds nobody up."""
        self.in_use: set[Member] = set()
        self.used_s = -math.inf
        """Its last I/O was at this time, unless some member is still in use."""
        self.plans = defaultdict[tuple[str, str], SharedPlan](SharedPlan)
        """There is one for each policy and mode, so none is stopped against its own settings."""


class OthersUse(NamedTuple):
    finder: CauseFinder
    """This one is the used member's, and still answers if that disk has since been lost."""
    wake_after_s: float
    """Those that are to be woken take turns."""


class Member(UseReporter):
    def __init__(self, group: Group, driver: DiskDriver, settings: DiskSettings) -> None:
        super().__init__(driver.reports)
        self._group, self._driver, self._kin = group, driver, (settings.policy, settings.mode)
        self.stagger_s = settings.stagger_s
        """So much time lies between the wakes of two members."""
        self.others_use: OthersUse | None = None
        """This belongs to the latest `GroupUsed`."""

    # What its runner asks

    @property
    def may_be_stopped(self) -> bool:
        return self._driver.may_be_stopped

    def plan_for(self, period: Period) -> GroupPlan | None:
        """Return the plan to follow, or None while the group is in use."""
        if (group := self._group).in_use:
            return None
        start_s = max(period.start_s, group.used_s)
        return group.plans[self._kin].agree(self, start_s, period.drawn_s)

    def tell_others_if_idle(self) -> None:
        """The last to fall idle calls this once it has a plan, since that one is the freshest."""
        for member in () if self._group.in_use else self._others():
            member.reports.put(GroupIdle(member.reports.clock.now_s()))

    # What its driver tells

    def attached(self) -> None:
        self._group.members.append(self)

    def detached(self) -> None:
        self._group.members.remove(self)
        if self in self._group.in_use:
            self._leave_use(self.reports.clock.now_s())
            self.tell_others_if_idle()

    def used(self, gap: Gap | None, finder: CauseFinder) -> None:
        super().used(gap, finder)
        if not self._group.in_use:
            self._group.plans.clear()
            for turn, member in enumerate(self._others(), 1):
                member.others_use = OthersUse(finder, turn * member.stagger_s)
                member.reports.put(GroupUsed(member.reports.clock.now_s()))
        self._group.in_use.add(self)

    def fell_idle(self, since_s: float) -> None:
        super().fell_idle(since_s)
        if self in self._group.in_use:
            self._leave_use(since_s)

    def looked(self) -> None:
        for member in self._others():
            member._driver.sample()

    def _leave_use(self, at_s: float) -> None:
        self._group.in_use.remove(self)
        self._group.used_s = max(self._group.used_s, at_s)

    def _others(self) -> list["Member"]:
        return [member for member in self._group.members if member is not self]
