"""The recorder writes what happens to one device into its history and the log, and announces it."""

import math

from structlog.typing import FilteringBoundLogger

from governor.core.controller import Controller
from governor.core.ledger import Totals
from governor.core.period import Period
from governor.daemon.device.events import Event, Happening, Sight
from governor.devices.driver import Driver
from governor.devices.settings import DeviceSettings
from governor.history.calendar import Span
from governor.history.hours import Rest, last_day
from governor.history.last_use import LastUse
from governor.history.pace import Pace
from governor.history.periods import PeriodLog, Wake
from governor.history.timeline import HARMLESS_JUMP_S
from governor.history.uses import WAKE, Cause, Use, UseTimer, silent_waker
from governor.store.records import Records
from governor.store.writer import HISTORY_EVERY_S, STORE_EVERY_S
from governor.system.clock import Jump, local_s
from governor.system.signals import Signal

MAX_STEPS_KEPT = 64
STEADY_S = STORE_EVERY_S + 2 * HISTORY_EVERY_S
"""A pace need not hold for longer, since the figures are then stored again."""
LOG_BLINDNESS_EVERY_S = 60.0
"""A sensor that flaps must not fill the log."""


class Recorder:
    """Its runner tells it of each event. Times are on the device's clock."""

    def __init__(
        self,
        name: str,
        settings: DeviceSettings,
        controller: Controller,
        driver: Driver,
        sight: Sight,
        records: Records,
        log: FilteringBoundLogger,
    ) -> None:
        self._name, self._settings, self._log = name, settings, log
        self._controller, self._driver, self._sight = controller, driver, sight
        self._records, self._history, self._clock = records, records.history, driver.clock
        self.events: Signal[[Event]] = Signal()
        self._settled_s = self._clock.now_s()
        self._settled_wall_s, self._suspended_s = self._clock.wall_s(self._settled_s), 0.0
        self._state: str | None = None
        """It has been in this state since the last settlement, or out of sight."""
        self._start_wall_s, self._logged_blind_s = 0.0, -math.inf
        self._steps: list[tuple[float, str]] = []
        self._use_timer = UseTimer(self._clock.wall_s)
        self.last_use = LastUse()

        records.announcement.note_account(settings.account, list(self._history.calendar.lifetimes))
        self._history.open(settings.account, settings.baseline, self._settled_wall_s)
        self._add_use(self._history.running_use)  # A kill has cut it short.
        self._history.running_use = None

    # What has happened

    def began(self, period: Period, start_wall_s: float) -> None:
        state, names = self._controller.state, self._controller.profile.names
        self._use_timer.note_idle(period.start_s)
        self.last_use.ended(period.start_s)
        self._start_wall_s, self._steps = start_wall_s, [(0.0, names[state])] if state else []
        steps = zip(names[1:], period.plan_s, strict=True)
        plan_s = {name: round(at_s, 3) for name, at_s in steps if at_s < 1e99}
        predicted_s = period.predicted_s and round(period.predicted_s, 3)
        self._log.debug("period began", predicted_s=predicted_s, plan_s=plan_s)
        self._announce("idle", period.start_s, state)

    def group_fell_idle(self, at_s: float) -> None:
        self._use_timer.note_idle(at_s)
        self.last_use.ended(at_s)
        self._records.note_change()

    def stepped(self, at_s: float, state: int) -> None:
        if state == self._controller.state:  # Otherwise the step was not confirmed.
            self._note_move(at_s)
        self._announce("stepped", at_s, state)

    def found(self, at_s: float) -> None:
        self._note_move(at_s)
        self._announce("found", at_s, self._controller.state)

    def found_woken(self, at_s: float, slept_in: int) -> None:
        """Record a wake that came with no I/O, and so leaves the period running."""
        self._add_silent_use(at_s, Cause(WAKE), was_asleep=True)
        self.found(at_s)
        self.woke(at_s, slept_in, silent_waker(self._history.uses))

    async def commanded(self, at_s: float, cause: Cause, *, was_asleep: bool) -> None:
        await self.add_changes(at_s)
        self._add_silent_use(at_s, cause, was_asleep=was_asleep)

    def busy(self, at_s: float) -> None:
        self.last_use.cause = None
        self._announce("busy", at_s, self._controller.state)

    def ended(self, period: PeriodLog) -> None:
        self._records.add_period(period)
        parts = (self._history.totals, self._controller.ledger.totals)
        joules = round(sum(part.joules["governed"] for part in parts), 1)
        self._log.debug("period ended", idle_s=round(period.idle_s, 3), joules_so_far=joules)

    async def used(self, at_s: float, cause: Cause | None, *, was_asleep: bool = False) -> None:
        await self.add_changes(at_s)
        cause = cause or Cause("request")
        self.last_use.began(at_s, cause, was_asleep=was_asleep)
        self._add_use(self._use_timer.note_use(at_s, cause, was_asleep=was_asleep))

    async def add_changes(self, until_s: float) -> None:
        """Changes in memory are fetched before each other use, so that all stay in order."""
        for at_s, cause in await self._driver.changes(until_s):
            self._add_silent_use(at_s, cause, was_asleep=False)

    def woke(self, at_s: float, slept_in: int, cause: str | None) -> None:
        name, wall_s = self._controller.profile.names[slept_in], self._clock.wall_s(at_s)
        self._history.add_wake(Wake(wall_s, name, cause))
        self._announce("woke", at_s, slept_in, cause)
        if is_spin_up := slept_in == self._controller.deepest_state:
            self._history.timeline.note_wake(wall_s)
        # Only a real spin-up is worth a line, which may itself wake the disk that holds the log.
        is_real = self._settings.account == "control"
        write = self._log.info if cause and is_spin_up and is_real else self._log.debug
        event = "woke" if self._settings.is_in_control else "would have woken"
        write(event, state=name, best_guess=cause)

    def abandoned(self, at_s: float) -> None:
        self.last_use = LastUse()
        self._add_use(self._use_timer.cut_short(at_s))
        self._note_state(at_s, None)
        self._records.note_change()

    def refitted_in_use(self, at_s: float) -> None:
        self._note_state(at_s, self._controller.profile.names[0])

    def lost(self, at_s: float, reason: str) -> None:
        if at_s - self._logged_blind_s >= LOG_BLINDNESS_EVERY_S:
            self._logged_blind_s = at_s
            self._log.info("activity is unknown", reason=reason)
        self._announce("unknown", at_s, self._controller.state)

    def jumped(self, jump: Jump) -> None:
        """A suspend is recorded at the next settlement, behind the time that led up to it."""
        self._suspended_s += self._clock.wall_jump_s(jump._replace(set_s=0.0))
        if abs(set_s := self._clock.wall_jump_s(jump._replace(suspended_s=0.0))) > HARMLESS_JUMP_S:
            self._history.set_clock(self._settings.account, self._settled_wall_s, set_s)
            self._settled_wall_s += set_s
            self._start_wall_s += set_s
            self._records.note_change()

    # Where things stand

    def settle(self, at_s: float) -> None:
        """Bring the ledger and the history up to this moment."""
        if self._driver.tells_causes:
            running = self._use_timer.running(at_s)
            self._history.running_use = running if running.took_time else None
        self._feed_history(at_s)

    def note_pace(self) -> None:
        """Note how the figures will go on from the last settlement, and for how long."""
        controller, speed = self._controller, self._clock.speed
        second, for_s = Totals(joules={}), STEADY_S * speed
        if controller.period:
            bounds_s = (STEADY_S * speed, HISTORY_EVERY_S * speed)
            second, for_s = controller.ledger.steady_second(controller.state, *bounds_s)
        self._history.pace_holds_s = for_s / speed
        self._history.pace = Pace(
            account=self._settings.account,
            state=self._state,
            deepest=controller.profile.names[-1],
            speed=speed,
            watts={name: round(joules, 6) for name, joules in second.joules.items()},
            is_baseline_asleep=second.baseline_asleep_s > 0,
        )

    def running_period(self, at_s: float) -> PeriodLog | None:
        if (period := self._controller.period) is None:
            return None
        length_s = max(at_s - period.start_s, 0.0)
        return PeriodLog(self._start_wall_s, length_s, period.predicted_s, tuple(self._steps))

    def running_use(self, at_s: float) -> Use:
        return self._use_timer.running(at_s)

    def last_day(self) -> Rest | None:
        """Return the day up to the last settlement, for a device whose uses are recorded."""
        hours = self._history.calendar.hours[self._settings.account]
        return last_day(hours, self._settled_wall_s) if self._driver.tells_causes else None

    def _feed_history(self, at_s: float) -> None:
        """Hand what the ledger has billed to the history. Nothing else feeds its figures."""
        self._controller.settle(at_s)  # What is billed later would be dated by the next span.
        length_s, self._settled_s = max(at_s - self._settled_s, 0.0), max(at_s, self._settled_s)
        # The span is dated by the wall clock as it was, since any suspend has come after it.
        until_s = self._settled_wall_s + length_s
        span = Span(length_s, until_s, local_s(until_s), self._state)
        account, controller = self._settings.account, self._controller
        self._history.add(account, span, controller.ledger.hand_out(), controller.profile.names[-1])
        self._settled_wall_s = self._clock.wall_s(self._settled_s)
        suspended_s, self._suspended_s = self._suspended_s, 0.0
        if suspended_s > HARMLESS_JUMP_S:
            self._add_suspend(suspended_s)

    def _add_suspend(self, length_s: float) -> None:
        account, to_s = self._settings.account, self._settled_wall_s
        if self._driver.has_spindle and self._state:
            span = Span(length_s, to_s, local_s(to_s), self._controller.profile.names[-1])
            self._history.add_suspend(account, span, self._state)
        else:
            self._history.skip(account, to_s - length_s, to_s, self._state)

    def _note_state(self, at_s: float, state: str | None) -> None:
        if state != self._state:
            self._feed_history(at_s)
            self._state = state
            self._history.timeline.note(self._settled_wall_s, state)

    def _note_move(self, at_s: float) -> None:
        controller = self._controller
        if period := controller.period:
            step = (max(at_s - period.start_s, 0.0), controller.profile.names[controller.state])
            self._steps = [*self._steps, step][-MAX_STEPS_KEPT:]

    def _announce(self, what: Happening, at_s: float, state: int, cause: str | None = None) -> None:
        self._records.note_change()
        names = self._controller.profile.names
        now_in = names[0 if what == "busy" else self._controller.state]
        self._note_state(at_s, None if self._sight.activity == "unknown" else now_in)
        self.events.emit(Event(self._name, what, at_s, names[state], cause))

    def _add_silent_use(self, at_s: float, cause: Cause, *, was_asleep: bool) -> None:
        """Record something that does not end the period."""
        self._add_use(self._use_timer.running(at_s)._replace(was_asleep=was_asleep, cause=cause))

    def _add_use(self, use: Use | None) -> None:
        if use and self._driver.tells_causes:
            self._records.add_use(use)
