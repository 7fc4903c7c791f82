"""A disk in control mode: watched like any other, and also asked and commanded."""

import asyncio
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar

from governor.core.guards import Hold
from governor.core.profile import Profile, State
from governor.core.units import HOUR_S
from governor.devices.disk import sgio
from governor.devices.disk.commands import Drive
from governor.devices.disk.conditions import Condition, condition_of
from governor.devices.disk.diskstats import Diskstats
from governor.devices.disk.driver import DiskWatcher
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block
from governor.devices.driver import DeviceError, Fitted, Found, RefusedError
from governor.devices.host import Host
from governor.system.threads import Worker

T = TypeVar("T")

TIMEOUT_S = 2 * sgio.TIMEOUT_S + 5
"""For a command and its check. The kernel's own limit should strike first."""
RETRY_S = 60.0
RESTLESS_AFTER = 3
"""So many stops in a row, undone by the very next query, suggest that the query undoes them."""


class DiskCommander(DiskWatcher):
    def __init__(
        self, host: Host, name: str, settings: DiskSettings, profile: Profile, stats: Diskstats
    ) -> None:
        super().__init__(host, name, settings, profile, stats)
        self._declared = profile
        self._drive: Drive | None = None
        self._worker = Worker()
        self._is_fitted = False
        self._lack: str | None = None
        self._condition = Condition.ACTIVE
        self._changed = asyncio.Event()
        self._is_new = False
        self._has_worked = False
        """Whether I/O was seen since the drive appeared or was last told to sleep."""
        self._undone_stops, self._probes_since_stop, self._rest_until_s = 0, 0, -math.inf

    async def objection(self, state: State) -> Hold | None:
        await super().objection(state)
        await self.look()
        if self.pending:
            return None
        if (rest_s := self._rest_until_s - self.now_s()) > 0:
            return Hold("restless", self.problem or "the drive does not stay asleep", rest_s)
        try:
            condition = await self._ask()
            if self.pending:
                return None  # the news may make this step needless
            if condition is None and condition_of(state) != Condition.STANDBY:
                return Hold("state_unknown", "the drive may already be deeper", RETRY_S)
            # A drive with its heads parked is running no test, and asking could wake it.
            if self._is_awake(condition) and await self._call(Drive.is_self_testing):
                return Hold("self_test", "a self-test is running", RETRY_S)
        except DeviceError as error:
            self.problem = str(error)
            self.faults["command"] += 1
            return Hold("cannot_command", str(error), 10 * RETRY_S)
        return None

    async def enter(self, state: State) -> None:
        wanted = condition_of(state) or Condition.STANDBY
        self._has_worked = False
        try:
            condition = await self._call(lambda drive: drive.enter(wanted))
        except RefusedError:
            raise
        except DeviceError:
            await self.look()
            if self.is_busy:
                return  # I/O has woken it again before the check
            raise
        if self.pending:
            return  # I/O has come meanwhile
        self._condition, self._probes_since_stop, self.problem = condition, 0, self._lack
        if (found := self._state_at(condition)) != state.name:
            self.report(Found(self.now_s(), found, moved=True))
        self._changed.set()

    def busy(self) -> None:
        if not self.is_busy and (self._condition != Condition.ACTIVE or not self._is_fitted):
            self._changed.set()
        self._condition, self._has_worked = Condition.ACTIVE, True
        super().busy()

    async def release(self, asleep: bool) -> bool:
        if self._drive and self._drive.is_present:
            await self._call(Drive.hand_back)
        return False

    def details(self) -> Mapping[str, str]:
        commands = self._drive and self._drive.known_commands
        return {**super().details(), **({"commands": commands.name} if commands else {})}

    def _attached(self, disk: Block) -> None:
        super()._attached(disk)
        self._drive = Drive(disk, self._settings, self._expect_reads)
        self._condition, self._is_fitted, self._is_new = Condition.ACTIVE, False, True
        self._has_worked = False
        self._changed.set()

    async def _tend(self) -> None:
        """Ask a drive that has just appeared, and now and then one that should be asleep."""
        while True:
            is_asleep = self._condition > Condition.IDLE_A and self._settings.probe
            with suppress(TimeoutError):
                async with asyncio.timeout(self._settings.probe_interval_s if is_asleep else None):
                    await self._changed.wait()
            is_due = not self._changed.is_set()
            self._changed.clear()
            if self.disk is None:
                continue
            try:
                if self._is_new:
                    await self._greet()
                elif is_due:
                    await self._check_asleep()
                elif self.is_busy and not self._is_fitted:
                    await self._ask()  # now, since fitting starts the period again
            except DeviceError as error:
                self.problem = str(error)

    async def _greet(self) -> None:
        try:
            await self._ask()
            # An earlier run may have been killed while it had the drive's timers off.
            with suppress(RefusedError):
                await self._call(Drive.recover)
        finally:
            self._is_new = False

    async def _check_asleep(self) -> None:
        expected = self._condition
        self._probes_since_stop += 1
        condition = None
        try:
            condition = await self._call(Drive.condition)
        finally:
            # Unknown is never asleep.
            await self._adopt(Condition.ACTIVE if condition is None else condition, expected)
        if self._condition >= expected or self.is_busy:
            self._undone_stops = 0
            return
        self.faults["silent_wake"] += 1
        self._undone_stops = self._undone_stops + 1 if self._probes_since_stop == 1 else 0
        if self._undone_stops >= RESTLESS_AFTER:
            self._rest_until_s = self.now_s() + 6 * HOUR_S
            self.problem = (
                "the drive is awake again at the first query after each stop; look for a monitor "
                "that polls it, or set probe = false if the query itself wakes it"
            )

    async def _ask(self) -> Condition | None:
        """Read the drive's state and, the first time that it is awake, its abilities."""
        expected = self._condition
        await self._call(Drive.reconsider)
        condition = await self._call(Drive.condition)
        if not self._is_fitted and (self._is_awake(condition) or not self._settings.probe):
            profile, unable = await self._call(lambda drive: drive.fitted(self._declared))
            self._is_fitted = True
            self._lack = f"the drive cannot enter {', '.join(unable)}" if unable else None
            self.problem = self._lack
            if profile.states != self._profile.states:
                self._profile = profile
                self.report(Fitted(self.now_s(), profile))
        if condition is not None:
            await self._adopt(condition, expected)
        return condition

    async def _adopt(self, condition: Condition, expected: Condition) -> None:
        if condition < expected:
            await self.look()  # if I/O woke it, that is an ordinary end of the period
        if self._condition != expected or self.is_busy:
            return  # the answer is already out of date
        self._condition = condition
        if (state := self._state_at(condition)) != self._state_at(expected):
            self.report(Found(self.now_s(), state, moved=not self._is_new))
            self._changed.set()

    def _is_awake(self, condition: Condition | None) -> bool:
        return self._has_worked if condition is None else condition <= Condition.IDLE_A

    def _state_at(self, condition: Condition) -> str:
        """The deepest of the profile's states that a drive in this condition has reached."""
        awake, *deeper = self._profile.states
        reached = [state for state in deeper if (condition_of(state) or math.inf) <= condition]
        return [awake, *reached][-1].name

    async def _call(self, call: Callable[[Drive], T]) -> T:
        drive, counters = self._drive, self._counters
        if drive is None:
            raise RefusedError("the disk is missing")

        def work() -> T:
            if counters:
                counters.is_commanded = True
            try:
                return call(drive)
            finally:
                if counters:
                    counters.is_commanded = False

        try:
            return await self._worker.run(work, TIMEOUT_S)
        except TimeoutError:
            raise DeviceError(f"the drive did not answer within {TIMEOUT_S} s") from None

    def _expect_reads(self, read_bytes: int) -> None:
        if counters := self._counters:
            counters.own_sectors += max(math.ceil(read_bytes / 512), 1)
