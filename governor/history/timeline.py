"""A timeline keeps the last day of a device's states and wakes, in bounded memory."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from governor.core.units import DAY_S
from governor.history.hours import Rest

HARMLESS_JUMP_S = 60.0
"""A history takes no notice of a wall clock that jumps by no more than this."""
MOST_MARKS = 150
"""So many changes are kept, and as many wakes: one for every ten minutes."""


@dataclass
class Timeline:
    """Times are whole seconds of Unix time."""

    changes: list[tuple[int, str | None]] = field(default_factory=list)
    """Each pair says from when the device was in which state. None means out of sight."""
    wakes_s: list[int] = field(default_factory=list)
    """Only wakes from the deepest state are here."""
    until_s: int = 0
    account: str | None = None

    @property
    def is_crowded(self) -> bool:
        """Neighbouring stretches may have been gathered into one."""
        return len(self.changes) >= MOST_MARKS - 2

    def note(self, at_s: float, state: str | None) -> None:
        self.until_s, changes = int(at_s), self.changes
        # A clock that has gone back would leave marks in the future.
        while changes and changes[-1][0] > self.until_s:
            changes.pop()
        while self.wakes_s and self.wakes_s[-1] > at_s + HARMLESS_JUMP_S:
            self.wakes_s.pop()
        if changes and changes[-1][1] == state:
            return
        changes.append((self.until_s, state))
        while len(changes) > 1 and changes[1][0] < at_s - DAY_S:
            del changes[0]
        self._thin()

    def note_gap(self, from_s: float, to_s: float, state: str | None) -> None:
        """Nobody has watched between these times, and afterwards it is in this state."""
        self.note(from_s, None)
        self.note(to_s, state)

    def note_wake(self, at_s: float) -> None:
        wakes_s = [each for each in self.wakes_s if at_s - DAY_S <= each <= at_s] + [int(at_s)]
        if len(wakes_s) > MOST_MARKS:
            del wakes_s[min(range(MOST_MARKS), key=lambda n: wakes_s[n + 1] - wakes_s[n])]
        self.wakes_s = wakes_s

    def rest_between(self, from_s: float, to_s: float, deepest: str) -> Rest:
        """Return how it has slept between these times, or nothing if the marks begin later."""
        if not self.changes or self.changes[0][0] > from_s + HARMLESS_JUMP_S:
            return Rest()
        watched_s = asleep_s = 0.0
        for (at_s, state), (end_s, _) in pairwise([*self.changes, (self.until_s, None)]):
            length_s = max(min(end_s, to_s) - max(at_s, from_s), 0.0)
            watched_s += length_s * (state is not None)
            asleep_s += length_s * (state == deepest)
        return Rest(watched_s, asleep_s)

    def with_clock_set(self, set_s: int, since_s: int, earlier: "Timeline") -> "Timeline":
        """Return the marks from that time on, moved with the clock, behind the earlier ones."""
        moved = Timeline(**earlier.dump())
        if moved.changes:
            moved.note(moved.until_s, None)
        for at_s, state in self.changes:
            if at_s >= since_s:
                moved.note(at_s + set_s, state)
        if self.changes:
            moved.note(self.until_s + set_s, self.changes[-1][1])
        moved.wakes_s = [at_s for at_s in moved.wakes_s if at_s < since_s + set_s]
        for at_s in self.wakes_s:
            if at_s >= since_s:
                moved.note_wake(at_s + set_s)
        return moved

    def put_before(self, earlier: "Timeline") -> None:
        first_s = self.changes[0][0] if self.changes else math.inf
        if earlier.account == self.account and earlier.until_s <= first_s:
            later, until_s, wakes_s = self.changes, self.until_s, self.wakes_s
            self.changes, self.wakes_s = earlier.changes.copy(), earlier.wakes_s.copy()
            for at_s, state in ((earlier.until_s, None), *later):
                self.note(at_s, state)
            for at_s in wakes_s:
                self.note_wake(at_s)
            self.until_s = until_s

    def dump(self) -> dict[str, Any]:
        return vars(self) | {"changes": self.changes.copy(), "wakes_s": self.wakes_s.copy()}

    def _thin(self) -> None:
        """Gather the two stretches in one state that span the least time, and shift any between.

        So each state keeps its time, near where it was spent. The running stretch is left alone.
        """
        changes, latest = self.changes, dict[str | None, int]()
        if len(changes) <= MOST_MARKS:
            return
        pairs = []
        for second, (_, state) in enumerate(changes[:-2]):
            if (first := latest.get(state)) is not None:
                pairs.append((changes[second + 1][0] - changes[first][0], first, second))
            latest[state] = second
        if not pairs:  # This takes a profile with more states than there are marks.
            del changes[0]
            return
        _, first, second = min(pairs)
        length_s = changes[second + 1][0] - changes[second][0]
        between = [(at_s + length_s, state) for at_s, state in changes[first + 1 : second]]
        is_joined = changes[second - 1][1] == changes[second + 1][1]
        changes[first + 1 : second + 1 + is_joined] = between
