"""A device to which nothing happens is not written again and again. Its pace is stored once.

After that, a write only says for how long it has been quiet, and the run that comes after a kill
works out the totals from the two.
"""

from typing import NamedTuple

from governor.core.ledger import Totals


class Pace(NamedTuple):
    account: str
    state: str | None
    """This is None while the device is out of sight."""
    deepest: str
    speed: float
    """So many of its seconds pass in each of the machine's."""
    watts: dict[str, float]
    """The ledger bills these. There are none outside a period."""
    is_baseline_asleep: bool

    def billed(self, seconds: float) -> Totals:
        totals = Totals(baseline_asleep_s=seconds * self.is_baseline_asleep)
        if self.state and self.watts:
            totals.joules = {name: watts * seconds for name, watts in self.watts.items()}
            totals.state_s = {self.state: seconds}
        return totals
