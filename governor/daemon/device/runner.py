"""One device's loop: take the driver's reports, and take the plan's steps when they are due."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from functools import partial
from itertools import count

import structlog

from governor.core.controller import Controller
from governor.core.guards import Hold
from governor.core.profile import Profile
from governor.core.snapshot import Activity, Record, Wake
from governor.core.units import HOUR_S
from governor.daemon.configuration import DeviceConfig
from governor.daemon.device.hooks import Hooks
from governor.daemon.device.learning import Mind
from governor.daemon.device.stepper import RETRY_S, Stepper
from governor.devices.driver import Busy, Driver, Fitted, Found, Idle, Report, Unknown
from governor.devices.host import local_s
from governor.store.records import Book

RESTART_S = 10.0
MAX_STEPS_KEPT = 64


class Runner:
    def __init__(
        self,
        name: str,
        config: DeviceConfig,
        driver: Driver,
        book: Book,
        write_ahead: Callable[[str], Awaitable[bool]],
        changed: Callable[[str], None],
    ) -> None:
        self._changed = changed
        self.name, self.config, self.driver, self.book = name, config, driver, book
        self.is_in_control = config.settings.mode == "control"
        self.activity: Activity = "unknown"
        self._blindness: str | None = "starting"
        self._log = structlog.get_logger().bind(device=name)
        if config.settings.kind == "simulated":
            self._log = self._log.bind(simulated=True)
        self._hooks = Hooks(name, config.settings, book.faults, self._log)
        self._mind = self._new_mind(config.profile)
        self._start_wall_s, self._logged_blind_s = 0.0, -math.inf
        self._steps: list[tuple[float, str]] = []
        self._stepper = Stepper(
            config.settings, driver, book, self._hooks, partial(write_ahead, name), self._log
        )
        driver.memory, driver.faults = book.saved.driver, book.faults
        if self.is_in_control and driver.keeps_state and book.saved.state in config.profile.names:
            self.controller.state = config.profile.names.index(book.saved.state)

    @property
    def controller(self) -> Controller:
        return self._mind.controller

    @property
    def problem(self) -> str | None:
        return self._blindness or self._stepper.failure or self.driver.problem

    async def run(self) -> None:
        """Until cancelled. Whatever goes wrong here stays with this device."""
        for failures in count():
            try:
                with self.driver.host.resumed.connected(self.driver.resumed):
                    async with asyncio.TaskGroup() as tasks:
                        tasks.create_task(self.driver.watch())
                        tasks.create_task(self._hooks.run())
                        await self._follow()
            except Exception:
                self._log.exception("the device failed and will be started again")
                self.driver.unknown("it failed; see the log")
                self._lose_sight(self.driver.now_s(), "it failed; see the log")
            await asyncio.sleep(min(RESTART_S * 2 ** min(failures, 20), HOUR_S))

    async def release(self) -> None:
        """After `run` has been cancelled."""
        self.fill_book(learned=True)
        await self._stepper.release()
        self.book.has_news = True

    def keep_awake(self, is_on: bool) -> None:
        self.book.saved.keep_awake, self.book.has_news = is_on, True
        self.controller.lift("switch")
        self.driver.interrupt()

    def is_surely_awake(self, within_s: float) -> bool:
        """An observed disk may have been stopped by somebody else, so only recent I/O tells."""
        if (period := self.controller.period) is None:
            return self.activity == "busy"
        if self.is_in_control:
            return self.controller.state == 0
        return self.driver.now_s() - period.start_s < within_s

    def settle(self) -> float:
        """Bill up to now, or up to news that is still unread. Returns that moment."""
        now_s = self.driver.pending.at_s if self.driver.pending else self.driver.now_s()
        self.controller.settle(now_s)
        return now_s

    def lifetime(self) -> dict[str, float]:
        settings = self.config.settings
        mode = "simulated" if settings.kind == "simulated" else settings.mode
        return self.book.lifetime(mode, self.controller.profile.names[-1])

    def fill_book(self, learned: bool) -> None:
        self.settle()
        self.lifetime()
        self._mind.fill_book(learned)

    def record(self, now_s: float) -> Record | None:
        """The running period, up to this moment."""
        if (period := self.controller.period) is None:
            return None
        length_s = max(now_s - period.start_s, 0.0)
        return Record(self._start_wall_s, length_s, period.predicted_s, tuple(self._steps))

    async def _follow(self) -> None:
        while True:
            step = self.controller.next_step()
            wake_s = self._stepper.wake_again_s if self.activity == "busy" else None
            if report := await self.driver.next_report(step[1] if step else wake_s):
                await self._take(report)
            elif wake_s is not None:
                await self._stepper.wake()
            elif step and (state := self.controller.step(self.driver.now_s())):
                await self._step(state, due_s=step[1])
            self._changed(self.name)

    async def _step(self, state: int, due_s: float) -> None:
        if taken := await self._stepper.step(self.controller, state, due_s):
            name = self.controller.profile.names[state]
            self._note_state(state, taken.at_s)
            self._hooks.slept(name)
            self._log.debug("step", state=name, late_s=round(taken.late_s, 4))

    async def _take(self, report: Report) -> None:
        match report:
            case Idle(at_s):
                await self._begin(at_s)
            case Busy(at_s):
                await self._end(at_s)
            case Unknown(at_s, reason):
                self._lose_sight(at_s, reason)
            case Found(at_s, name, moved) if name in self.controller.profile.names:
                self._found(self.controller.profile.names.index(name), at_s, moved)
            case Fitted(at_s, profile):
                was_idle = self.controller.period is not None
                self.fill_book(learned=True)
                self._mind = self._new_mind(profile)
                if was_idle:
                    await self._begin(at_s)

    async def _begin(self, at_s: float) -> None:
        self._start_wall_s = self.driver.wall_s(at_s)
        predicted_s = await self._mind.predictor.predict(self._start_wall_s)
        period = self.controller.begin(at_s, local_s(self._start_wall_s), predicted_s)
        self.activity, self._blindness = "idle", None
        names = self.controller.profile.names
        self._steps = [(0.0, names[self.controller.state])] if self.controller.state else []
        plan_s = {n: round(s, 3) for n, s in zip(names[1:], period.plan_s, strict=True) if s < 1e99}
        self._log.debug("period began", predicted_s=_rounded(predicted_s), plan_s=plan_s)

    async def _end(self, at_s: float) -> None:
        controller, slept_in = self.controller, self.controller.state
        self.activity, self._blindness = "busy", None
        if record := self.record(at_s):
            controller.end(record.idle_s)
            self.book.add_period(record)
            joules = round(self.book.totals.joules["governed"], 1)
            self._log.debug("period ended", idle_s=_rounded(record.idle_s), joules_so_far=joules)
        controller.entered(0, at_s)
        await self._stepper.wake()
        if record:
            await self._mind.predictor.learn(record.idle_s)
        if slept_in:
            cause = await self.driver.cause()
            self._note_wake(slept_in, at_s, str(cause) if cause else None)

    def _lose_sight(self, at_s: float, reason: str) -> None:
        self.controller.abandon(at_s)
        # A sensor that flaps must not fill the log.
        if at_s - self._logged_blind_s >= 60:
            self._logged_blind_s = at_s
            self._log.info("activity is unknown", reason=reason)
        self.activity, self._blindness = "unknown", reason

    def _found(self, state: int, at_s: float, moved: bool) -> None:
        controller, before = self.controller, self.controller.state
        if state == before:
            return
        if moved:
            controller.spend(state, at_s)
        self._note_state(state, at_s, moved)
        if moved and state < before:
            self._note_wake(before, at_s, "no activity was seen, so a monitor, a timer or a person")
            if controller.period:
                rest_s = max(float(controller.profile.costs.floors_s[before - 1]), RETRY_S)
                controller.hold(state + 1, Hold("woken", "it woke with no activity", rest_s), at_s)

    def _note_state(self, state: int, at_s: float, moved: bool = True) -> None:
        self.controller.entered(state, at_s, moved=moved)
        if period := self.controller.period:
            step = (max(at_s - period.start_s, 0.0), self.controller.profile.names[state])
            self._steps = [*self._steps, step][-MAX_STEPS_KEPT:]

    def _note_wake(self, state: int, at_s: float, cause: str | None) -> None:
        names = self.controller.profile.names
        self.book.add_wake(Wake(self.driver.wall_s(at_s), names[state], cause))
        self._hooks.woke(names[state], cause)
        # Only a spin-up is worth a line, which may itself wake the disk that holds the log.
        write = self._log.info if cause and state == len(names) - 1 else self._log.debug
        write(
            "woke" if self.is_in_control else "would have woken",
            state=names[state],
            best_guess=cause,
        )

    def _new_mind(self, profile: Profile) -> Mind:
        config = self.config
        return Mind(config.settings, config.profile, profile, self.driver, self.book, self._log)


def _rounded(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds, 3)
