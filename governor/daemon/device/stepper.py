"""Moves one device: asks the guards, records the wear, checks once more, and commands."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from structlog.typing import FilteringBoundLogger

from governor.core.controller import Controller
from governor.core.guards import Hold, Hours, keep_awake
from governor.core.units import HOUR_S
from governor.daemon.device.hooks import Hooks
from governor.devices.driver import DeviceError, Driver, RefusedError
from governor.devices.host import local_s
from governor.devices.settings import DeviceSettings
from governor.store.records import Book

RETRY_S = 60.0
LONGEST_RETRY_S = 6 * HOUR_S
TRIES = 3
"""For the steps of one period. A wake is tried for as long as the device is wanted."""


class Taken(NamedTuple):
    at_s: float
    late_s: float


class Stepper:
    """The only caller of a driver's `enter`, `wake` and `release`, and only in control mode."""

    def __init__(
        self,
        settings: DeviceSettings,
        driver: Driver,
        book: Book,
        hooks: Hooks,
        write_ahead: Callable[[], Awaitable[bool]],
        log: FilteringBoundLogger,
    ) -> None:
        self._driver, self._book, self._hooks = driver, book, hooks
        self._write_ahead, self._log = write_ahead, log
        self._hours = [Hours.parse(text) for text in settings.keep_awake]
        self._is_in_control = settings.mode == "control"
        self._must_recall = self._is_in_control and driver.keeps_state
        self._needs_wake = self._must_recall and book.saved.state is not None
        self._release_s = settings.command_timeout_s + 1
        self._wake_retry_s = 1.0
        self.wake_again_s: float | None = None
        self._failures, self._retry_at_s = 0, -math.inf
        self.failure: str | None = None
        """Why the last command failed, if it did."""

    async def step(self, controller: Controller, state: int, due_s: float) -> Taken | None:
        driver, target = self._driver, controller.profile.states[state]
        driver.host.notice_resume()
        hold = self._standing_hold() or await self._hooks.veto(target.name)
        hold = hold or await driver.objection(target)
        if hold or driver.pending:
            self._hold(controller, state, hold)
            return None

        controller.spend(state, driver.now_s())
        if self._must_recall:
            self._book.saved.state = target.name
        if (self._must_recall or controller.profile.has_budget) and not await self._write_ahead():
            hold = Hold("store", "the store is not answering", RETRY_S)
        await driver.look()
        # The switch may have been thrown, or the hours begun, while the others were asked.
        if (hold := hold or self._standing_hold()) or driver.pending:
            self._take_back(controller, state, wore=False)
            self._hold(controller, state, hold)
            return None

        taken = Taken(driver.now_s(), driver.lateness_s(due_s))
        return taken if not self._is_in_control or await self._command(controller, state) else None

    async def wake(self) -> None:
        """If it fails, `wake_again_s` says when to call again."""
        if not self._needs_wake:
            return
        try:
            await self._driver.wake()
        except DeviceError as error:
            self._note_failure(error)
            self.wake_again_s = self._driver.now_s() + self._wake_retry_s
            self._wake_retry_s = min(2 * self._wake_retry_s, RETRY_S)
            return
        if self.wake_again_s is not None:
            self.failure = None
        self._needs_wake, self.wake_again_s, self._wake_retry_s = False, None, 1.0
        if self._must_recall:
            self._book.saved.state = None
            await self._write_ahead()

    async def release(self) -> None:
        try:
            async with asyncio.timeout(self._release_s):
                if self._is_in_control and await self._driver.release(self._needs_wake):
                    self._book.saved.state = None
        except Exception as error:
            self._log.warning("the device could not be handed back", error=repr(error))

    def _standing_hold(self) -> Hold | None:
        now_s = self._driver.now_s()
        if self._book.saved.keep_awake:
            return Hold("switch", "the keep-awake switch is on", math.inf)
        if now_s < self._retry_at_s:
            return Hold("backoff", self.failure or "", self._retry_at_s - now_s)
        return keep_awake(self._hours, local_s(self._driver.wall_s(now_s)))

    def _hold(self, controller: Controller, state: int, hold: Hold | None) -> None:
        if hold:
            controller.hold(state, hold, self._driver.now_s())
            self._log.debug("step held", reason=hold.reason, detail=hold.detail)

    async def _command(self, controller: Controller, state: int) -> bool:
        # Set first: a command that fails or is cancelled half way may still have moved the device.
        needed_wake, self._needs_wake = self._needs_wake, True
        try:
            await self._driver.enter(controller.profile.states[state])
        except DeviceError as error:
            if is_refused := isinstance(error, RefusedError):
                self._needs_wake = needed_wake
            self._take_back(controller, state, wore=not is_refused)
            self._back_off(controller, state, error)
            return False
        self._failures, self.failure = 0, None
        return True

    def _take_back(self, controller: Controller, state: int, *, wore: bool) -> None:
        if not wore:
            controller.spend(state, self._driver.now_s(), entries=-1)
        if self._must_recall:
            name = controller.profile.names[controller.state]
            self._book.saved.state = name if self._needs_wake else None
        self._book.has_news = True

    def _back_off(self, controller: Controller, state: int, error: DeviceError) -> None:
        retry_s = min(RETRY_S * 2**self._failures, LONGEST_RETRY_S)
        self._failures = min(self._failures + 1, 20)
        self._retry_at_s = self._driver.now_s() + retry_s
        self._note_failure(error)
        if (period := controller.period) is not None:
            period.failures += 1
            retry_s = retry_s if period.failures < TRIES else math.inf
        self._hold(controller, state, Hold("backoff", str(error), retry_s))

    def _note_failure(self, error: DeviceError) -> None:
        self._book.faults["command"] += 1
        if self.wake_again_s is None or self.failure != str(error):
            self._log.warning("a command failed", error=str(error))
        self.failure = str(error)
