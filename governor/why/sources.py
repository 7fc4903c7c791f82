"""Sorts a history's uses into sources: by name where there is one, and by rhythm."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from governor.core.arrays import Bools, Floats, Ints
from governor.core.rhythms import POLL_SLACK_S, SAME, find_rhythms, is_met
from governor.core.units import DAY_S, HOUR_S
from governor.core.uses import ANSWERED_WITHIN_S, COMMAND, WAKE, Cause, is_silent
from governor.why.history import History

GONE_AFTER_TICKS = 6
TELLING_COMMANDS = 3
"""So that a monitor which has been mended is soon seen to be."""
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

    def mask(self, history: History) -> Bools:
        return np.bincount(self.rows, minlength=len(history.rows)) > 0

    def cause(self, history: History) -> Cause:
        """Its commonest. A timer that was found with no name takes one that most uses have."""
        counts = np.bincount(history.rows["cause"][self.rows]).tolist()
        seen = Counter({c: n for c, n in zip(history.causes, counts, strict=False) if c and n})
        usual = seen.most_common(1)[0][0]
        is_most = sum(seen[each] for each in seen if each.who == usual.who) > len(self.rows) / 2
        who = self.who or (usual.who if is_most and self.every_s else None)
        own = [
            cause for cause, _ in seen.most_common() if who and (cause.who or "").startswith(who)
        ]
        file = next((cause.file for cause in own if cause.file), None)
        return usual._replace(who=who, is_sure=any(cause.is_sure for cause in own), file=file)

    def is_gone(self, history: History) -> bool:
        """A timer that has been quiet for longer than ever, as one that runs by night is not."""
        *gaps_s, quiet_s = np.diff(np.sort(history.clock_s[self.rows]), append=history.watched_s)
        return bool(
            self.every_s
            and quiet_s > max(GONE_AFTER_TICKS * self.every_s, 1.2 * max(gaps_s, default=0))
        )

    def awake_alone_s(self, history: History) -> float:
        gaps_s = np.diff(np.sort(history.clock_s[self.rows]), append=history.watched_s)
        return float(np.minimum(gaps_s, ALONE_S + history.busy_after_s[np.sort(self.rows)]).sum())


def find_sources(history: History) -> list[Source]:
    sources, whos = [], _whos(history)
    for lane in _lanes(history):
        names = whos[history.rows["cause"][lane]]
        is_left, found = np.ones(len(lane), dtype=bool), []
        for who, _ in Counter(filter(None, names.tolist())).most_common(MOST_NAMES):
            found += [replace(each, who=who) for each in _of_one_name(history, lane[names == who])]
            is_left &= names != who
        sources += [*found, *_unnamed(history, lane[is_left], found)]
    return sources


def timers(history: History, rows: Ints, span_s: float) -> list[Source]:
    # A use after no idle time is only another look at a disk that stayed busy.
    rows = rows[history.is_silent[rows] | (history.rows["idle_s"][rows] > 0)]
    found = []
    for rhythm in find_rhythms(history.at_s[rows], span_s):
        # A tick that is busy for far longer than usual has run on into somebody else's use.
        busy_s = history.busy_after_s[own := rows[rhythm.events]]
        is_usual = busy_s <= 2 * np.quantile(busy_s, 0.75) + 2 * POLL_SLACK_S
        found.append(Source(own[is_usual], rhythm.every_s, rhythm.count))
    return found


def did_wake(history: History, source: Source) -> bool | None:
    """Whether its latest commands woke the drive. Nothing if none came while that could be seen."""
    rows, woke = np.sort(source.rows), _is_answered(history)
    telling = rows[woke[rows] | history.rows["was_asleep"][rows]]
    return bool(woke[telling[-TELLING_COMMANDS:]].any()) if telling.size else None


def _whos(history: History) -> NDArray[np.str_]:
    """For each cause."""
    whos = [cause.who or "" if cause else "" for cause in history.causes]
    units = Counter(who.partition(" (")[0] for who in set(whos))
    programs = (who.partition(" (")[0] for who in whos)
    return np.array(
        [p if units[p] > MOST_UNITS else w for p, w in zip(programs, whos, strict=True)]
    )


def _lanes(history: History) -> Iterator[Ints]:
    """I/O, commands, and the wakes that no command explains."""
    is_explained = np.roll(_is_answered(history), 1)
    is_io = history.where(lambda cause: cause is not None and not is_silent(cause))
    for is_in in (is_io, _has(history, COMMAND), _has(history, WAKE) & ~is_explained):
        yield np.flatnonzero(is_in)


def _is_answered(history: History) -> Bools:
    """The commands right after which the drive was found awake."""
    is_soon = np.diff(history.at_s, append=np.inf) < ANSWERED_WITHIN_S
    return _has(history, COMMAND) & np.roll(_has(history, WAKE), -1) & is_soon


def _has(history: History, access: str) -> Bools:
    return history.where(lambda cause: cause is not None and cause.access == access)


def _of_one_name(history: History, rows: Ints) -> list[Source]:
    return _with_the_rest(history, *_timers_at_any_time(history, rows))


def _with_the_rest(history: History, found: list[Source], rest: Ints) -> list[Source]:
    """A few uses beside one program's timer are its odd ticks, and no second use."""
    running = (source for source in found if not source.is_gone(history))
    largest = max(running, key=lambda source: len(source.rows), default=None)
    if largest and len(rest) < len(largest.rows) / 2:
        largest.rows = np.append(largest.rows, rest)
        return found
    return [*found, Source(rest)] if rest.size else found


def _unnamed(history: History, rows: Ints, named: list[Source]) -> list[Source]:
    """What falls in with a named timer is that timer's, where a name was missed."""
    for source in named:
        if source.every_s:
            is_own = _fills_a_gap(
                history.at_s[rows], np.sort(history.at_s[source.rows]), source.every_s
            )
            source.rows, rows = np.append(source.rows, rows[is_own]), rows[~is_own]
    named_s = min((history.clock_s[source.rows.min()] for source in named), default=0.0)
    found, rest = _timers_at_any_time(history, rows, named_s)
    apart = []
    for source in found:
        # Its ticks from before there were names.
        later = (n for n in named if _is_alike(n, source) and n.rows.min() > np.median(source.rows))
        if same := next(later, None):
            _join(same, source)
        else:
            apart.append(source)
    if history.is_silent[rest].all():  # no person sends commands
        return _with_the_rest(history, apart, rest)
    return [*apart, Source(rest)]


def _fills_a_gap(times_s: Floats, ticks_s: Floats, every_s: float) -> Bools:
    slack_s = min(max(POLL_SLACK_S, 0.01 * every_s), every_s / 4)
    is_on_grid = np.zeros(len(times_s), dtype=bool)
    for ticks in (-2, -1, 1, 2):
        is_on_grid |= is_met(ticks_s, times_s + ticks * every_s, slack_s)
    return is_on_grid & ~is_met(ticks_s, times_s, slack_s)


def _timers_at_any_time(
    history: History, rows: Ints, named_s: float = 0.0
) -> tuple[list[Source], Ints]:
    """Also those that began lately, have ended, or got a name. With the rows that are left."""
    found: list[Source] = []
    clock_s, end_s = history.clock_s, history.watched_s
    stretches_s = [(0.0, end_s)]
    stretches_s += [(end_s - s, end_s) for s in (DAY_S, 3 * HOUR_S) if 1.5 * s < end_s]
    stretches_s += [(0.0, s) for s in (0.4 * end_s, named_s) if s > HOUR_S]
    for first_s, last_s in stretches_s:
        within = rows[(clock_s[rows] >= first_s) & (clock_s[rows] <= last_s)]
        for source in timers(history, within, last_s - first_s):
            rows = rows[~source.mask(history)[rows]]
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
