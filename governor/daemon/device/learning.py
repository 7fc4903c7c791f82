"""Builds a device's controller and predictor, and moves what they learned to and from its book."""

from collections.abc import Iterator
from typing import Protocol

from structlog.typing import FilteringBoundLogger

from governor.core.controller import Controller
from governor.core.policies import make_policy
from governor.core.policies.base import Memory
from governor.core.profile import Profile
from governor.daemon.device.prediction import ContainedPredictor
from governor.devices.driver import Driver
from governor.devices.settings import DeviceSettings
from governor.store.records import Book
from governor.store.saved import Wear


class Learner(Protocol):
    def memory(self) -> Memory: ...

    def recall(self, memory: Memory) -> None: ...


class Mind:
    def __init__(
        self,
        settings: DeviceSettings,
        declared: Profile,
        profile: Profile,
        driver: Driver,
        book: Book,
        log: FilteringBoundLogger,
    ) -> None:
        """`profile` is the `declared` one, fitted to the device."""
        self._settings, self._driver, self._book = settings, driver, book
        costs = profile.costs_with_waiting(settings.wait_price_watts)
        self.controller = Controller(
            profile,
            make_policy(settings.policy, profile, costs, declared),
            baseline=make_policy(settings.baseline, profile, declared=declared),
            costs=costs,
            now_s=driver.now_s(),
            seed=settings.seed,
            totals=book.totals,
        )
        self.predictor = ContainedPredictor(settings.predictor, profile, book.faults, log)

        clock, wear = driver.host.clock, book.saved.wear
        age_s = wear.age_s(clock.boot_id, clock.uptime_s()) * driver.speed if wear else 0
        self.controller.wear.restore(wear.left if wear else None, age_s, driver.now_s())
        for owner, learner in self._learners():
            blank = learner.memory()
            try:
                learner.recall(book.learned.get(owner) or blank)
            except (KeyError, ValueError) as error:
                learner.recall(blank)
                log.warning("what was learned does not fit", owner=owner, error=repr(error))

    def fill_book(self, learned: bool) -> None:
        clock, book = self._driver.host.clock, self._book
        if left := self.controller.wear.left(self._driver.now_s()):
            book.saved.wear = Wear(left=left, boot_id=clock.boot_id, uptime_s=clock.uptime_s())
        if learned:
            memories = {owner: learner.memory() for owner, learner in self._learners()}
            book.learned = {**book.learned, **memories}

    def _learners(self) -> Iterator[tuple[str, Learner]]:
        yield f"policy:{self._settings.policy}", self.controller.policy
        if self.controller.baseline:
            yield f"baseline:{self._settings.baseline}", self.controller.baseline
        if self.predictor.built_in:
            yield f"predictor:{self._settings.predictor}", self.predictor.built_in
