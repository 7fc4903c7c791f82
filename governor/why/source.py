"""A source is some of a table's uses. It knows when it came, and whether it has stopped."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from governor.core.arrays import Floats, Ints
from governor.core.rhythms.times import gaps_before_s
from governor.core.units import DAY_S, HOUR_S
from governor.history.mends import Habit
from governor.history.uses import CHANGE, FLUSH, Cause
from governor.why.use_table import UseTable

GONE_AFTER_TICKS = 8
ONE_USE_S = 1.5
PAUSE_S = 600.0
"""Uses that lie closer are one occasion, in which a disk under the usual timeout stays awake."""
SITTING_S = 6 * HOUR_S
"""No person uses a disk for longer than this without a pause."""


@dataclass(frozen=True, eq=False)
class Source:
    table: UseTable
    rows: Ints
    """These are in order, and there is at least one."""
    who: str | None = None
    every_s: float | None = None
    ticks: int | None = None
    echoes: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    """These of its rows are taken for flushes, though nothing has marked them so."""

    def with_rows(self, more: Ints) -> Self:
        return replace(self, rows=np.union1d(self.rows, more))

    def joined(self, earlier: "Source") -> Self:
        ticks = self.ticks and self.ticks + (earlier.ticks or 0)
        echoes = np.append(self.echoes, earlier.echoes)
        return replace(self.with_rows(earlier.rows), ticks=ticks, echoes=echoes)

    @cached_property
    def own_rows(self) -> Ints:
        """These are the uses whose time it has chosen itself, if there are any."""
        own = self.rows[~self.table.has(FLUSH)[self.rows] & ~np.isin(self.rows, self.echoes)]
        return own if own.size else self.rows

    @cached_property
    def cause(self) -> Cause:
        """This is its commonest cause. A timer with no name takes one that most uses have."""
        counts = np.bincount(self.table.rows["cause"][self.rows]).tolist()
        seen = Counter({c: n for c, n in zip(self.table.causes, counts, strict=False) if c and n})
        causes = [cause for cause, _ in seen.most_common()]
        is_most = sum(seen[each] for each in seen if each.who == causes[0].who) > len(self.rows) / 2
        who = self.who or (causes[0].who if is_most and self.every_s else None)
        own = [cause for cause in causes if who and (cause.who or "").startswith(who)]
        # A reader's access times are written later, but it is the reading that it does.
        told = [cause for cause in causes if cause.access != CHANGE] or causes
        direct = [cause for cause in told if cause.access not in (FLUSH, CHANGE)]
        direct_count = sum(seen[cause] for cause in direct if cause.access == direct[0].access)
        is_direct = direct_count >= len(self.own_rows) / 3
        usual = direct[0] if is_direct else told[0]._replace(access="write")
        file = next((cause.file for cause in own if cause.file), None)
        return usual._replace(who=who, is_sure=any(cause.is_sure for cause in own), file=file)

    @property
    def habit(self) -> Habit:
        return Habit(self.cause.who, self.cause.access, self.every_s)

    @property
    def life_s(self) -> float:
        return self.last_s - float(self.table.at_s[self.rows[0]])

    def count_since(self, first_s: float) -> int:
        """Return how often it has come from this time on, on the clock of watching."""
        table, own = self.table, self.own_rows
        is_recent = table.clock_s[own] + table.busy_after_s[own] >= first_s
        if self.ticks:
            return round(self.ticks * float(is_recent.mean()))
        # One use may both reach the disk and change a file.
        return int((is_recent & (gaps_before_s(table.at_s[own]) > ONE_USE_S)).sum())

    @property
    def last_s(self) -> float:
        """This is the Unix time at which it was last seen."""
        last = self.own_rows[-1]
        return float(self.table.at_s[last] + self.table.busy_after_s[last])

    @cached_property
    def silences_s(self) -> Floats:
        """After each own use it could have been seen for so long, and was not."""
        idle_s = self.table.idle_clock_s
        return np.diff(idle_s[self.own_rows], append=idle_s[-1]).clip(0)

    @cached_property
    def patience_s(self) -> float:
        """It has stopped if it stays away for longer. A pause that has come twice is its habit."""
        *gaps_s, _ = self.silences_s
        habit_s = float(np.sort([0.0, 0.0, *gaps_s])[-2])
        if self.every_s is None:
            return max(10 * float(np.mean(gaps_s or 0)), 2 * habit_s, PAUSE_S)
        missed_s = min(GONE_AFTER_TICKS * self.every_s, 3 * self.every_s + DAY_S)
        return max(missed_s, 1.2 * habit_s)

    @property
    def has_stopped(self) -> bool:
        return bool(self.silences_s[-1] > self.patience_s)

    @cached_property
    def occasions_s(self) -> Floats:
        """These are the lengths of its occasions."""
        rows, table = self.own_rows, self.table
        lasts = np.append(np.flatnonzero(self.silences_s[:-1] > PAUSE_S), len(rows) - 1)
        firsts = np.append(0, lasts[:-1] + 1)
        ends_s = table.clock_s[rows[lasts]] + table.busy_after_s[rows[lasts]]
        lengths_s: Floats = ends_s - table.clock_s[rows[firsts]]
        return lengths_s

    @cached_property
    def present_rows(self) -> Ints:
        """These are its uses since it has last begun anew."""
        breaks = np.flatnonzero(self.silences_s[:-1] > self.patience_s)
        first = self.own_rows[breaks[-1] + 1 if breaks.size else 0]
        return self.rows[self.rows.searchsorted(first) :]

    @property
    def awake_alone_s(self) -> float:
        """All by itself it would have kept a disk awake for so long."""
        table = self.table
        gaps_s = np.diff(table.clock_s[self.rows], append=table.watched_s)
        return float(np.minimum(gaps_s, PAUSE_S + table.busy_after_s[self.rows]).sum())
