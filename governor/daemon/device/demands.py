"""One list holds all the demands on a device, and an alarm rings when one that wakes it begins."""

import math

from governor.core.controller import Controller
from governor.core.demands import Demand, Hours, Now, alarm_s
from governor.core.period import Objection
from governor.core.reasons import Reason
from governor.devices.driver import Driver
from governor.devices.settings import DeviceSettings
from governor.store.records import Records


class Demands:
    def __init__(
        self, settings: DeviceSettings, controller: Controller, driver: Driver, records: Records
    ) -> None:
        self._controller, self._driver, self._records = controller, driver, records
        self._hours = [Hours.parse(text) for text in settings.keep_awake]
        self._hours_wake = settings.wake_for_keep_awake
        self.alarm_s = math.inf
        """The runner is to call `alarm_rings` at this time."""
        self._set_alarm(self.now())

    def now(self, ahead_s: float = 0.0) -> Now:
        """Return what the clocks read, or will read in so many of the device's seconds."""
        clock = self._driver.clock
        at_s, uptime_s = clock.now_s() + ahead_s, self._driver.machine.clock.uptime_s()
        return Now(at_s, uptime_s + ahead_s / clock.speed, clock.local_s(at_s))

    def listed(self, now: Now) -> list[Demand]:
        """Return every demand: those in force, those to come, and some that have just ended."""
        demands = list(self._records.holds.demands(now, self._driver.clock.speed))
        for hours in self._hours:
            demands += hours.demands(now, wakes=self._hours_wake)
        return demands

    def objection(self, *, is_scheduled: bool, ahead_s: float = 0.0) -> Objection | None:
        """Return that of the first such demand which is in force, or will be by then."""
        then = self.now(ahead_s)
        for demand in self.listed(then):
            # A hold that keeps being renewed will be in force then if it is now.
            when = then._replace(device_s=then.device_s - ahead_s) if demand.is_renewed else then
            if demand.is_scheduled == is_scheduled and demand.is_in_force(when):
                return self._foreseen(demand, when) if ahead_s else demand.objection(when)
        return None

    def _foreseen(self, demand: Demand, then: Now) -> Objection:
        """The clock's changes are known ahead, so hours need no look at each quarter of one."""
        objection = demand.objection(then)
        if not demand.is_scheduled:
            return objection
        left_s = demand.until_s - then.device_s
        change_s = abs(self._driver.clock.local_s(demand.until_s) - then.local_s - left_s)
        return objection._replace(retry_s=max(objection.retry_s, left_s - change_s))

    def next_waking(self) -> Demand | None:
        """Return the first to come of those that have the device woken."""
        now = self.now()
        coming = (each for each in self.listed(now) if each.wakes and now.device_s < each.from_s)
        return min(coming, key=lambda demand: demand.from_s, default=None)

    def hold(self, seconds: float, holder: str = "") -> None:
        """Delay every step for so long, in place of the holder's last hold. This wakes nothing."""
        self._records.holds.hold(holder, seconds, self.now())
        self.changed(Reason.HOLD)

    def switch(self, is_on: bool) -> None:
        self._records.holds.is_switch_on = is_on
        self._records.note_change()
        self.changed(Reason.SWITCH)

    def changed(self, reason: str) -> None:
        """Have the runner look again, now that the demands with this reason have changed."""
        now = self.now()
        if any(each.wakes for each in self.listed(now) if each.reason == reason):
            self.alarm_s = now.device_s  # It may have just begun.
        self._controller.lift(reason)
        self._driver.reports.interrupt()

    def alarm_rings(self) -> bool:
        """Return whether a demand that wakes has begun since the last call."""
        before, now = self._alarm_set, self.now()
        self._set_alarm(now)
        return any(each.wakes and each.began_between(before, now) for each in self.listed(now))

    def _set_alarm(self, now: Now) -> None:
        self._alarm_set, self.alarm_s = now, alarm_s(self.listed(now), now)
