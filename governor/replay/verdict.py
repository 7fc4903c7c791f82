"""A score in an owner's units, and in plain words against the baseline."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from governor.core.profile import Profile
from governor.core.units import DAY_S, KWH_JOULES, YEAR_S, show_duration
from governor.replay.evaluate import Score

CLOSE = 0.02
"""A difference of less than this share is not worth switching for."""


@dataclass(frozen=True)
class Rates:
    watts: float
    """Idle energy, spread over the whole trace."""
    spin_ups_a_day: float
    waiting_s_a_day: float

    @classmethod
    def of(cls, score: Score, profile: Profile, days: float) -> Self:
        waiting_s = sum(
            score.entries[deep.name] * max(deep.recovery_s - shallow.recovery_s, 0)
            for shallow, deep in pairwise(profile.states)
        )
        spin_ups = score.entries[profile.names[-1]]
        return cls(score.joules / (days * DAY_S), spin_ups / days, waiting_s / days)

    @property
    def kwh_a_year(self) -> float:
        return self.watts * YEAR_S / KWH_JOULES


def verdict(name: str, ours: Rates, baseline: str, theirs: Rates, profile: Profile) -> list[str]:
    saved_kwh = theirs.kwh_a_year - ours.kwh_a_year
    energy = _change(ours.watts, theirs.watts, "less energy", "more energy", "the same energy")
    spin_ups = _change(
        ours.spin_ups_a_day,
        theirs.spin_ups_a_day,
        "fewer spin-ups",
        "more spin-ups",
        "as many spin-ups",
    )
    waiting = " a day against ".join(show_duration(each.waiting_s_a_day) for each in (ours, theirs))
    if not any(state.recovery_s for state in profile.states):
        waiting = "not known, since the profile has no recovery_s"
    return [
        f"Against {baseline}, {name} takes {energy} and {spin_ups}:",
        f"  Power     {ours.watts:.3g} W against {theirs.watts:.3g} W",
        f"  A year    {ours.kwh_a_year:,.1f} kWh against {theirs.kwh_a_year:,.1f} kWh, "
        f"so {abs(saved_kwh):,.1f} kWh {'less' if saved_kwh >= 0 else 'more'}",
        f"  Spin-ups  {ours.spin_ups_a_day:,.1f} a day against {theirs.spin_ups_a_day:,.1f}",
        f"  Waiting   {waiting}",
    ]


def _change(ours: float, theirs: float, less: str, more: str, same: str) -> str:
    if abs(ours - theirs) <= CLOSE * theirs:
        return f"about {same}"
    if not theirs:
        return more
    return f"{abs(ours / theirs - 1):.0%} {less if ours < theirs else more}"
