"""A device's controller and predictor are made here, and what they learn is kept in its records."""

from collections.abc import Iterator
from typing import Protocol

from structlog.typing import FilteringBoundLogger

from governor.core.controller import Controller
from governor.core.costs import Costs
from governor.core.policies import make_baseline, make_policy
from governor.core.policies.base import Memory, Outlook, Policy
from governor.core.policies.odds import Odds
from governor.core.predictors import Forecast
from governor.core.profile import Profile
from governor.daemon.configuration import DeviceConfig
from governor.daemon.device.prediction import ContainedPredictor
from governor.history.periods import PeriodLog
from governor.store.records import Records
from governor.system.clock import local_s

_PROMISED = "policy:auto:T"
"""The forecast of `auto:T` does not depend on T, and can start from the one that `auto` learned."""


class Learner(Protocol):
    def memory(self) -> Memory: ...

    def recall(self, memory: Memory) -> None: ...


class Learning:
    def __init__(self, config: DeviceConfig, records: Records, log: FilteringBoundLogger) -> None:
        self._settings, self._declared = config.settings, config.profile
        self._records, self._log = records, log
        policy, costs, baseline = self._policies(config.profile)
        self.controller = Controller(
            config.profile,
            policy,
            baseline=baseline,
            costs=costs,
            terms=config.settings.terms,
            seed=config.settings.seed,
        )
        self.predictor = self._predictor(config.profile)
        self.recall()

    def refit(self, profile: Profile) -> None:
        """Go on with the configured profile as it was fitted to this very device."""
        policy, costs, baseline = self._policies(profile)
        self.controller.fit(profile, policy, costs, baseline)
        self.predictor = self._predictor(profile)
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
        if periods := self._records.take_periods_to_learn():
            for period in periods:
                self._learn_again(period)
            self.fill_records()

    def odds(self) -> Odds | None:
        """Return the forecast for the running period, from the policy or else the predictor."""
        predictor = self.predictor.built_in
        return self.controller.policy.odds() or (
            predictor.odds() if isinstance(predictor, Forecast) else None
        )

    def fill_records(self) -> None:
        self._records.set_learned({owner: learner.memory() for owner, learner in self._learners()})

    def _learn_again(self, period: PeriodLog) -> None:
        """The prices of wear at that time are not stored, so `auto` judges its experts without."""
        outlook = Outlook(period.predicted_s or 0.0, local_s(period.start_s))
        for policy in filter(None, (self.controller.policy, self.controller.baseline)):
            if period.predicted_s is not None or not policy.uses_prediction:
                policy.curve(outlook)
                policy.learn(outlook, period.idle_s)
        if predictor := self.predictor.built_in:
            predictor.predict(period.start_s)
            predictor.learn(period.idle_s)

    def _policies(self, profile: Profile) -> tuple[Policy, Costs, Policy]:
        settings = self._settings
        costs = profile.costs_with_waiting(settings.wait_price_watts)
        policy = make_policy(settings.policy, profile, costs, self._declared)
        return policy, costs, make_baseline(settings.baseline, profile, self._declared)

    def _predictor(self, profile: Profile) -> ContainedPredictor:
        return ContainedPredictor(
            self._settings.predictor, profile, self._records.faults, self._log
        )

    def _learners(self) -> Iterator[tuple[str, Learner]]:
        policy = self.controller.policy
        yield _PROMISED if policy.promised_timeout_s else f"policy:{self._settings.policy}", policy
        if self.controller.baseline:
            yield f"baseline:{self._settings.baseline}", self.controller.baseline
        if self.predictor.built_in:
            yield f"predictor:{self._settings.predictor}", self.predictor.built_in
