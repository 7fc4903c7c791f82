"""A controller's wear, credits and belief are carried across a reload or a restart."""

from collections import Counter
from collections.abc import Collection

from governor.core.controller import Controller
from governor.core.promise import Credits, Promise
from governor.core.wear import Worn
from governor.devices.driver import Driver
from governor.devices.settings import DeviceSettings
from governor.store.parts import Entries, Moment, Sighting, Wear
from governor.store.records import AllRecords

TRUSTED_S = 300.0
"""A device that was left asleep is believed to be so still after a restart this short."""
MOST_ADVANCE = 16
"""Heads are parked too often for a write each time, so one write covers up to so many more."""


class Restart:
    """It writes a device's `RestartNotes`, and begins by telling a new controller what they say."""

    def __init__(
        self,
        name: str,
        settings: DeviceSettings,
        controller: Controller,
        driver: Driver,
        all_records: AllRecords,
    ) -> None:
        self._name, self._settings = name, settings
        self._controller, self._driver = controller, driver
        self._all_records, self._records = all_records, all_records[name]
        self._notes = self._records.restart
        self._hardware: str | None = None
        self._supposed: Sighting | None = None
        self._advance: dict[str, int] = {}
        self._draws = Counter[str]()
        self.recall_budgets()
        self._recall_belief()

    @property
    def running_s(self) -> float:
        """No other run has moved the device for so long, by the device's clock."""
        return self._driver.machine.running_s * self._driver.clock.speed

    def recall_budgets(self) -> None:
        """Until the store has been read there are no credits, so `auto:T` acts as the timeout."""
        self._recall_wear()
        if promise := self._controller.promise:
            stored = self._notes.credits.get(self._credits_key(promise), Credits())
            promise.credits = Credits(0, 0) if self._records.is_partial else stored

    def recall_late_store(self) -> None:
        self.recall_budgets()
        if self._settings.is_in_control and self._driver.keeps_state:
            self._controller.assume_need_of_wake()

    def reattach(self) -> None:
        """The device has appeared, and may be other hardware with other wear."""
        supposed, self._supposed = self._supposed, None
        self._controller.attached(is_untouched=supposed is not None and self._still_holds(supposed))
        self._recall_wear()

    def draw_on_advance(self, states: Collection[str]) -> bool:
        """Return whether the store covers these entries. If not, the next write covers more.

        The run after a crash counts them all as made. So a run gets no more than it has used, and
        a loop of crashes cannot spend the budget.
        """
        left = self._controller.wear.left(self._driver.clock.now_s())
        limited = left.keys() & states
        is_covered = all(self._advance.get(state) for state in limited)
        for state in limited:
            renewed = int(min(self._draws[state], max(left[state], 0), MOST_ADVANCE))
            self._advance[state] = self._advance[state] - 1 if is_covered else renewed
        self._draws.update(limited)
        return is_covered

    def give_up_advance(self) -> None:
        self._advance.clear()

    def note(self, *, is_handed_over: bool) -> None:
        """A state is noted as asleep only when handed over, since a kill may follow a wake."""
        controller, driver, notes = self._controller, self._driver, self._notes
        if is_handed_over:
            self.give_up_advance()
        self._note_wear()
        if (promise := controller.promise) and not self._records.is_partial:
            at_worst = promise.credits_at_worst(controller.state) if controller.period else None
            notes.credits[self._credits_key(promise)] = at_worst or promise.credits

        belief, names = controller.belief, controller.profile.names
        if not self._settings.is_in_control:
            if is_handed_over and belief.shallowest:
                notes.last_supposed = self._sighting(driver.hardware, driver.use_mark)
            return
        is_left_asleep = is_handed_over and driver.keeps_state
        is_known = is_left_asleep if belief.shallowest else belief.is_surely_awake
        notes.last_seen = self._sighting(self._hardware) if is_known else None
        if driver.keeps_state:
            notes.unwoken_state = names[belief.shallowest or -1] if belief.needs_wake else None

    def _recall_wear(self) -> None:
        """Allow the least that was left under this name, or of this hardware under any other."""
        driver, noted = self._driver, [self._notes.wear]
        if self._settings.is_in_control and (hardware := driver.hardware):
            self._hardware = hardware
            is_sure = driver.is_hardware_sure
            noted += self._all_records.take_over(hardware, self._name, is_sure=is_sure)
        for wear in noted:
            self._controller.wear.restore(self._worn(wear), driver.clock.now_s())
        self._note_wear()

    def _worn(self, wear: Wear | None) -> Worn:
        if wear is None:
            return Worn({}, unknown_age_s=self.running_s)
        age_s, speed = wear.age_s(self._now()), self._driver.clock.speed
        if wear.entries is None:
            return self._controller.wear.worn_if_left(wear.left, age_s * speed)
        return wear.entries.worn(wear.uptime_s + age_s, speed)

    def _recall_belief(self) -> None:
        """The sightings are used up, since a later run cannot know what was done meanwhile."""
        controller, notes, names = self._controller, self._notes, self._controller.profile.names
        seen, supposed = notes.last_seen, notes.last_supposed
        notes.last_seen = notes.last_supposed = None
        if not self._settings.is_in_control:
            # Otherwise each reload would cost an observed disk a spin-up that never was.
            if supposed and supposed.state in names and self._is_recent(supposed):
                self._supposed = supposed
                controller.remember(names.index(supposed.state))
            return
        if self._driver.keeps_state and (notes.unwoken_state or self._records.is_partial):
            controller.assume_need_of_wake()
        if seen and seen.boot_id == self._now().boot_id and seen.state in names:
            state = names.index(seen.state)
            if state == 0 or (seen.hardware == self._driver.hardware and self._is_recent(seen)):
                controller.remember(state)

    def _note_wear(self) -> None:
        budget, clock = self._controller.wear, self._driver.clock
        now_s, now = clock.now_s(), self._now()
        if left := budget.left(now_s):
            entries = Entries.of(budget.worn(now_s), self._advance, now.uptime_s, clock.speed)
            self._notes.wear = Wear(left=left, entries=entries, **vars(now))
        if self._hardware:
            self._notes.wear_by_hardware[self._hardware] = self._notes.wear

    def _sighting(self, hardware: str | None, use_mark: str | None = None) -> Sighting:
        state = self._controller.profile.names[self._controller.state]
        return Sighting(state=state, hardware=hardware, use_mark=use_mark, **vars(self._now()))

    def _is_recent(self, sighting: Sighting) -> bool:
        now = self._now()
        return sighting.boot_id == now.boot_id and sighting.age_s(now) <= TRUSTED_S

    def _still_holds(self, sighting: Sighting) -> bool:
        driver = self._driver
        is_untouched = (sighting.hardware, sighting.use_mark) == (driver.hardware, driver.use_mark)
        return is_untouched and self._is_recent(sighting)

    def _credits_key(self, promise: Promise) -> str:
        return f"{self._settings.mode}:{promise.timeout_s:g}"

    def _now(self) -> Moment:
        clock = self._driver.machine.clock
        return Moment(boot_id=clock.boot_id, uptime_s=clock.uptime_s())
