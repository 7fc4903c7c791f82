"""The kernel writes a change out later, in several steps. All belong to whoever made the change.

With tracing, the changes are known and the kernel's writes are marked. Without it, the kernel's
own paces are recognised.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from governor.core.arrays import Bools, Ints
from governor.history.uses import CHANGE, FLUSH
from governor.why.source import Source
from governor.why.use_table import UseTable

ECHO_S = 200.0
"""XFS goes on tidying its log for so long after the last change."""
BRIEF_S = 2.0
PACES_S = ((5.05, 6.2), (30.1, 37.0), (60.9, 62.5))
"""Journal commits and flushes come at 5 or 30 s, each a little late, or skip every other turn."""


def is_a_pace(source: Source) -> bool:
    """Return whether this is an unnamed timer that only shows how often the kernel flushes."""
    is_near = any(low_s <= (source.every_s or 0) <= high_s for low_s, high_s in PACES_S)
    return is_near and source.cause.who is None and source.cause.access == "write"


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


def with_echoes(sources: Sequence[Source], rest: Ints) -> tuple[list[Source], Ints]:
    """Give each timer that writes the unnamed writes that follow its ticks. Return the rest too."""
    paces = [source for source in sources if is_a_pace(source)]
    found = [source for source in sources if source not in paces]
    pool = np.unique(np.concatenate([rest, *(pace.rows for pace in paces)]))
    for number, source in enumerate(found):
        if source.every_s and "write" in source.cause.access:
            is_echo = _follows(source, pool)
            echoes, pool = pool[is_echo], pool[~is_echo]
            found[number] = replace(source.with_rows(echoes), echoes=echoes)
    for pace in paces:
        if len(left := np.intersect1d(pace.rows, pool)) > len(pace.rows) / 4:
            found.append(replace(pace, rows=left))
            pool = np.setdiff1d(pool, left)
    return found, pool


def _follows(source: Source, rows: Ints) -> Bools:
    table, ticks = source.table, source.own_rows
    latest = ticks[(ticks.searchsorted(rows) - 1).clip(0)]
    is_soon = (latest < rows) & (table.at_s[rows] - table.at_s[latest] <= ECHO_S)
    is_write = (table.has("write") | table.has(FLUSH))[rows]
    is_echo: Bools = is_soon & is_write & (table.busy_after_s[rows] <= BRIEF_S)
    return is_echo
