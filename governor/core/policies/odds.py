"""How long the running period is likely to last."""

from dataclasses import dataclass

import numpy as np

from governor.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Odds:
    edges_s: Floats
    outlasts: Floats
    """The chance that the period outlasts each edge. Beyond the last, nothing is known."""

    def chance(self, idle_s: float, more_s: float) -> float | None:
        """That a period which has lasted so long goes on for so much more."""
        if idle_s + more_s > self.edges_s[-1]:
            return None
        now, then = np.interp([idle_s, idle_s + more_s], self.edges_s, self.outlasts).tolist()
        return float(then / now) if now > 0 else None

    def more_s(self, idle_s: float, share: float) -> float | None:
        """How much longer it takes for this share of such periods to end."""
        left = float(np.interp(idle_s, self.edges_s, self.outlasts)) * (1 - share)
        if left <= self.outlasts[-1]:
            return None
        return float(np.interp(-left, -self.outlasts, self.edges_s)) - idle_s
