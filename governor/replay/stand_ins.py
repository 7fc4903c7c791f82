"""A stand-in answers a controller in a policy's place, with the policy's own code.

It works in two stages. `prepare` does all that does not depend on the draws, for a whole batch.
`curve` does the rest when the controller asks. A period is short if it ends before any step can be
due, and otherwise long. No curve is made for a short one.
"""

from abc import abstractmethod
from collections import deque
from itertools import count
from typing import Any, Generic, NamedTuple, TypeVar

from governor.core.arrays import Bools, Floats
from governor.core.baseline import with_own_timers
from governor.core.costs import Costs, surely_before_s
from governor.core.curve import AnyCurve
from governor.core.policies.auto import Auto, Experts
from governor.core.policies.base import Batch, Outlook, Policy
from governor.core.policies.contexts import Histograms
from governor.core.policies.fixed import Timeouts
from governor.core.policies.forecast import Forecaster, Prospects
from governor.core.policies.promised import Promised
from governor.core.profile import Profile
from governor.core.wear import WearBudget

AHEAD_PERIODS = 24
"""`auto`'s experts are asked about so many periods at once, in the hope that the prices recur."""
OFTEN = 7
"""That pays only for prices that have held in so many of the last `AHEAD_PERIODS`."""

Prepared = TypeVar("Prepared")
Forecasting = TypeVar("Forecasting", Auto, Promised)


def stand_in_for(policy: Policy, profile: Profile) -> "StandIn[Any]":
    too_short_s = profile.costs.too_short_s
    match policy:
        case Auto():
            return _ForAuto(policy, too_short_s)
        case Promised(timeout_s=timeout_s):
            # The promise also counts its timeout's steps, which no floor binds.
            first_s = with_own_timers([timeout_s] * len(profile.costs.floors_s), profile)[0]
            return _ForPromised(policy, min(too_short_s, surely_before_s(first_s)))
        case Timeouts():
            return _ForCurves(policy, max(too_short_s, surely_before_s(policy.plan_s[0])))
        case _:
            return _ForCurves(policy, too_short_s)


class StandIn(Policy, Generic[Prepared]):
    forecaster: Forecaster | None = None
    """If it has one, then `prepare` needs each period's histograms on its edges."""

    def __init__(self, policy: Policy, too_short_s: float) -> None:
        self.uses_prediction, self.too_short_s = policy.uses_prediction, too_short_s

    @abstractmethod
    def prepare(self, batch: Batch, histograms: Histograms | None) -> Prepared:
        """Work on the next batch. The second stage may rely on nothing but what this returns."""

    def take_up(self, batch: Batch, prepared: Prepared) -> None:
        """Get ready for a call of `curve` or `pass_over` for each period of this batch."""
        self._prepared, self._long_periods = prepared, count()

    def pass_over(self, length_s: float, wear: WearBudget, now_s: float) -> None:
        """Learn whatever is still to be learned from a short period."""

    def _is_long(self, batch: Batch) -> Bools:
        return batch.lengths_s >= self.too_short_s


class _ForCurves(StandIn[AnyCurve]):
    """The policy takes no notice of budgets, so its curves are known in full."""

    def __init__(self, policy: Policy, too_short_s: float) -> None:
        super().__init__(policy, too_short_s)
        self._policy = policy

    def prepare(self, batch: Batch, histograms: Histograms | None) -> AnyCurve:
        return self._policy.curves(*batch)[self._is_long(batch)]

    def curve(self, outlook: Outlook) -> AnyCurve:
        return self._prepared[next(self._long_periods)]


class _ForForecasts(StandIn[Prospects], Generic[Forecasting]):
    """The policy's forecasts are known, but what it makes of them depends on the budgets."""

    def __init__(self, policy: Forecasting, too_short_s: float) -> None:
        super().__init__(policy, too_short_s)
        self._policy: Forecasting = policy
        self.forecaster = policy.forecaster

    def prepare(self, batch: Batch, histograms: Histograms | None) -> Prospects:
        assert histograms is not None
        policy, is_long = self._policy, self._is_long(batch)
        return policy.prospects(policy.forecaster.forecasts(histograms, batch.lengths_s, is_long))


class _ForPromised(_ForForecasts[Promised]):
    def curve(self, outlook: Outlook) -> AnyCurve:
        return self._policy.cheapest(self._prepared.of(next(self._long_periods)), outlook)


class _Answers(NamedTuple):
    """The experts have given these, at one set of prices, for some long periods in a row."""

    first: int
    experts: Experts
    joules: Floats

    def of(self, index: int) -> tuple[Experts, Floats]:
        return self.experts.of(index - self.first), self.joules[index - self.first]


class _ForAuto(_ForForecasts[Auto]):
    """The experts' answers depend on the prices, but a wear budget often dwells on a few."""

    def take_up(self, batch: Batch, prepared: Prospects) -> None:
        super().take_up(batch, prepared)
        self._long = batch.only(self._is_long(batch))
        self._costs: dict[bytes | None, Costs] = {}
        self._answers: dict[Costs, _Answers] = {}
        self._recent_costs = deque[Costs](maxlen=AHEAD_PERIODS)

    def curve(self, outlook: Outlook) -> AnyCurve:
        index, costs = next(self._long_periods), self._priced(outlook.budget_used)
        length_s = float(self._long.lengths_s[index])
        self._recent_costs.append(costs)
        if answers := self._answers_at(costs, index):
            experts, joules = answers.of(index)
        else:
            experts = self._policy.experts(costs, outlook.predicted_s, self._prepared.of(index))
            joules = experts.joules(length_s)
        curve = experts.mixed(self._policy.shares)
        self._policy.weigh(costs, length_s, joules)
        return curve

    def pass_over(self, length_s: float, wear: WearBudget, now_s: float) -> None:
        self._policy.weigh(self._priced(wear.used(now_s)), length_s, None)

    def _priced(self, budget_used: Floats | None) -> Costs:
        key = None if budget_used is None else budget_used.tobytes()
        if key not in self._costs:
            self._costs[key] = self._policy.priced(budget_used)
        return self._costs[key]

    def _answers_at(self, costs: Costs, index: int) -> _Answers | None:
        """Return some that cover this period, unless its prices are too rare to ask ahead."""
        answers = self._answers.get(costs)
        if answers and index < answers.first + AHEAD_PERIODS:
            return answers
        if self._recent_costs.count(costs) < OFTEN:
            return None
        predicted_s, _, lengths_s = self._long.only(ahead := slice(index, index + AHEAD_PERIODS))
        experts = self._policy.experts(costs, predicted_s, self._prepared.of(ahead))
        self._answers[costs] = _Answers(index, experts, experts.joules(lengths_s[:, None]))
        return self._answers[costs]
