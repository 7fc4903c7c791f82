"""The host's driver watches the whole machine, and suspends it.

Every few polls the watch runs its checks. The machine is in use while one finds a sign, or a job is
about to run. If a check fails, the activity is unknown, and so the machine stays awake.

The only step is a suspend, and `enter` returns when that is over. The host's clock runs on through
it, so a resume is reported as two things: the machine was found asleep, and then it was used. That
is the same whoever has started the suspend.
"""

import asyncio
import math
from collections.abc import Iterator
from contextlib import contextmanager

from governor.core.belief import Belief, Evidence
from governor.core.period import Objection
from governor.core.profile import State
from governor.core.readings import HostFacts
from governor.core.reasons import Reason
from governor.devices.driver import Context, Driver
from governor.devices.errors import DeviceError
from governor.devices.host import kernel, objections
from governor.devices.host.agenda import Agenda
from governor.devices.host.checks.asked import Asked
from governor.devices.host.checks.disks import WatchedDisks
from governor.devices.host.checks.sign import sign
from governor.devices.host.clock import HostClock
from governor.devices.host.objections import RETRY_S
from governor.devices.host.settings import HostSettings
from governor.devices.host.suspends import Stage, Suspend, Suspends
from governor.devices.host.trust import Trust
from governor.devices.host.usage import Usage, may_be_our_own
from governor.devices.host.useless_wakes import UselessWakes
from governor.devices.host.watch import Watch
from governor.devices.machine import Gap, Machine
from governor.devices.queue import ReportQueue
from governor.devices.reports import Found, Ready, Report, Skipped
from governor.history.uses import ASKED, JOB, WOKEN_BY, Cause
from governor.system.clock import Jump

SETTLING_S = 60.0
"""A resume itself keeps the disks and the CPUs busy, which does not make its wake useful."""
NOTICE_S = 70.0
"""Prometheus looks once a minute, unless it is told otherwise."""
OWN_ALARM = Cause(JOB, who="governor's alarm, after longest_sleep_s", is_sure=True)


class HostDriver(Driver):
    tells_causes = True

    def __init__(self, machine: Machine, context: Context[HostSettings]) -> None:
        super().__init__(machine, context, ReportQueue(machine, HostClock(machine)))
        self._settings = settings = context.settings
        self._asked, self._disks = Asked(machine), machine.shared(WatchedDisks)
        self._watch, self._agenda = Watch(machine, settings, self._asked), Agenda(machine, settings)
        self._trust = Trust(machine.paths.sys, context.memory, context.name)
        self._trust.note_start(machine.clock.boot_id)
        self._suspends, self._useless_wakes = Suspends(machine, self._trust), UselessWakes()
        self._unable = objections.why_unable(machine.paths)
        self._schedule = self._agenda.schedule
        costs = context.profile.costs_with_waiting(settings.wait_price_watts)
        self._shortest_s = max(float(costs.break_even_s[-1]), settings.shortest_sleep_s)

        if settings.is_in_control:
            self.notice_s = min(NOTICE_S, float(costs.floors_s[-1]))

        self._usage = Usage(self.reports, settings.look_every_s)
        self._looked_s = self._resumed_s = -math.inf
        self._wants_refresh = asyncio.Event()

    # Watching

    @contextmanager
    def watching(self) -> Iterator[None]:
        with (
            super().watching(),
            self.machine.after_poll.connected(self.reports.contained(self._poll)),
            self.machine.jumps.jumped.connected(self.reports.contained(self._jumped)),
        ):
            self._usage.causes.clear()
            if self._settings.is_in_control:  # It is running this, so it is awake.
                self.reports.put(
                    Found(self.clock.now_s(), self.profile.names[0], Evidence.ACTIVITY)
                )
            self._look()
            yield

    async def keep_asking(self) -> None:
        try:
            while True:
                self._wants_refresh.clear()
                if self._suspends.is_others_over:
                    await self.suspend_has_ended()
                await self._ask_root()
                if self._asked.self_tests:
                    await self._asked.ask_disks(may_send=self._settings.is_in_control)
                self._note_problem()
                await self._wants_refresh.wait()
        finally:
            await self._suspends.end_others()

    async def look(self) -> None:
        self._look()

    async def cause(self, of: Report) -> Cause | None:
        return self._usage.causes.popleft() if self._usage.causes else None

    @property
    def next_use_s(self) -> float:
        return self._on_own_clock(self._schedule.wake_s)

    def _poll(self) -> None:
        now_s = self.clock.now_s()
        if now_s - self._looked_s >= self._settings.look_every_s - self.machine.poll_interval_s / 2:
            if self._suspends.stage is not Stage.GOING_DOWN:
                self._look()
            is_stale = self._agenda.is_stale(now_s) or self._asked.is_stale(now_s)
            if is_stale or self._suspends.is_others_over:
                self._wants_refresh.set()

    async def _ask_root(self) -> None:
        await self._agenda.refresh()
        self._asked.note_roots_work(view.work if (view := self._agenda.view) else {})

    def _look(self) -> None:
        self.machine.notice_gap()
        self._looked_s = now_s = self.clock.now_s()
        signs, failure = self._watch.look(now_s)
        if self._suspends.stage is Stage.PREPARING:
            signs = [each for each in signs if not may_be_our_own(each)]
        jobs = self._schedule.due(self.clock.wall_s(now_s))
        signs = [*(sign(JOB, str(job)) for job in jobs), *signs]
        has_settled = now_s > self._resumed_s + SETTLING_S
        if any(not each.is_brief if has_settled else not may_be_our_own(each) for each in signs):
            self._useless_wakes.note_use()
        self._note_problem()
        self._usage.note(signs, failure)

    def _jumped(self, jump: Jump) -> None:
        if jump.set_s:
            self._schedule.set_clock(self.machine.clock.wall_s())

    # Suspending

    async def objection(self, state: State, belief: Belief) -> Objection | None:
        is_in_control = self._settings.is_in_control
        self._trust.look_again()
        if is_in_control and (why := self._unable or self._trust.lack):
            return Objection(Reason.CANNOT_SUSPEND, why, RETRY_S)
        self._look()
        if objection := self._passing_objection():
            return objection
        await self._ask_root()
        if is_in_control and (failure := self._agenda.failure):
            return Objection(Reason.CANNOT_COMMAND, failure, RETRY_S)
        if no_card := self._agenda.why_no_card:
            return Objection(Reason.WAKE_ON_LAN, no_card, RETRY_S)
        self._look()
        overdue = objections.timer_overdue(self._schedule, self.machine.clock.wall_s())
        if objection := self._passing_objection() or overdue:
            return objection
        # The disks come last, since a question may set a drive's own timer back.
        await self._asked.ask_disks(may_send=is_in_control)
        self._look()
        return self._passing_objection()

    def known_objection(self, ahead_s: float) -> Objection | None:
        if self._settings.is_in_control and (hindrance := self._hindrance):
            return Objection(Reason.CANNOT_SUSPEND, hindrance, RETRY_S)
        if (suspend := self._suspends.current) and suspend.is_ours:
            return None
        return self._passing_objection(ahead_s)

    async def enter(self, state: State) -> Evidence:
        await self._suspends.suspend(self._alarm_s())
        return Evidence.ANSWER

    async def try_out(self) -> str | None:
        """Suspend once, whatever the mode. Return why that has not shown the way back."""
        if self._unable:
            return self._unable
        try:
            await self._ask_root()
            await self._asked.ask_disks(may_send=True)
            if work := self._watch.storage_work():
                return f"nothing was tried, because of {work[0]}"
            if self._agenda.failure:
                return self._agenda.failure
            hook_s = self._settings.command_timeout_s if self._settings.on_sleep else 0.0
            async with self.turn:
                return await self._suspends.try_out(hook_s)
        except DeviceError as error:
            return str(error)
        finally:
            self._note_problem()
            self.reports.put(Ready(self.clock.now_s(), Reason.CANNOT_SUSPEND))

    def reach_gate(self) -> Suspend:
        return self._suspends.reach_gate()

    async def set_alarm_for_others(self, suspend: Suspend) -> None:
        """Somebody else's suspend gets the same alarm as our own."""
        if self._settings.is_in_control and not (suspend.is_ours or self._unable):
            await self._ask_root()
            await self._suspends.set_alarm(suspend, self._alarm_s())

    def why_not_now(self) -> str | None:
        """Look a last time."""
        self._look()
        objection = objections.of_disks(self._disks.listed())
        return objection.detail if objection else self._usage.late_user()

    async def suspend_has_ended(self) -> None:
        self.machine.notice_gap()
        await self._suspends.end_others()

    def missed(self, gap: Gap) -> None:
        """The counters run on while the daemon is stalled, so only a suspend matters."""
        if not gap.was_suspended:
            return
        self._resumed_s = now_s = self.clock.now_s()
        if suspend := self._suspends.current:
            suspend.woke_s, suspend.stage = now_s, Stage.RESUMED
        cause, waker = self._cause_of_resume(suspend)
        self._useless_wakes.note_wake(now_s, gap.suspended_s, waker)
        asleep_s = now_s - gap.suspended_s
        self.reports.idle(asleep_s)
        if self._settings.is_in_control or (suspend and suspend.is_trial):
            self.reports.put(Found(asleep_s, self.profile.names[-1]))
        else:  # What a rival saves is to the credit of neither the policy nor its baseline.
            self.reports.put(Skipped(asleep_s, now_s))
        self._usage.report(cause)
        self._wants_refresh.set()

    def _cause_of_resume(self, suspend: Suspend | None) -> tuple[Cause, str | None]:
        """Return the use that a resume is, and what has woken the machine if not its alarm."""
        if suspend and suspend.was_woken_by_alarm:
            is_due = self.next_use_s < self.clock.now_s() + SETTLING_S
            first = self._schedule.first if is_due else None
            if suspend.is_trial or (first and first.is_hours):
                return ASKED, None
            return sign(JOB, str(first.job)).cause if first else OWN_ALARM, None
        named = suspend and kernel.what_woke_it(self.machine.paths.sys, suspend.wake_counts)
        waker = named or "something that the kernel does not name"
        return sign("request", f"{WOKEN_BY} {waker}").cause, waker

    def _passing_objection(self, ahead_s: float = 0.0) -> Objection | None:
        """Return one that needs no mending, and is known without asking anybody."""
        at_s, settings = self.clock.now_s() + ahead_s, self._settings
        if self._suspends.current:
            return Objection(Reason.WORK, "somebody else is suspending it", settings.look_every_s)
        return (
            self._usage.objection(at_s)
            or objections.just_booted(at_s, settings.awake_after_boot_s)
            or self._useless_wakes.objection(at_s)
            or objections.job_ahead(self._schedule, self.clock.wall_s(at_s), self._shortest_s)
            or objections.of_disks(self._disks.listed(), ahead_s)
        )

    def _alarm_s(self) -> float:
        return min(self.next_use_s, self.clock.now_s() + self._settings.longest_sleep_s)

    def _on_own_clock(self, wall_s: float) -> float:
        now_s = self.clock.now_s()
        return now_s + wall_s - self.clock.wall_s(now_s)

    # Telling

    def host_facts(self) -> HostFacts:
        suspend, clock = self._suspends.current, self.clock
        is_suspending = suspend is not None and Stage.ASKED_FOR < suspend.stage < Stage.RESUMED
        can_suspend = self._settings.is_in_control and not self._hindrance
        alarm_s = self._alarm_s() if can_suspend else None
        alarm_s = suspend.alarm_s if suspend and is_suspending else alarm_s
        back_s, first = alarm_s and clock.wall_s(alarm_s), self._schedule.first
        if back_s and first and back_s > self._schedule.wake_s - SETTLING_S:
            back_s = max(first.at_s or 0.0, back_s)  # It wakes early, so as to be up by then.
        return HostFacts(
            has_typical_watts=self._settings.has_typical_watts,
            used_by=[each.who for each in self._usage.signs],
            jobs=self._schedule.listed(),
            jobs_note=self._agenda.gap,
            is_suspending=is_suspending,
            back_s=back_s,
            wake_address=self._agenda.wake_address,
        )

    @property
    def _hindrance(self) -> str | None:
        """This rules out a suspend until the owner mends it."""
        return self._unable or self._agenda.failure or self._trust.lack or self._agenda.why_no_card

    def _note_problem(self) -> None:
        backing_off = self._useless_wakes.objection(self.clock.now_s())
        problem = self._hindrance or (backing_off and backing_off.detail)
        self.problem = problem if self._settings.is_in_control else None
