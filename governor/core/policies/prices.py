"""What a wake-up is worth as its wear budget runs out."""

import numpy as np

from governor.core.arrays import Floats
from governor.core.costs import Costs


def wear_factors(costs: Costs, budget_used: Floats | None) -> Floats | float:
    """By how much to multiply each step's wake-up cost."""
    if budget_used is None:
        return 1.0
    # At its top price a step breaks even after the time its budget takes to gain an entry.
    # No higher price is needed: periods that long pay for their own entries.
    top = np.maximum(costs.refill_s / costs.break_even_s, 1.0)
    # Squared, because a budget that is nearly full is wasted unless it is spent.
    return top ** (budget_used * budget_used)
