"""A device's controller and predictor, and what they have learned."""

from collections.abc import Iterator
from typing import Protocol

from structlog.typing import FilteringBoundLogger

from governor.core.controller import Controller
from governor.core.policies import make_policy
from governor.core.policies.base import Memory
from governor.core.profile import Profile
from governor.daemon.configuration import DeviceConfig
from governor.daemon.device.prediction import ContainedPredictor
from governor.store.records import Records


class Learner(Protocol):
    def memory(self) -> Memory: ...

    def recall(self, memory: Memory) -> None: ...


class Learning:
    def __init__(
        self,
        config: DeviceConfig,
        profile: Profile,
        now_s: float,
        records: Records,
        log: FilteringBoundLogger,
    ) -> None:
        """`profile` is the configured one, fitted to the device."""
        settings, declared = config.settings, config.profile
        self._settings, self._records, self._log = settings, records, log
        costs = profile.costs_with_waiting(settings.wait_price_watts)
        self.controller = Controller(
            profile,
            make_policy(settings.policy, profile, costs, declared),
            baseline=make_policy(settings.baseline, profile, declared=declared),
            costs=costs,
            now_s=now_s,
            seed=settings.seed,
            totals=records.totals,
        )
        self.predictor = ContainedPredictor(settings.predictor, profile, records.faults, log)
        self.recall()

    def recall(self) -> None:
        for owner, learner in self._learners():
            before = learner.memory()
            try:
                learner.recall(self._records.learned.get(owner) or before)
            except (KeyError, ValueError) as error:
                learner.recall(before)
                self._log.warning("what was learned does not fit", owner=owner, error=repr(error))

    def fill_records(self) -> None:
        memories = {owner: learner.memory() for owner, learner in self._learners()}
        self._records.learned = {**self._records.learned, **memories}

    def _learners(self) -> Iterator[tuple[str, Learner]]:
        yield f"policy:{self._settings.policy}", self.controller.policy
        if self.controller.baseline:
            yield f"baseline:{self._settings.baseline}", self.controller.baseline
        if self.predictor.built_in:
            yield f"predictor:{self._settings.predictor}", self.predictor.built_in
