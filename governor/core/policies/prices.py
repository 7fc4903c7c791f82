"""What a wake-up is worth as its wear budget runs out."""

import numpy as np

from governor.core.arrays import Floats
from governor.core.costs import Costs


def wear_factors(costs: Costs, budget_used: Floats | None) -> Floats | float:
    """By how much to multiply each step's wake-up cost."""
    if budget_used is None:
        return 1.0
    # At its top price a step breaks even after a day divided by the limit. No higher price is
    # needed, since no day has room for more periods of that length than the budget has entries.
    top = np.maximum(costs.refill_s / costs.break_even_s, 1.0)
    # The share is cubed, because entries that a day leaves unspent are lost.
    return top ** (budget_used * budget_used * budget_used)
