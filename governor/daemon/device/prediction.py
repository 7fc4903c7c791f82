"""A contained predictor can neither fail nor stall the service."""

from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from structlog.typing import FilteringBoundLogger

from governor.config.plugins import make_predictor
from governor.core.predictors import built_in_predictor, checked_prediction
from governor.core.profile import Profile
from governor.system.supervisor import is_worth_logging
from governor.system.threads import Worker

T = TypeVar("T")

TIMEOUT_S = 1.0


class ContainedPredictor:
    def __init__(
        self, name: str, profile: Profile, faults: Counter[str], log: FilteringBoundLogger
    ) -> None:
        self.built_in = built_in_predictor(name, profile.costs)
        # A user's is made by its first call, so that a slow constructor is contained too.
        self._predictor = cache(lambda: self.built_in or make_predictor(name, profile))
        self._faults, self._log, self._worker = faults, log, Worker()

    async def predict(self, start_s: float) -> float | None:
        return await self._call(lambda: checked_prediction(self._predictor().predict(start_s)))

    async def learn(self, length_s: float) -> None:
        await self._call(lambda: self._predictor().learn(length_s))

    async def _call(self, call: Callable[[], T]) -> T | None:
        try:
            return call() if self.built_in else await self._worker.run(call, TIMEOUT_S)
        except Exception as error:
            self._faults["predictor"] += 1
            if is_worth_logging(count := self._faults["predictor"]):
                why = (
                    f"no answer in {TIMEOUT_S:g} s" if type(error) is TimeoutError else repr(error)
                )
                self._log.warning("the predictor failed", error=why, failures=count)
            return None
