"""Disks that are used together form a group, and share their periods and their plans.

Each member's driver sees only its own disk. The group turns I/O on one into a report of activity
for all, has the others woken, and begins a period when the last has fallen idle.
"""

import math
from collections import defaultdict
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from governor.core.baseline import no_later_than_deeper
from governor.devices.disk.causes.finder import CauseFinder
from governor.devices.disk.driver import DiskDriver
from governor.devices.disk.reporter import UseReporter
from governor.devices.disk.settings import DiskSettings
from governor.devices.driver import Driver
from governor.devices.machine import Gap
from governor.devices.settings import DeviceSettings

SAME_PERIOD_S = 60.0
"""Members that were asked to wake begin their period as each gets ready."""


class Membership:
    """A runner asks this about its device's group. These answers are for a device with none."""

    stagger_s = 0.0
    """So much time lies between the wakes of two members."""

    def watching(self) -> AbstractContextManager[None]:
        return nullcontext()

    def agree(self, start_s: float, plan_s: list[float]) -> list[float]:
        """Return the plan to follow, given the device's own."""
        return plan_s

    def wake_after_s(self) -> float | None:
        """If the use last reported was another member's, return how soon to wake this one."""
        return None

    def borrowed_finder(self) -> CauseFinder | None:
        """If the use last reported was another member's, return what can find its cause."""
        return None


class Groups:
    """A group lasts through a reload, so that a member whose settings change finds it again."""

    def __init__(self) -> None:
        self._by_name = defaultdict[str, Group](Group)

    def join(self, driver: Driver, settings: DeviceSettings) -> Membership:
        """Put a disk that has a group into it. Its driver then reports by way of the group."""
        if isinstance(driver, DiskDriver) and isinstance(settings, DiskSettings) and settings.group:
            driver.reporter = member = Member(self._by_name[settings.group], driver, settings)
            return member
        return Membership()


class SharedPlan:
    def __init__(self) -> None:
        self._start_s, self._plan_s = -math.inf, [math.inf]
        self._agreed: set[Member] = set()

    def agree(self, member: "Member", start_s: float, plan_s: list[float]) -> list[float]:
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
        self.members: list[Member] = []
        """Only those whose disk is attached are here, so a missing one holds nobody up."""
        self.plans = defaultdict[tuple[str, str], SharedPlan](SharedPlan)
        """There is one for each policy and mode, so none is stopped against its own settings."""


class BorrowedUse(NamedTuple):
    """A member is busy only because another one is."""

    finder: CauseFinder
    """This one is the other member's, and still answers if that disk has since been lost."""
    turn: int
    """Those that are to be woken take turns, from 1."""


class Member(Membership, UseReporter):
    def __init__(self, group: Group, driver: DiskDriver, settings: DiskSettings) -> None:
        UseReporter.__init__(self, driver.reports)
        self._group, self._driver, self.stagger_s = group, driver, settings.stagger_s
        self._plan = group.plans[settings.policy, settings.mode]
        self._idle_since_s: float | None = None
        """Its own disk has done no I/O since then. This is None while it does."""
        self._borrowed: BorrowedUse | None = None

    # What its runner asks

    def watching(self) -> AbstractContextManager[None]:
        # Idleness is judged only once every member has been sampled.
        return self._driver.machine.after_poll.connected(self.reports.contained(self._report_idle))

    def agree(self, start_s: float, plan_s: list[float]) -> list[float]:
        return self._plan.agree(self, start_s, plan_s)

    def wake_after_s(self) -> float | None:
        if (use := self._only_borrowed()) and self._driver.may_be_stopped:
            return use.turn * self.stagger_s
        return None

    def borrowed_finder(self) -> CauseFinder | None:
        return use.finder if (use := self._only_borrowed()) else None

    # What its driver tells

    def attached(self) -> None:
        self._idle_since_s = None
        self._group.members.append(self)

    def detached(self) -> None:
        self._borrowed = None
        self._group.members.remove(self)

    def used(self, gap: Gap | None, finder: CauseFinder) -> None:
        """I/O on one member ends the period of all."""
        self._idle_since_s = None
        if not self.reports.is_busy:
            self._borrowed = None
        for member in self._group.members:
            member.drop_period_after(gap)
        self.reports.busy()
        unused = [member for member in self._group.members if not member.reports.is_busy]
        for turn, member in enumerate(unused, 1):
            member._borrowed = BorrowedUse(finder, turn)
            member.reports.busy()

    def fell_idle(self, since_s: float) -> None:
        self._idle_since_s = since_s

    def looked(self) -> None:
        for member in [each for each in self._group.members if each is not self]:
            member._driver.sample()

    def _only_borrowed(self) -> BorrowedUse | None:
        """Return the other member's use, unless its own disk is in use as well."""
        return None if self._idle_since_s is None else self._borrowed

    def _report_idle(self) -> None:
        members = self._group.members
        if self in members and not self.reports.is_idle:
            since_s = [each._idle_since_s for each in members if each._idle_since_s is not None]
            if len(since_s) == len(members):
                self.reports.idle(max(since_s))
