"""Uses are sorted into sources: by name where there is one, and by rhythm."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
from numpy.typing import NDArray

from governor.core.arrays import Bools, Floats, Ints
from governor.core.rhythms import find_rhythms, is_alike
from governor.core.rhythms.standards import AMONG_OTHERS, OF_ONE_PROGRAM, Standard
from governor.core.rhythms.times import is_met
from governor.history.uses import ASKED, COMMAND, FLUSH, WAKE
from governor.why.advice import serves_people
from governor.why.commands import is_answered
from governor.why.source import SITTING_S, Source
from governor.why.use_table import UseTable
from governor.why.writeback import is_written, with_echoes, with_flushes, writer_of_each_row

MOST_NAMES = 24
"""The rarer ones are searched for timers together, with what has no name."""
MOST_CONTAINERS = 3
"""A program that has been in more than these, one after another, goes by its name alone."""
STREAMING_S, EPISODES = 120.0, 14
"""A player reads more often than this, or fewer times."""

_PASSING = re.compile(r"(.*) \((?:container .*|.*\.scope)\)")


def find_sources(table: UseTable, poll_s: float = 1.0) -> list[Source]:
    whos, sources = _whos(table), []
    whos = whos[writer_of_each_row(table, whos != "")]
    is_io = table.where(lambda cause: cause is not None) & (~table.is_silent | is_written(table))
    is_explained = np.roll(is_answered(table), 1)
    for is_in in (is_io, table.has(COMMAND), table.has(WAKE) & ~is_explained):
        rows, named = np.flatnonzero(is_in), []
        for who, _ in Counter(filter(None, whos[rows].tolist())).most_common(MOST_NAMES):
            named += _of_one_name(Source(table, rows[whos[rows] == who], who), poll_s)
            rows = rows[whos[rows] != who]
        sources += _under_latest_names(_with_the_unnamed(table, named, rows, poll_s))
    return sources


def timers(
    table: UseTable, rows: Ints, span_s: float, standard: Standard, poll_s: float = 1.0
) -> list[Source]:
    # A use after no idle time is only another look at a disk that stayed busy.
    rows = rows[table.is_silent[rows] | (table.rows["idle_s"][rows] > 0)]
    found = []
    for rhythm in find_rhythms(table.at_s[rows], span_s, standard, poll_s):
        # A tick that is busy for far longer than usual has run on into somebody else's use.
        busy_s = table.busy_after_s[own := rows[rhythm.events]]
        is_usual = busy_s <= 2 * np.quantile(busy_s, 0.75) + 3 * poll_s
        found.append(Source(table, own[is_usual], None, rhythm.every_s, rhythm.count))
    return found


def without_rhythms(sources: list[Source], timers: list[Source]) -> list[Source]:
    """Return the sources with these timers taken as plain uses by the same program."""
    found = [source for source in sources if source not in timers]
    for timer in timers:
        plain = Source(timer.table, timer.rows, timer.who)
        same = next((s for s in found if plain.habit.is_like(s.habit) and not s.every_s), None)
        found = [*(s for s in found if s is not same), plain.joined(same) if same else plain]
    return found


def may_be_a_sitting(timer: Source) -> bool:
    """Return whether this may be somebody watching, for whom a server reads at a steady pace."""
    if not (timer.every_s and serves_people(timer.cause)):
        return False
    if timer.every_s < STREAMING_S:
        return bool(timer.occasions_s.max() < SITTING_S)
    return (timer.ticks or 0) < min(EPISODES, SITTING_S / timer.every_s)


def _whos(table: UseTable) -> NDArray[np.str_]:
    """Return the name that each row goes by."""
    whos = np.array([cause.who or "" if cause else "" for cause in table.causes])
    numbers, by_program = table.rows["cause"], defaultdict(list)
    for who in set(whos.tolist()):
        passing = _PASSING.fullmatch(who)
        if passing and (rows := np.flatnonzero((whos == who)[numbers])).size:
            by_program[passing[1]].append((rows[0], rows[-1], who))
    for program, lives in by_program.items():
        in_turn = sum(one[1] < other[0] for one, other in pairwise(sorted(lives)))
        if in_turn >= MOST_CONTAINERS:
            whos[np.isin(whos, [who for _, _, who in lives])] = program
    return whos.take(numbers)


def _of_one_name(named: Source, poll_s: float) -> list[Source]:
    """Its rhythms are looked for among its own uses, and in its own lifetime."""
    table, own = named.table, named.own_rows
    if named.who == ASKED.who:
        return [named]
    life_s = float(np.ptp(table.clock_s[own]))
    found = [replace(t, who=named.who) for t in timers(table, own, life_s, OF_ONE_PROGRAM, poll_s)]
    found = [timer for timer in found if not (timer.has_stopped and may_be_a_sitting(timer))]
    found = [_resumed(timer, _but(own, found), poll_s) for timer in found]
    found = _with_the_rest(table, found, _but(own, found), named.who)
    return with_flushes(found, np.setdiff1d(named.rows, own))


def _resumed(timer: Source, rest: Ints, poll_s: float) -> Source:
    """A program's timer is back once its last three uses keep the interval."""
    last, every_s = rest[rest > timer.rows[-1]][-3:], timer.every_s or 0.0
    is_on_time = np.abs(np.diff(timer.table.at_s[last]) - every_s) <= _slack_s(every_s, poll_s)
    return timer.with_rows(last) if is_on_time.sum() == 2 else timer


def _slack_s(every_s: float, poll_s: float) -> float:
    return min(max(1.5 * poll_s, 0.01 * every_s), every_s / 4)


def _with_the_rest(
    table: UseTable, found: list[Source], rest: Ints, who: str | None
) -> list[Source]:
    """A few uses beside one program's timer are its odd ticks, and no second use."""
    if largest := max(found, key=lambda source: len(source.rows), default=None):
        is_beside = (rest < largest.rows[-1]) | (not largest.has_stopped)
        if is_beside.sum() < len(largest.rows) / 2:
            found = [s.with_rows(rest[is_beside]) if s is largest else s for s in found]
            rest = rest[~is_beside]
    return [*found, Source(table, rest, who)] if rest.size else found


def _with_the_unnamed(
    table: UseTable, named: list[Source], rows: Ints, poll_s: float
) -> list[Source]:
    """What falls in with a named timer is that timer's, where a name was missed."""
    sources = []
    for source in named:
        is_own = _fills_a_gap(table.at_s[rows], source, poll_s) & ~table.has(FLUSH)[rows]
        sources.append(source.with_rows(rows[is_own]))
        rows = rows[~is_own]
    found = timers(table, rows, table.watched_s, AMONG_OTHERS, poll_s)
    if table.is_silent[rows].all():  # No person sends commands.
        return sources + _with_the_rest(table, found, _but(rows, found), None)
    sources, rest = with_echoes(sources + found, _but(rows, found), poll_s)
    return [*sources, Source(table, rest)] if rest.size else sources


def _fills_a_gap(times_s: Floats, timer: Source, poll_s: float) -> Bools:
    if not (every_s := timer.every_s):
        return np.zeros(len(times_s), dtype=bool)
    ticks_s = timer.table.at_s[timer.own_rows]
    slack_s = _slack_s(every_s, poll_s)
    beside_s = np.add.outer(np.array([-2, -1, 1, 2]) * every_s, times_s)
    return is_met(ticks_s, beside_s, slack_s).any(axis=0) & ~is_met(ticks_s, times_s, slack_s)


def _under_latest_names(sources: list[Source]) -> list[Source]:
    """A timer that goes on under another name, or has got one, has not stopped."""
    for earlier, later in permutations(sources, 2):
        if _goes_on_as(earlier, later):
            rest = [source for source in sources if source not in (earlier, later)]
            return _under_latest_names([*rest, later.joined(earlier)])
    return sources


def _goes_on_as(earlier: Source, later: Source) -> bool:
    if not (earlier.every_s and later.every_s and is_alike(earlier.every_s, later.every_s)):
        return False
    idle_s = earlier.table.idle_clock_s
    is_mostly_before = np.median(idle_s[earlier.rows]) < idle_s[later.rows[0]]
    if earlier.who is None and later.who and is_mostly_before:  # Names have been turned on.
        return True
    between_s = idle_s[later.own_rows[0]] - idle_s[earlier.own_rows[-1]]
    return bool(-2 * later.every_s <= between_s <= earlier.patience_s)


def _but(rows: Ints, sources: list[Source]) -> Ints:
    for source in sources:
        rows = np.setdiff1d(rows, source.rows, assume_unique=True)
    return rows
