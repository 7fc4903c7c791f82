"""A device's controller and predictor, and what they have learned."""

from collections.abc import Iterator
from typing import Protocol

from structlog.typing import FilteringBoundLogger

from governor.core.controller import Controller
from governor.core.policies import make_baseline, make_policy
from governor.core.policies.base import Memory
from governor.core.policies.odds import Odds
from governor.core.predictors import Forecast
from governor.core.profile import Profile
from governor.daemon.configuration import DeviceConfig
from governor.daemon.device.prediction import ContainedPredictor
from governor.store.records import Records

_PROMISED = "policy:auto:T"
"""Its forecast does not depend on T, and can start from the one that `auto` learned."""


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
            baseline=make_baseline(settings.baseline, profile, declared),
            costs=costs,
            now_s=now_s,
            seed=settings.seed,
            totals=records.totals,
        )
        self.predictor = ContainedPredictor(settings.predictor, profile, records.faults, log)
        self.recall()

    def recall(self) -> None:
        learned = {_PROMISED: self._records.learned.get("policy:auto"), **self._records.learned}
        for owner, learner in self._learners():
            before = learner.memory()
            try:
                learner.recall(learned.get(owner) or before)
            except (KeyError, ValueError) as error:
                learner.recall(before)
                self._log.warning("what was learned does not fit", owner=owner, error=repr(error))

    def odds(self) -> Odds | None:
        """The forecast for the running period, from whichever of the two has one."""
        predictor = self.predictor.built_in
        return self.controller.policy.odds() or (
            predictor.odds() if isinstance(predictor, Forecast) else None
        )

    def fill_records(self) -> None:
        memories = {owner: learner.memory() for owner, learner in self._learners()}
        self._records.learned = {**self._records.learned, **memories}

    def _learners(self) -> Iterator[tuple[str, Learner]]:
        policy = self.controller.policy
        yield _PROMISED if policy.promised_timeout_s else f"policy:{self._settings.policy}", policy
        if self.controller.baseline:
            yield f"baseline:{self._settings.baseline}", self.controller.baseline
        if self.predictor.built_in:
            yield f"predictor:{self._settings.predictor}", self.predictor.built_in
