"""A replay lives through periods with the daemon's own controller, and takes its steps."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from governor.core.belief import Evidence
from governor.core.controller import Controller
from governor.core.costs import Costs
from governor.core.policies.base import Policy
from governor.core.profile import Profile
from governor.replay.stand_ins import stand_in_for


def live(controller: Controller, length_s: float, wakes_s: Sequence[float] = ()) -> None:
    """Live through a period that has begun. At each of `wakes_s`, a sleeping device is woken."""
    end_s, wake_s = controller.running_period.start_s + length_s, math.inf
    while True:
        step_s = step[1] if (step := controller.next_step()) else math.inf
        if min(step_s, wake_s) > end_s:
            break
        if wake_s < step_s:
            controller.found(0, wake_s, Evidence.ANSWER)
            wake_s = math.inf
        elif state := controller.step(step_s):
            controller.entered(state, step_s)
            later = bisect_right(wakes_s, step_s)
            wake_s = wakes_s[later] if later < len(wakes_s) else math.inf
    controller.end(length_s)


class ReplayController(Controller):
    """It is told each period's length at the start, and so need not plan for a short one."""

    def __init__(
        self, profile: Profile, policy: Policy, *, seed: int, costs: Costs | None = None
    ) -> None:
        super().__init__(profile, policy, seed=seed, costs=costs)
        self.follow(policy)

    def follow(self, policy: Policy) -> None:
        """Go on with a stand-in for this fresh policy, which is of no other use afterwards."""
        self.policy = self.stand_in = stand_in_for(policy, self.profile)

    def live_through(
        self,
        now_s: float,
        local_s: float,
        predicted_s: float,
        length_s: float,
        wakes_s: Sequence[float] = (),
    ) -> None:
        """Begin and end the next period of the stand-in's batch. NaN stands for no prediction."""
        guess_s = None if math.isnan(predicted_s) else predicted_s
        is_short = length_s < self.stand_in.too_short_s
        if is_short and self._usable(self.policy, guess_s) is self.policy:
            self.stand_in.pass_over(length_s, self.wear, now_s)
            self._stay_awake(length_s)
        else:
            self.begin(now_s, local_s, guess_s)
            live(self, length_s, wakes_s)

    def _stay_awake(self, length_s: float) -> None:
        """Leave the draws, the joules and the credits as a period with no step would."""
        self._rng.random()
        self.ledger.begin(None)
        self.ledger.bill(0, length_s)
        if promise := self.promise:
            promise.begin([math.inf] * self.deepest_state)
            promise.bill(0, length_s)
            promise.finish()
