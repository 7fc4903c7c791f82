"""What every policy offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

from governor.core.arrays import Bools, Floats
from governor.core.curve import AnyCurve
from governor.core.policies.odds import Odds

Memory: TypeAlias = Mapping[str, Floats]
"""What was learned, as named arrays that can be stored."""


class Leeway(NamedTuple):
    """What a promise lets a plan do about the deepest state."""

    spin_ups: float
    """Those in hand."""
    early_stops: float
    """How many early stops in vain the credits could pay for."""
    latest_s: float


class Outlook(NamedTuple):
    """What is known at a period's start."""

    predicted_s: float
    local_s: float = 0.0
    """The wall clock: Unix time plus the local offset from UTC."""
    budget_used: Floats | None = None
    """For each step, the share of its wear budget that is spent."""
    leeway: Leeway | None = None


class Batch(NamedTuple):
    """These periods follow each other, and their lengths are known, as they are in a replay."""

    predicted_s: Floats
    local_s: Floats
    lengths_s: Floats

    def only(self, periods: Bools | slice) -> "Batch":
        return Batch(*(column[periods] for column in self))

    def split(self, size: int) -> Iterator["Batch"]:
        return (self.only(slice(at, at + size)) for at in range(0, len(self.lengths_s), size))

    def rows(self) -> Iterator[tuple[float, float, float]]:
        """Return each period as plain floats, which are much faster than NumPy's."""
        return zip(*(column.tolist() for column in self), strict=True)


class Policy(ABC):
    """Turns a prediction into a curve, and learns at the period's end."""

    uses_prediction = True
    promised_timeout_s: float | None = None
    """The timeout that a controller is to keep it from being worse than."""
    error_factor: float | None = None
    """If the paper's bound holds for it: what μ is multiplied by there."""

    @abstractmethod
    def curve(self, outlook: Outlook) -> AnyCurve: ...

    def learn(self, outlook: Outlook, length_s: float) -> None:  # noqa: B027
        """Called when the period of the last `curve` has ended, unless it was abandoned."""

    def curves(self, predicted_s: Floats, local_s: Floats, lengths_s: Floats) -> AnyCurve:
        """What `curve` and `learn` would give for a run of periods, learning included."""
        raise NotImplementedError

    def weights(self) -> dict[str, float]:
        """Each expert's share in the next curve."""
        return {}

    def odds(self) -> Odds | None:
        """Its forecast for the period of the last `curve`, if it has one worth showing."""
        return None

    def memory(self) -> Memory:
        return {}

    def recall(self, memory: Memory) -> None:  # noqa: B027
        """Take over what `memory` returned, perhaps under another profile."""
