"""A runner is one device's loop, and lives through its periods.

A period begins when the driver reports that the device is idle. The runner asks the predictor for a
length and the controller for a plan, and waits for whatever comes first: a report, a request, or
the time of the next step, probe or alarm. A step that is due goes to the stepper. The period ends
when the driver reports activity, or somebody asks for a wake: the device is woken if it needs
telling, and the policy and the predictor learn the true length. If the device goes out of sight,
the period is abandoned and nothing is learned. After each of these the recorder is told.

All of this happens in one task, in the order of the reports. So no request crosses a step, and
nothing comes between a step's last look and its command.
"""

import asyncio
import math

from governor.core.belief import Evidence
from governor.core.profile import Profile
from governor.daemon.device.following import Following
from governor.daemon.device.governed import GovernedDevice
from governor.daemon.device.requests import Refusal, Requests
from governor.daemon.device.stepper import Stepper
from governor.daemon.groups import Member
from governor.devices.errors import DeviceError, RefusedError
from governor.devices.reports import (
    Attached,
    Busy,
    Commanded,
    Failed,
    Fitted,
    Found,
    GroupIdle,
    GroupUsed,
    Idle,
    Ready,
    Report,
    Resumed,
    Skipped,
    StillBusy,
    SwitchedOff,
    Unknown,
)
from governor.history.uses import ASKED, ASKED_IN_WORDS, COMMAND, Cause
from governor.system.clock import local_s
from governor.system.tasks import run_together


class Runner:
    def __init__(self, device: GovernedDevice, member: Member | None) -> None:
        self.device, self.stagger_s = device, member.stagger_s if member else 0.0
        self.has_started = asyncio.Event()
        """This is set once the driver has had its first look."""
        self._controller, self._driver = device.controller, device.driver
        self._recorder, self._sight = device.recorder, device.sight
        self._clock, self._reports = device.driver.clock, device.driver.reports
        self._stepper, self._requests = Stepper(device), Requests(self._reports.interrupt)
        self._following = Following(device, member, self._stepper) if member else None

    async def run(self) -> None:
        """Run until cancelled. After a failure this can be called again."""
        driver = self._driver
        try:
            with driver.watching():
                self.has_started.set()
                await run_together(driver.keep_asking(), self.device.hooks.run(), self._loop())
        except Exception:
            self._lose_sight(self._reports.read_up_to_s(), "it failed; see the log")
            self._reports.clear()
            raise
        finally:
            self.has_started.set()

    async def release(self) -> None:
        """Hand the device back, after `run` has been cancelled for good."""
        self._requests.close()
        self._abandon(self._reports.read_up_to_s())
        await self._stepper.release()
        self.device.close()

    async def wake(self) -> Refusal:
        """Wake the device as activity would, and start its period again."""
        return await self._requests.ask(self._wake)

    async def sleep(self) -> Refusal:
        """Take every step now, or as soon in this period as the guards allow."""
        return await self._requests.ask(self._sleep)

    async def _loop(self) -> None:
        controller, driver, device = self._controller, self._driver, self.device
        while True:
            if self._requests and not self._reports.has_unread:
                await self._requests.serve_one()
                continue
            step_s = step[1] if (step := controller.next_step()) else math.inf
            probe_s, alarm_s = driver.probe_due_s(controller.belief), device.demands.alarm_s
            wake_s = device.failures.wake_again_s if self._sight.activity == "busy" else math.inf
            if report := await self._reports.take(min(step_s, probe_s, wake_s, alarm_s)):
                await self._handle(report)
            elif (now_s := self._clock.now_s()) >= wake_s:
                await self._stepper.wake()
            elif now_s >= alarm_s:
                await self._answer_alarm()
            elif now_s >= probe_s:
                await driver.probe(controller.belief)
            elif now_s >= step_s:
                await self._step(step_s)

    async def _handle(self, report: Report) -> None:
        recorder = self._recorder
        match report:
            case Idle(at_s):
                await self._begin(at_s)
            case Busy(at_s):
                await self._use(at_s)
            case StillBusy(at_s):
                await recorder.used(at_s, await self._driver.cause(report))
            case Commanded(at_s):
                was_asleep = self._controller.is_surely_asleep
                cause = await self._driver.cause(report) or Cause(COMMAND)
                await recorder.commanded(at_s, cause, was_asleep=was_asleep)
            case GroupUsed() | GroupIdle() if self._following:
                await self._following.handle(report)
            case _:
                await self._handle_rarer(report)

    # A period's life

    async def _begin(self, at_s: float) -> None:
        controller, start_wall_s = self._controller, self._clock.wall_s(at_s)
        self._sight.idle_since_s = at_s
        predicted_s = await self.device.learning.predictor.predict(start_wall_s)
        if predicted_s is not None:
            predicted_s = min(predicted_s, max(self._driver.next_use_s - at_s, 0.0))
        period = controller.begin(at_s, local_s(start_wall_s), predicted_s)
        self._sight.see("idle")
        if self._following:
            self._following.began(at_s)
        self._recorder.began(period, start_wall_s)

    async def _step(self, due_s: float) -> None:
        state = self._controller.step(self._clock.now_s())
        if state and (at_s := await self._stepper.step(state, due_s)) is not None:
            self._recorder.stepped(at_s, state)

    async def _use(self, at_s: float) -> None:
        self._sight.see("busy")
        self._recorder.busy(at_s)
        await self._end(at_s)

    async def _end(self, at_s: float, *, is_asked: bool = False) -> None:
        controller, recorder = self._controller, self._recorder
        slept_in = controller.presumed_state
        if period := recorder.running_period(at_s):
            controller.end(period.idle_s, is_asked=is_asked)
            recorder.ended(period)
        controller.entered(0, at_s, Evidence.ACTIVITY)
        await self._stepper.wake()
        if period:
            await self.device.learning.predictor.learn(period.idle_s)
        cause = ASKED if is_asked else await self._driver.cause(Busy(at_s))
        await recorder.used(at_s, cause, was_asleep=slept_in == controller.deepest_state)
        in_words = ASKED_IN_WORDS if is_asked else cause and str(cause)
        if slept_in:
            recorder.woke(at_s, slept_in, in_words)
        self.device.hooks.catch_up(in_words)

    def _abandon(self, at_s: float) -> None:
        self._controller.abandon(at_s)
        self._recorder.abandoned(at_s)

    # What else a driver can report

    async def _handle_rarer(self, report: Report) -> None:
        controller = self._controller
        match report:
            case Resumed(at_s):
                await self._resume(at_s)
            case Skipped(at_s, until_s):
                self._make_up_steps(at_s, until_s)
            case Unknown(at_s, reason):
                self._lose_sight(at_s, reason)
            case Attached():
                self.device.restart.reattach()
            case Found(_, name) if name in controller.profile.names:
                await self._found_by_driver(report)
            case SwitchedOff(at_s, is_by_hand):
                self._switched_off(at_s, is_by_hand)
            case Fitted(at_s, profile) if profile.states != controller.profile.states:
                await self._refit(profile, at_s)
            case Ready(_, reason):
                controller.lift(reason)
            case Failed(_, error):
                raise error

    def _lose_sight(self, at_s: float, reason: str) -> None:
        self._abandon(at_s)
        self._sight.see("unknown", reason)
        self._recorder.lost(at_s, reason)

    async def _resume(self, at_s: float) -> None:
        self._controller.resumed(at_s)
        self._recorder.abandoned(at_s)
        await self.device.write_ahead()  # Its wear must outlive a power cut.

    def _make_up_steps(self, from_s: float, until_s: float) -> None:
        """Nothing would have been sent, so each step is taken as of the time when it was due."""
        controller = self._controller
        while (step := controller.next_step()) and (at_s := max(step[1], from_s)) < until_s:
            if state := controller.step(at_s):
                controller.entered(state, at_s)
                self._recorder.stepped(at_s, state)

    async def _found_by_driver(self, found: Found) -> None:
        before, state = self._controller.state, self._controller.profile.names.index(found.state)
        self._found(state, found.at_s, found.evidence, found.unseen_s)
        if state > before and self._following:
            await self._following.found_asleep(found.at_s)
        if state > before:
            await self.device.record_step(before, state)  # No step of ours has recorded it.

    def _found(self, state: int, at_s: float, evidence: Evidence, unseen_s: float = 0.0) -> None:
        before = self._controller.state
        self._controller.found(state, at_s, evidence, unseen_s)
        if state < before and evidence is Evidence.ANSWER:
            self._recorder.found_woken(at_s, before)
        elif state != before:
            self._recorder.found(at_s)

    def _switched_off(self, at_s: float, is_by_hand: bool) -> None:
        controller = self._controller
        if controller.belief.needs_wake and not is_by_hand:  # This is a command's late answer.
            self.device.failures.step_worked()
            self._found(controller.deepest_state, at_s, Evidence.ANSWER)
        else:  # A person did it, so no policy earns anything until it is on again.
            self._abandon(at_s)
            controller.switched_off()
            self._recorder.found(at_s)

    async def _refit(self, profile: Profile, at_s: float) -> None:
        was_idle, promise = self._controller.period is not None, self._controller.promise
        has_given_up = promise is not None and promise.has_timeout_given_up
        self._abandon(at_s)
        self.device.refit(profile)
        if was_idle:
            await self._begin(at_s)
            if has_given_up:  # To the timeout this is still the same period.
                self._controller.keep_baselines_awake(at_s)
        elif self._sight.activity == "busy":
            self._recorder.refitted_in_use(at_s)

    # What others can ask for. Guards bind all of it, and when observing nothing is sent.

    async def _answer_alarm(self) -> None:
        may_be_asleep = self._controller.belief.deepest > 0
        if self.device.demands.alarm_rings() and may_be_asleep and (why := await self._wake()):
            self.device.log.warning("it could not be woken for its keep-awake hours", error=why)

    async def _wake(self) -> Refusal:
        at_s, was_idle = self._clock.now_s(), self._controller.period is not None
        try:
            await self._stepper.wake_ahead()
        except DeviceError as error:
            if not isinstance(error, RefusedError):  # It may have started all the same.
                self._found(0, at_s, Evidence.DOUBT)
            return str(error)
        await self._end(at_s, is_asked=True)
        if was_idle:
            await self._begin(self._reports.read_up_to_s())
        return self.device.failures.latest if self._controller.belief.needs_wake else None

    async def _sleep(self) -> Refusal:
        controller, reports = self._controller, self._reports
        while (period := controller.period) and controller.state < controller.deepest_state:
            if not period.trusted:
                controller.hurry()
                await self._step(self._clock.now_s())
            # What is not confirmed has been sent, which is all that can be done.
            if period.trusted or controller.state == controller.deepest_state:
                return None
            if period.delays:
                return next(iter(period.delays.values())).objection.detail
            while reports.has_unread and (report := await reports.take(-math.inf)):
                await self._handle(report)
        return None if self._sight.activity == "idle" else self._sight.blindness or "it is in use"
