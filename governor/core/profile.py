"""A device's power states, shallow to deep."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from governor.core.costs import Costs
from governor.core.errors import InputError
from governor.core.units import DAY_S


@dataclass(frozen=True)
class State:
    """One power state."""

    name: str
    watts: float
    wake_joules: float
    max_entries_per_day: float | None = None
    """Counts the periods that reach this state or a deeper one."""
    not_before_s: float = 0.0
    """Neither this state nor a deeper one is entered earlier in a period."""
    recovery_s: float = 0.0
    """How long a wake-up from this state keeps its caller waiting."""
    command: str | None = None
    """What a disk is sent to enter this state."""
    own_timer_s: float | None = None
    """After how long the device enters this state by itself, if nobody commands it."""


class Profile:
    """The states worth using. One that is never the cheapest is dropped, with a note."""

    def __init__(self, states: Iterable[State]) -> None:
        self.declared = tuple(states)
        _validate(self.declared)
        kept = _lower_envelope(self.declared)
        if len(kept) < 2:
            raise InputError(f"no state draws fewer watts than the first, {kept[0].name!r}")
        self.states = inherit_limits(self.declared, kept)
        self.names = tuple(state.name for state in self.states)
        self.notes = tuple(
            f"state {state.name!r} is never the cheapest and is dropped"
            for state in self.declared
            if state.name not in self.names
        )
        self.costs = Costs(
            watts=np.array([state.watts for state in self.states], dtype=float),
            wake_joules=np.array([state.wake_joules for state in self.states], dtype=float),
            floors_s=np.maximum.accumulate([float(s.not_before_s) for s in self.states])[1:],
            refill_s=np.array(
                [DAY_S / (s.max_entries_per_day or math.inf) for s in self.states[1:]]
            ),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self.declared == other.declared

    def __repr__(self) -> str:
        return f"Profile({list(self.declared)!r})"

    @property
    def has_budget(self) -> bool:
        return any(state.max_entries_per_day is not None for state in self.states)

    def costs_with_waiting(self, wait_price_watts: float) -> Costs:
        """The costs when each second of waiting for a wake-up counts as so many joules."""
        if not wait_price_watts:
            return self.costs
        recovery_s = np.maximum.accumulate([0.0, *(s.recovery_s for s in self.states[1:])])
        waiting_joules = wait_price_watts * np.diff(recovery_s)
        return self.costs.with_step_joules(self.costs.step_joules + waiting_joules)


def with_limits(profile: Profile, not_before_s: float | None, per_day: float | None) -> Profile:
    """With another floor or wear budget for its deepest state, where one is given."""
    states = []
    for state in profile.declared:
        is_deepest = state.name == profile.names[-1]
        # A shallower state's limits bind the deepest too, so they give way.
        if not_before_s is not None and (is_deepest or state.not_before_s > not_before_s):
            state = replace(state, not_before_s=not_before_s)
        if per_day is not None and (is_deepest or _limit(state) < per_day):
            state = replace(state, max_entries_per_day=per_day)
        states.append(state)
    return Profile(states)


def unguarded(profile: Profile) -> Profile:
    return Profile(replace(s, max_entries_per_day=None, not_before_s=0.0) for s in profile.states)


def _limit(state: State) -> float:
    return math.inf if state.max_entries_per_day is None else state.max_entries_per_day


def inherit_limits(declared: Iterable[State], kept: Iterable[State]) -> tuple[State, ...]:
    """The kept states. A left-out state's limits bind deeper ones, so they pass to the next."""
    kept_names = {state.name for state in kept}
    states: list[State] = []
    limit, floor_s = math.inf, 0.0
    for state in declared:
        limit, floor_s = min(limit, _limit(state)), max(floor_s, state.not_before_s)
        if state.name in kept_names:
            per_day = None if limit == math.inf else limit
            states.append(replace(state, max_entries_per_day=per_day, not_before_s=floor_s))
            limit, floor_s = math.inf, 0.0
    return tuple(states)


def _validate(states: tuple[State, ...]) -> None:
    if len(states) < 2:
        raise InputError("a profile needs at least two states: awake, and one to sleep in")
    names = [state.name for state in states]
    for state in states:
        if names.count(state.name) > 1:
            raise InputError(f"two states are named {state.name!r}; rename one")
        for key in (
            "watts",
            "wake_joules",
            "not_before_s",
            "recovery_s",
            "max_entries_per_day",
            "own_timer_s",
        ):
            if not 0 <= (getattr(state, key) or 0) < math.inf:
                raise InputError(f"state {state.name!r}: {key} must be a finite number, 0 or more")
        if 0 < (state.max_entries_per_day or 0) < 1:
            raise InputError(f"state {state.name!r}: max_entries_per_day must be 0, or 1 or more")
    awake = states[0]
    if awake.wake_joules or awake.not_before_s or awake.max_entries_per_day is not None:
        raise InputError(
            f"the first state, {awake.name!r}, is the awake one: give it wake_joules = 0 "
            "and no limits, and list the states from shallow to deep"
        )
    for state in states[1:]:
        if state.wake_joules == 0 and state.watts < awake.watts:
            raise InputError(
                f"state {state.name!r} saves power and wakes for free, so there is nothing to "
                "decide; give it wake_joules above 0, or make it the first state"
            )
    for shallow, deep in pairwise(states):
        if deep.watts > shallow.watts and deep.wake_joules < shallow.wake_joules:
            raise InputError(
                f"state {deep.name!r} is shallower than {shallow.name!r}; "
                "list the states from shallow to deep"
            )


def _lower_envelope(states: tuple[State, ...]) -> list[State]:
    """The states that are strictly the cheapest for some length."""
    kept = [states[0]]
    for state in states[1:]:
        if state.watts >= kept[-1].watts:
            continue
        while len(kept) > 1 and _break_even_s(kept[-1], state) <= _break_even_s(*kept[-2:]):
            kept.pop()
        kept.append(state)
    return kept


def _break_even_s(shallow: State, deep: State) -> float:
    return (deep.wake_joules - shallow.wake_joules) / (shallow.watts - deep.watts)
