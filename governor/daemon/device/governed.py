"""A governed device is all the parts that one configured device has while the daemon runs."""

from contextlib import ExitStack
from functools import partial

import structlog

from governor.core.period import Objection
from governor.core.profile import Profile
from governor.core.reasons import Reason
from governor.daemon.configuration import DeviceConfig
from governor.daemon.device.demands import Demands
from governor.daemon.device.events import Sight
from governor.daemon.device.failures import CommandFailures
from governor.daemon.device.hooks import Hooks
from governor.daemon.device.learning import Learning
from governor.daemon.device.recorder import Recorder
from governor.daemon.device.restart import Restart
from governor.devices.driver import Context
from governor.devices.machine import Machine
from governor.store.writer import Writer
from governor.system.clock import Jump

ASK_AGAIN_S = 300.0


class GovernedDevice:
    """It puts the parts together, and does what concerns several of them. A runner moves it."""

    def __init__(self, name: str, config: DeviceConfig, machine: Machine, writer: Writer) -> None:
        self.name, self.config = name, config
        self.settings = settings = config.settings
        self.records = records = writer.records[name]
        self.write_ahead = partial(writer.write_ahead, name)
        marks = {"simulated": True} if settings.kind == "simulated" else {}
        self.log = log = structlog.get_logger().bind(device=name, **marks)

        context = Context(name, settings, config.profile, records.driver, records.faults)
        self.driver = driver = config.kind.driver(machine, context)
        self.learning = Learning(config, records, log)
        self.controller = controller = self.learning.controller
        self.sight, self.failures = Sight(), CommandFailures(records.faults, log)
        self.demands = Demands(settings, controller, driver, records)
        self.hooks = Hooks(name, settings, records, self.write_ahead, log)
        self.recorder = Recorder(name, settings, controller, driver, self.sight, records, log)
        self.recorder.events.connect(self.hooks.follow)
        self.restart = Restart(name, settings, controller, driver, writer.records)
        records.note_change()

        self._connections = ExitStack()
        self._connections.enter_context(records.merged.connected(self._recall_late_store))
        self._connections.enter_context(machine.jumps.jumped.connected(self._jumped))

    @property
    def problem(self) -> str | None:
        return self.sight.blindness or self.failures.latest or self.driver.problem

    def is_surely_awake(self, within_s: float) -> bool:
        """An observed disk may have been stopped by somebody else, so only recent I/O tells."""
        if self.sight.activity != "idle":
            return self.sight.activity == "busy"
        if self.settings.is_in_control:
            return self.controller.belief.is_surely_awake
        return self.driver.clock.now_s() - self.sight.idle_since_s < within_s

    def objection_to_suspend(self, ahead_s: float, *, holds_store: bool) -> Objection | None:
        """A suspend stops a disk and starts it again. Only in control is its budget a real one."""
        if hold := self.demands.objection(is_scheduled=False, ahead_s=ahead_s):
            detail = f"{hold.detail} for {self.name}"
            # The host is not told if the hold is lifted, so it looks again.
            retry_s = hold.retry_s if ahead_s else min(hold.retry_s, ASK_AGAIN_S)
            return hold._replace(detail=detail, retry_s=retry_s)
        controller = self.controller
        left = controller.wear.left(self.driver.clock.now_s()).get(controller.profile.names[-1], 1)
        is_bound = self.settings.is_in_control and self.driver.has_spindle
        # A stop that is made has been paid for, unless the store's write wakes the disk again.
        is_paid_for = controller.state == controller.deepest_state and not holds_store
        if left >= 1 or not is_bound or is_paid_for:
            return None
        detail = f"a resume would spin up {self.name}, whose wear budget is spent"
        return Objection(Reason.DISK_WEAR, detail, ASK_AGAIN_S)

    def settle(self) -> float:
        """Bill up to now, or up to the first unread report, and return that moment."""
        now_s = self.driver.reports.read_up_to_s()
        self.recorder.settle(now_s)
        return now_s

    async def record_step(self, shallow: int, deep: int) -> bool:
        """Store a step's wear and a stop's credits for good. Return False if that hangs."""
        controller = self.controller
        if deep == controller.deepest_state:
            is_free = not (controller.profile.has_budget or controller.promise)
            return is_free or await self.write_ahead()
        states = controller.profile.names[shallow + 1 : deep + 1]
        if self.restart.draw_on_advance(states) or await self.write_ahead():
            return True
        self.restart.give_up_advance()
        return False

    def fill_records(self, learned: bool, is_handed_over: bool = False) -> None:
        """Bring the records up to date for a write; if `learned`, with what was learned."""
        self.settle()
        self.recorder.note_pace()
        self.restart.note(is_handed_over=is_handed_over)
        if learned:
            self.learning.fill_records()

    def refit(self, profile: Profile) -> None:
        """Go on with a fitted profile as after a reload: by way of the records."""
        self.fill_records(learned=True)
        self.learning.refit(profile)
        self.driver.profile = profile
        self.restart.recall_budgets()

    def close(self) -> None:
        """Leave the records ready for whoever governs the device next."""
        self.fill_records(learned=True, is_handed_over=True)
        self._connections.close()
        self.records.note_change()

    def _jumped(self, jump: Jump) -> None:
        self.recorder.jumped(jump)
        if jump.set_s:
            self.demands.changed(Reason.HOURS)
        self.controller.wear.pass_time(self.driver.clock.missed_s(jump))

    def _recall_late_store(self) -> None:
        self.learning.recall()
        self.restart.recall_late_store()
