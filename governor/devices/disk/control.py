"""A disk in control mode is asked and commanded here, for as long as it stays attached."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from enum import Enum, auto
from typing import TypeVar

from governor.core.belief import Belief, Evidence
from governor.core.period import Objection
from governor.core.profile import State
from governor.core.reasons import Reason
from governor.devices.disk import sgio
from governor.devices.disk.commands import STANDBY_ONLY, STOPS, DiskCommands
from governor.devices.disk.conditions import Condition, condition_of
from governor.devices.disk.restlessness import RESTLESS, SOON_S, Restlessness
from governor.devices.disk.self_test import SelfTest
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block
from governor.devices.disk.usage import Usage
from governor.devices.disk.waits import Wait
from governor.devices.driver import Context, Driver
from governor.devices.errors import DeviceError, RefusedError
from governor.devices.reports import Fitted, Found
from governor.system.threads import Worker

T = TypeVar("T")

TIMEOUT_S = 2 * sgio.TIMEOUT_S + 5
"""This covers a command and its check. The kernel's own limit should strike first."""
RETRY_S = 60.0
SPINNING_FOR_S = 180.0
"""A drive spins so long after its last I/O, since standby timers are longer as shipped."""
QUICK_WAKES = 3
"""So many in a row show that a drive ignores its stops."""
SPINS_ON = "the drive accepts each stop, but quick reads afterwards show that it keeps spinning"
WORKS = "works"
UNPROVEN = "no saving is claimed until a slow wake has proved it"


class Stage(Enum):
    """A stage says how well the drive is known."""

    NEW = auto()
    """It has been asked nothing."""
    GREETED = auto()
    """It may have been asleep, so it was not asked what it can do."""
    FITTED = auto()


class DiskControl:
    """Only its runner's task calls this, so no command ever waits behind another."""

    def __init__(
        self,
        driver: Driver,
        context: Context[DiskSettings],
        disk: Block,
        usage: Usage,
        worker: Worker,
        restlessness: Restlessness,
        commanding: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._commanding, self._restlessness = commanding, restlessness
        self.may_be_woken = False
        """Somebody else has sent a command since the drive was last asked."""
        self._driver, self._usage, self._worker = driver, usage, worker
        self._settings, self._declared = context.settings, context.profile
        self._commands = DiskCommands(disk, context.settings, context.memory, usage.expect_read)
        self._stage = Stage.NEW
        self._lack: str | None = None
        self.access: str | None = None
        """This is `WORKS` once the drive could be asked, or else says why it could not."""
        self._asked_s = self._stopped_s = -math.inf
        self._quick_wakes = 0
        self._disk, self._self_test = disk, SelfTest()
        self._is_query_harmless = False
        self.worked_s = -math.inf
        """This very drive was last known to spin then: for I/O, or because it was started."""
        self.last_stop: Evidence | None = None
        """This says how the stop in this period was confirmed, if there was one."""

    @property
    def command_set(self) -> str | None:
        return known.name if (known := self._commands.known_set) else None

    @property
    def quirks(self) -> str:
        return str(self._commands.quirks)

    def probe_due_s(self, belief: Belief) -> float:
        """One that should be awake is left alone, in case queries reset its timers."""
        if self._stage is Stage.NEW:
            return -math.inf
        if self._stage is Stage.GREETED and self._driver.reports.is_busy:
            # While it is busy, since fitting starts the period again.
            return self._asked_s + RETRY_S if self._driver.problem else -math.inf
        if self._commands.is_blind:
            return self._self_test_due_s()
        if belief.shallowest:
            # At once after such a command, to learn whether it is one that wakes the drive.
            return self._asked_s + (0 if self.may_be_woken else self._settings.probe_interval_s)
        return math.inf

    async def probe(self, belief: Belief) -> None:
        try:
            if self._stage is Stage.NEW:
                await self._greet(belief)
            elif self._stage is Stage.FITTED and self._commands.is_blind:
                await self._ask_about_self_test()
            elif belief.shallowest:
                await self._check_asleep(belief)
            else:
                await self._ask(belief)
        except DeviceError as error:
            self._driver.problem = str(error)

    async def objection(self, state: State, belief: Belief) -> Objection | None:
        driver = self._driver
        await driver.look()
        if driver.reports.has_unread:
            return None
        if restless := self._restlessness.objection(0.0):
            driver.problem = RESTLESS
            return restless
        try:
            condition = await self._ask(belief)
            if driver.reports.has_unread:
                return None  # the news may make this step needless
            if danger := self._commands.danger:
                return Objection(Reason.UNSAFE, danger, math.inf, binds_baseline=True)
            if condition is None and condition_of(state) != Condition.STANDBY:
                detail = "the drive does not tell its state, so it gets only a full stop"
                return Objection(Reason.STATE_UNKNOWN, detail, RETRY_S)
            # A drive with its heads parked is running no test, and asking could wake it.
            if self._is_spinning(condition):
                await self._ask_about_self_test()
                if self._self_test.is_running(driver.clock.now_s()):
                    return Objection(Reason.SELF_TEST, "a self-test is running", RETRY_S)
        except DeviceError as error:
            driver.problem = str(error)
            driver.faults["command"] += 1
            return Objection(Reason.CANNOT_COMMAND, str(error), 10 * RETRY_S)
        return None

    def known_objection(self, ahead_s: float) -> Objection | None:
        """A self-test is left out, since one that was seen earlier may be over."""
        if restless := self._restlessness.objection(ahead_s):
            return restless
        if danger := self._commands.danger:
            return Objection(Reason.UNSAFE, danger, math.inf)
        if self.access and self.access != WORKS:
            return Objection(Reason.CANNOT_COMMAND, self.access, RETRY_S)
        return None

    async def is_testing(self, *, may_ask: bool) -> bool:
        """A drive that takes no commands cannot be asked, and counts as running no self-test."""
        with suppress(RefusedError):
            if may_ask and self._is_spinning(await self._call(DiskCommands.condition)):
                await self._ask_about_self_test()
            elif may_ask:
                return False
        return self._self_test.is_running(self._driver.clock.now_s())

    async def enter(self, state: State) -> Evidence:
        driver, wanted = self._driver, condition_of(state) or Condition.STANDBY
        try:
            condition = await self._call(lambda commands: commands.enter(wanted))
        except RefusedError:
            raise
        except DeviceError:
            await driver.look()
            if driver.reports.is_busy:
                return Evidence.COMMAND  # I/O has woken it again before the check
            raise
        if wanted is Condition.STANDBY:
            self.last_stop = Evidence.DOUBT
        if self._commands.danger:
            raise DeviceError(self._commands.danger)
        driver.problem = self._lack
        if condition is not None and condition >= wanted:
            evidence = Evidence.ANSWER
            if not driver.reports.has_unread and (found := self._state_at(condition)) != state.name:
                driver.reports.put(Found(driver.clock.now_s(), found))
        else:
            evidence = await self._unconfirmed(wanted, condition)
        if wanted is Condition.STANDBY:
            self.last_stop = evidence
            await self._try_the_query(condition)
        self._asked_s = self._stopped_s = driver.clock.now_s()
        return evidence

    def waited(self, wait: Wait) -> None:
        """The first request after a period has come back."""
        last_stop, self.last_stop = self.last_stop, None
        commands = self._commands
        if last_stop in (None, Evidence.ANSWER) or not commands.stops_spindle:
            return
        if wait.was_stopped:
            self._quick_wakes = 0
            commands.quirks.note(STOPS)
            self._driver.problem = self._lack
        self._quick_wakes += wait.was_spinning
        if self._quick_wakes >= QUICK_WAKES:
            commands.quirks.note(STOPS, False)
            self._driver.problem = SPINS_ON

    async def wake_ahead(self) -> None:
        self.last_stop = None
        await self._call(DiskCommands.start)
        self.worked_s = self._driver.clock.now_s()

    async def hand_back(self) -> None:
        if self._commands.is_present:
            await self._call(DiskCommands.hand_back)

    async def _unconfirmed(self, wanted: Condition, found: Condition | None) -> Evidence:
        driver, commands = self._driver, self._commands
        await driver.look()
        if driver.reports.has_unread_use:
            return Evidence.COMMAND  # I/O has woken it again before the check
        says = "gives no state" if found is None else f"reports {found.name.lower()}"
        if wanted is not Condition.STANDBY:
            commands.quirks.note(STANDBY_ONLY)
            self._stage = Stage.GREETED
            raise DeviceError(f"the drive accepted {wanted.name.lower()} but {says}")
        if commands.was_woken_by_query:
            return Evidence.COMMAND
        commands.has_lied = commands.stops_spindle
        if self._quick_wakes >= QUICK_WAKES:
            driver.problem = SPINS_ON
            return Evidence.DOUBT
        if commands.stops_spindle and not commands.is_trusted:
            driver.problem = f"the drive accepted a stop but {says}; {UNPROVEN}"
        return Evidence.COMMAND if commands.is_trusted else Evidence.DOUBT

    async def _try_the_query(self, found: Condition | None) -> None:
        """Ask twice, once only. If the second query finds the drive awake, the first woke it."""
        driver, commands = self._driver, self._commands
        if found is Condition.STANDBY and not self._is_query_harmless:
            with suppress(DeviceError):
                again = await self._call(DiskCommands.answer)
                self._is_query_harmless = again is Condition.STANDBY
                commands.was_woken_by_query |= again is not None and again <= Condition.IDLE_A
        if commands.was_woken_by_query:
            await driver.look()
            commands.was_woken_by_query = False
            if not driver.reports.has_unread:
                commands.ban_query()
                driver.reports.put(
                    Found(driver.clock.now_s(), driver.profile.names[0], Evidence.DOUBT)
                )

    @property
    def is_surely_spinning(self) -> bool:
        return self._is_spinning(None)

    def _is_spinning(self, condition: Condition | None) -> bool:
        """Return whether the drive surely spins, so that no query can spin it up."""
        if condition is not None:
            return condition <= Condition.IDLE_A
        driver, test = self._driver, self._self_test
        if self._disk.is_suspended or self._stopped_s > self.worked_s:
            return False
        is_testing = test.is_running(now_s := driver.clock.now_s())
        return is_testing or now_s - self.worked_s <= SPINNING_FOR_S + 1

    def _self_test_due_s(self) -> float:
        """A blind drive may be asleep by the time of the step, so it is asked before that."""
        driver = self._driver
        if self._stage is not Stage.FITTED or driver.reports.is_busy:
            return math.inf
        return (
            math.inf if self._self_test.asked_s > self.worked_s else self.worked_s + SPINNING_FOR_S
        )

    async def _ask_about_self_test(self) -> None:
        is_safe = not self._commands.is_blind or self._is_spinning(None)
        self._self_test.asked_s = self._driver.clock.now_s()
        if is_safe and (status := await self._call(DiskCommands.self_test_status)) is not None:
            self._self_test.note(status, self._driver.clock.now_s())

    async def _greet(self, belief: Belief) -> None:
        self._stage = Stage.GREETED
        if belief.is_surely_awake:
            self.worked_s = self._driver.clock.now_s()
        await self._ask(belief)
        # An earlier run may have been killed while it had the drive's timers off.
        with suppress(RefusedError):
            await self._call(DiskCommands.recover)

    async def _check_asleep(self, belief: Belief) -> None:
        driver, is_first_query = self._driver, self._asked_s == self._stopped_s
        unseen_s = self._note_asking()
        if self._disk.is_suspended and not self._disk.is_stopped_by_kernel:
            self.may_be_woken = False
            return  # a query would resume it, and nobody else has
        try:
            condition = await self._call(DiskCommands.condition)
        except DeviceError as error:
            condition, driver.problem = None, str(error)
        driver.problem = self._commands.danger or driver.problem
        # Unknown is never asleep.
        found = await self._tell(condition, belief, unseen_s)
        if found is None or self._driver.profile.names.index(found) > belief.shallowest:
            self._restlessness.stop_has_held()
            return
        driver.faults["silent_wake"] += 1
        if is_first_query and unseen_s <= SOON_S:
            self._restlessness.stop_was_undone()
        else:
            self._restlessness.stop_has_held()
        if self._restlessness.objection(0.0):
            driver.problem = RESTLESS

    async def _ask(self, belief: Belief) -> Condition | None:
        """Read the drive's state and, the first time that it is awake, its abilities."""
        unseen_s = self._note_asking()
        await self._call(DiskCommands.reconsider)
        try:
            condition = await self._call(DiskCommands.reach)
        except RefusedError as error:
            self.access = str(error)
            raise
        self.access = WORKS
        if condition is not None:
            await self._tell(condition, belief, unseen_s)
        is_spinning = self._is_spinning(condition) or self._driver.reports.is_busy
        may_ask = is_spinning or self._commands.is_blind
        if self._stage is not Stage.FITTED and may_ask:
            fitted, unable = await self._call(lambda each: each.fitted(self._declared))
            self._stage = Stage.FITTED
            self._lack = f"the drive cannot enter {', '.join(unable)}" if unable else None
            self._driver.problem = self._lack
            self._driver.reports.put(Fitted(self._driver.clock.now_s(), fitted))
        self._driver.problem = self._commands.danger or self._driver.problem
        return condition

    def _note_asking(self) -> float:
        """Return the time since it was last asked or moved, in which it may have changed state."""
        asked_before_s, self._asked_s = self._asked_s, self._driver.clock.now_s()
        return self._asked_s - asked_before_s

    async def _tell(
        self, condition: Condition | None, belief: Belief, unseen_s: float
    ) -> str | None:
        """Report the drive's answer if it is news, and return the state that was reported."""
        driver, names = self._driver, self._driver.profile.names
        state = self._state_at(condition or Condition.ACTIVE)
        if state == names[belief.shallowest] and belief.is_first_hand:
            return None
        if names.index(state) < belief.shallowest:
            await driver.look()  # if I/O woke it, that is an ordinary end of the period
        if driver.reports.is_busy or driver.reports.has_unread_use:
            return None  # the answer is already out of date
        evidence = Evidence.DOUBT if condition is None else Evidence.ANSWER
        driver.reports.put(Found(driver.clock.now_s(), state, evidence, unseen_s))
        return state

    def _state_at(self, condition: Condition) -> str:
        """Return the deepest of the profile's states that a drive in this condition is in."""
        awake, *deeper = self._driver.profile.states
        reached = [state for state in deeper if (condition_of(state) or math.inf) <= condition]
        return [awake, *reached][-1].name

    async def _call(self, call: Callable[[DiskCommands], T]) -> T:
        def work() -> T:
            with self._usage.commanding():
                return call(self._commands)

        try:
            with self._commanding():
                self.may_be_woken = False
                return await self._worker.run(work, TIMEOUT_S)
        except TimeoutError:
            raise DeviceError(f"the drive did not answer within {TIMEOUT_S} s") from None
