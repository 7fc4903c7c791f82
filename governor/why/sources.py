"""Uses are sorted into sources: by name where there is one, and by rhythm."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from governor.core.arrays import Bools, Floats, Ints
from governor.core.rhythms import POLL_SLACK_S, SAME, find_rhythms, is_met
from governor.core.units import DAY_S, HOUR_S
from governor.history.uses import ANSWERED_WITHIN_S, COMMAND, WAKE, Cause, is_silent
from governor.why.use_table import UseTable

GONE_AFTER_TICKS = 6
TELLING_COMMANDS = 3
"""Only the latest commands count, so that a monitor which has been mended is soon seen to be."""
MOST_NAMES = 12
"""The rarer ones are searched for timers together, with what has no name."""
MOST_UNITS = 3
"""A program in more than these, such as a new container each time, goes by its name alone."""
ALONE_S = 600.0
"""Sources are ranked by how long each alone would keep a disk awake under this timeout."""


@dataclass(eq=False)
class Source:
    rows: Ints
    every_s: float | None = None
    ticks: int | None = None
    who: str | None = None

    def mask(self, table: UseTable) -> Bools:
        return np.bincount(self.rows, minlength=len(table.rows)) > 0

    def cause(self, table: UseTable) -> Cause:
        """Return its commonest cause. A timer with no name takes one that most uses have."""
        counts = np.bincount(table.rows["cause"][self.rows]).tolist()
        seen = Counter({c: n for c, n in zip(table.causes, counts, strict=False) if c and n})
        usual = seen.most_common(1)[0][0]
        is_most = sum(seen[each] for each in seen if each.who == usual.who) > len(self.rows) / 2
        who = self.who or (usual.who if is_most and self.every_s else None)
        own = [
            cause for cause, _ in seen.most_common() if who and (cause.who or "").startswith(who)
        ]
        file = next((cause.file for cause in own if cause.file), None)
        return usual._replace(who=who, is_sure=any(cause.is_sure for cause in own), file=file)

    def is_gone(self, table: UseTable) -> bool:
        """A timer is gone once quiet for longer than ever, so one that runs by night stays."""
        *gaps_s, quiet_s = np.diff(np.sort(table.clock_s[self.rows]), append=table.watched_s)
        return bool(
            self.every_s
            and quiet_s > max(GONE_AFTER_TICKS * self.every_s, 1.2 * max(gaps_s, default=0))
        )

    def awake_alone_s(self, table: UseTable) -> float:
        gaps_s = np.diff(np.sort(table.clock_s[self.rows]), append=table.watched_s)
        return float(np.minimum(gaps_s, ALONE_S + table.busy_after_s[np.sort(self.rows)]).sum())


def find_sources(table: UseTable) -> list[Source]:
    sources, whos = [], _whos(table)
    for lane in _lanes(table):
        names = whos[table.rows["cause"][lane]]
        is_left, found = np.ones(len(lane), dtype=bool), []
        for who, _ in Counter(filter(None, names.tolist())).most_common(MOST_NAMES):
            found += [replace(each, who=who) for each in _of_one_name(table, lane[names == who])]
            is_left &= names != who
        sources += [*found, *_unnamed(table, lane[is_left], found)]
    return sources


def timers(table: UseTable, rows: Ints, span_s: float) -> list[Source]:
    # A use after no idle time is only another look at a disk that stayed busy.
    rows = rows[table.is_silent[rows] | (table.rows["idle_s"][rows] > 0)]
    found = []
    for rhythm in find_rhythms(table.at_s[rows], span_s):
        # A tick that is busy for far longer than usual has run on into somebody else's use.
        busy_s = table.busy_after_s[own := rows[rhythm.events]]
        is_usual = busy_s <= 2 * np.quantile(busy_s, 0.75) + 2 * POLL_SLACK_S
        found.append(Source(own[is_usual], rhythm.every_s, rhythm.count))
    return found


def did_wake(table: UseTable, source: Source) -> bool | None:
    """Return whether its latest commands woke the drive, or None if that could not be seen."""
    rows, woke = np.sort(source.rows), _is_answered(table)
    telling = rows[woke[rows] | table.rows["was_asleep"][rows]]
    return bool(woke[telling[-TELLING_COMMANDS:]].any()) if telling.size else None


def _whos(table: UseTable) -> NDArray[np.str_]:
    """Return the name that each cause goes by."""
    whos = [cause.who or "" if cause else "" for cause in table.causes]
    units = Counter(who.partition(" (")[0] for who in set(whos))
    programs = (who.partition(" (")[0] for who in whos)
    return np.array(
        [p if units[p] > MOST_UNITS else w for p, w in zip(programs, whos, strict=True)]
    )


def _lanes(table: UseTable) -> Iterator[Ints]:
    """Yield the rows of I/O, of commands, and of the wakes that no command explains."""
    is_explained = np.roll(_is_answered(table), 1)
    is_io = table.where(lambda cause: cause is not None and not is_silent(cause))
    for is_in in (is_io, _has(table, COMMAND), _has(table, WAKE) & ~is_explained):
        yield np.flatnonzero(is_in)


def _is_answered(table: UseTable) -> Bools:
    """Mark the commands right after which the drive was found awake."""
    is_soon = np.diff(table.at_s, append=np.inf) < ANSWERED_WITHIN_S
    return _has(table, COMMAND) & np.roll(_has(table, WAKE), -1) & is_soon


def _has(table: UseTable, access: str) -> Bools:
    return table.where(lambda cause: cause is not None and cause.access == access)


def _of_one_name(table: UseTable, rows: Ints) -> list[Source]:
    return _with_the_rest(table, *_timers_at_any_time(table, rows))


def _with_the_rest(table: UseTable, found: list[Source], rest: Ints) -> list[Source]:
    """A few uses beside one program's timer are its odd ticks, and no second use."""
    running = (source for source in found if not source.is_gone(table))
    largest = max(running, key=lambda source: len(source.rows), default=None)
    if largest and len(rest) < len(largest.rows) / 2:
        largest.rows = np.append(largest.rows, rest)
        return found
    return [*found, Source(rest)] if rest.size else found


def _unnamed(table: UseTable, rows: Ints, named: list[Source]) -> list[Source]:
    """What falls in with a named timer is that timer's, where a name was missed."""
    for source in named:
        if source.every_s:
            is_own = _fills_a_gap(
                table.at_s[rows], np.sort(table.at_s[source.rows]), source.every_s
            )
            source.rows, rows = np.append(source.rows, rows[is_own]), rows[~is_own]
    named_s = min((table.clock_s[source.rows.min()] for source in named), default=0.0)
    found, rest = _timers_at_any_time(table, rows, named_s)
    apart = []
    for source in found:
        # Its ticks from before there were names.
        later = (n for n in named if _is_alike(n, source) and n.rows.min() > np.median(source.rows))
        if same := next(later, None):
            _join(same, source)
        else:
            apart.append(source)
    if table.is_silent[rest].all():  # no person sends commands
        return _with_the_rest(table, apart, rest)
    return [*apart, Source(rest)]


def _fills_a_gap(times_s: Floats, ticks_s: Floats, every_s: float) -> Bools:
    slack_s = min(max(POLL_SLACK_S, 0.01 * every_s), every_s / 4)
    is_on_grid = np.zeros(len(times_s), dtype=bool)
    for ticks in (-2, -1, 1, 2):
        is_on_grid |= is_met(ticks_s, times_s + ticks * every_s, slack_s)
    return is_on_grid & ~is_met(ticks_s, times_s, slack_s)


def _timers_at_any_time(
    table: UseTable, rows: Ints, named_s: float = 0.0
) -> tuple[list[Source], Ints]:
    """Also find the timers that began lately, ended or got a name. Return the other rows too."""
    found: list[Source] = []
    clock_s, end_s = table.clock_s, table.watched_s
    stretches_s = [(0.0, end_s)]
    stretches_s += [(end_s - s, end_s) for s in (DAY_S, 3 * HOUR_S) if 1.5 * s < end_s]
    stretches_s += [(0.0, s) for s in (0.4 * end_s, named_s) if s > HOUR_S]
    for first_s, last_s in stretches_s:
        within = rows[(clock_s[rows] >= first_s) & (clock_s[rows] <= last_s)]
        for source in timers(table, within, last_s - first_s):
            rows = rows[~source.mask(table)[rows]]
            if same := next((each for each in found if _is_alike(each, source)), None):
                _join(same, source)
            else:
                found.append(source)
    return found, rows


def _is_alike(one: Source, other: Source) -> bool:
    return bool(one.every_s and other.every_s and abs(one.every_s / other.every_s - 1) < SAME)


def _join(source: Source, more: Source) -> None:
    source.rows = np.append(source.rows, more.rows)
    source.ticks = (source.ticks or 0) + (more.ticks or 0)
