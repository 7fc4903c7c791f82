"""The kernel writes a change out later, in several steps. All belong to whoever made the change.

With tracing, the changes are known and the kernel's writes are marked. Without it, the kernel's
own paces are recognised.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from governor.core.arrays import Bools, Ints
from governor.core.rhythms.times import is_met
from governor.history.uses import CHANGE, FLUSH
from governor.why.source import Source
from governor.why.use_table import UseTable

ECHO_S = 200.0
"""XFS goes on tidying its log for so long after the last change."""
HELD_BACK_S = 900.0
"""Owners who want their disks to sleep have the kernel hold changes back for up to so long."""
BRIEF_S, EXPIRE_S = 2.0, 30.0
PACES_S = ((5.05, 6.2), (29.5, 37.0), (60.9, 62.5))
"""Journal commits and flushes come at 5 or 30 s, each a little late, or skip every other turn."""
LOG_S, MOST_TURNS = 30.72, 12
"""XFS keeps this pace exactly, so its multiples show behind a slower writer."""


def is_a_pace(source: Source) -> bool:
    """Return whether this is an unnamed timer that may only show how often the kernel flushes."""
    every_s, turns = source.every_s or 0.0, round((source.every_s or 0.0) / LOG_S)
    is_near = any(low_s <= every_s <= high_s for low_s, high_s in PACES_S)
    is_near |= 0 < turns <= MOST_TURNS and abs(every_s - turns * LOG_S) < 0.25
    return is_near and source.cause.who is None and source.cause.access == "write"


def is_written(table: UseTable) -> Bools:
    """Mark the changes that reach this disk. A file system on several may write them to another."""
    is_write = table.where(lambda cause: cause is not None and "write" in cause.access)
    rows, writes = np.arange(len(table.rows)), np.flatnonzero(is_write)
    written_s = np.append(table.clock_s[writes], np.inf)[writes.searchsorted(rows)]
    was_written = table.has(CHANGE) & (written_s - table.clock_s <= HELD_BACK_S)
    # The latest are still to be written, and are believed if the same program's have been.
    is_waiting = np.isinf(written_s) & (table.watched_s - table.clock_s <= HELD_BACK_S)
    causes = table.rows["cause"]
    is_believed: Bools = was_written | (is_waiting & np.isin(causes, causes[was_written]))
    return is_believed


def writer_of_each_row(table: UseTable, is_named: Bools) -> Ints:
    """Return each row, or for a flush that has no name the write that it follows."""
    rows = np.arange(len(table.rows))
    writes = np.flatnonzero(is_named & (table.has(CHANGE) | table.has("write")))
    if not writes.size:
        return rows
    latest = writes[(writes.searchsorted(rows) - 1).clip(0)]
    is_echo = (latest < rows) & (table.at_s - table.at_s[latest] <= ECHO_S)
    return np.where(table.has(FLUSH) & ~is_named & is_echo, latest, rows)


def with_flushes(sources: Sequence[Source], flushes: Ints) -> list[Source]:
    """Give each of one program's flushes to that of its sources which came last before it."""
    rows = np.concatenate([source.rows for source in sources])
    owners = np.repeat(np.arange(len(sources)), [len(source.rows) for source in sources])
    order = np.argsort(rows)
    owner = owners[order][(rows[order].searchsorted(flushes) - 1).clip(0)]
    return [source.with_rows(flushes[owner == number]) for number, source in enumerate(sources)]


def with_echoes(sources: Sequence[Source], rest: Ints, poll_s: float) -> tuple[list[Source], Ints]:
    """Give each timer that writes the unnamed writes that follow its ticks. Return the rest too.

    Those have rhythms of their own, so an unnamed timer stands only if enough of it is left.
    """
    writers = [_undoubled(s, poll_s) for s in sources if s.every_s and "write" in s.cause.access]
    found = [s for s in sources if not (s.every_s and "write" in s.cause.access)]
    pool = np.unique(np.concatenate([rest, *(each.rows for each in writers if not each.who)]))
    # Named writers have the first claim, and the kernel's paces the last.
    for writer in sorted(writers, key=lambda s: (not s.who, is_a_pace(s), -len(s.rows))):
        rows = writer.rows if writer.who else np.intersect1d(writer.rows, pool)
        if len(rows) > len(writer.rows) / 3:
            ticks, pool = replace(writer, rows=rows), np.setdiff1d(pool, rows)
            is_echo = _follows(ticks, pool)
            echoes, pool = pool[is_echo], pool[~is_echo]
            found.append(replace(ticks.with_rows(echoes), echoes=echoes))
    return found, pool


def _undoubled(writer: Source, poll_s: float) -> Source:
    """ext4 commits a change after 5 s and writes it after 35, which makes two ticks a minute."""
    every_s, at_s = writer.every_s or 0.0, writer.table.at_s[writer.rows]
    once, twice = (is_met(at_s, at_s + n * every_s, poll_s / 2).mean() for n in (1, 2))
    if writer.who or every_s > EXPIRE_S * 1.2 or twice < 1.3 * once:
        return writer
    return replace(writer, every_s=2 * every_s, ticks=(writer.ticks or 0) // 2)


def _follows(source: Source, rows: Ints) -> Bools:
    table, ticks = source.table, source.own_rows
    latest = ticks[(ticks.searchsorted(rows) - 1).clip(0)]
    is_soon = (latest < rows) & (table.at_s[rows] - table.at_s[latest] <= ECHO_S)
    is_write = (table.has("write") | table.has(FLUSH))[rows]
    is_echo: Bools = is_soon & is_write & (table.busy_after_s[rows] <= BRIEF_S)
    return is_echo
