"""Most commands leave a sleeping drive asleep, and some are what puts it to sleep."""

from dataclasses import replace

import numpy as np

from governor.core.arrays import Bools, Floats, Ints
from governor.history.uses import ANSWERED_WITHIN_S, COMMAND, WAKE
from governor.why.source import Source
from governor.why.use_table import UseTable

TELLING_COMMANDS = 3
"""Only the latest commands count, so that a monitor which has been mended is soon seen to be."""
STOPPERS = ("hd-idle",)
LATE_SHARE, LATE_POLLS = 0.2, 6
"""A program that stops disks looks only now and then, and its command is counted later still."""
FEWEST_STOPS, MOST = 3, 0.8


def is_answered(table: UseTable) -> Bools:
    """Mark the commands right after which the drive was found awake."""
    is_soon = np.diff(table.at_s, append=np.inf) < ANSWERED_WITHIN_S
    return table.has(COMMAND) & np.roll(table.has(WAKE), -1) & is_soon


def waking_rows(source: Source) -> Ints:
    return source.rows[is_answered(source.table)[source.rows]]


def did_wake(source: Source) -> bool | None:
    """Return whether its latest commands woke the drive, or None if that could not be seen."""
    rows, woke = source.rows, is_answered(source.table)
    telling = rows[woke[rows] | source.table.rows["was_asleep"][rows]]
    return bool(woke[telling[-TELLING_COMMANDS:]].any()) if telling.size else None


def without_stops(source: Source, timeout_s: float | None, poll_s: float) -> Source | None:
    """Leave out another program's stops, which come when a period has lasted for its timeout."""
    if (source.who or "").startswith(STOPPERS):
        return None
    if did_wake(source):
        return source
    table, rows = source.table, source.rows
    idle_s = table.rows["idle_s"][rows].astype(float)
    periods = np.flatnonzero(~table.is_silent).searchsorted(rows)
    guess_s = _usual_timeout_s(table, idle_s, periods, poll_s) or timeout_s
    if not guess_s:
        return source
    is_mixed = not (source.every_s or source.who)
    is_first = np.diff(periods, prepend=-1) > 0

    def is_timely(waited_s: Floats) -> Bools:
        return (guess_s - LATE_POLLS * poll_s <= waited_s) & (
            waited_s <= _latest_s(guess_s, poll_s)
        )

    is_stop = is_timely(idle_s) & (is_first | is_mixed)
    # With `hd-idle -I` each stop starts the timeout again.
    for number in np.flatnonzero(is_timely(np.diff(idle_s, prepend=0)) & ~is_first):
        is_stop[number] |= is_stop[number - 1]
    if is_stop.all() or (not is_mixed and is_stop.mean() >= MOST):
        return None
    return replace(source, rows=rows[~is_stop]) if is_mixed else source


def _usual_timeout_s(table: UseTable, idle_s: Floats, periods: Ints, poll_s: float) -> float | None:
    """Return the time at which nearly every period that lasts so long has its first command."""
    firsts_s = np.sort(idle_s[np.diff(periods, prepend=-1) > 0])
    latest_s = _latest_s(firsts_s, poll_s)
    stops = firsts_s.searchsorted(latest_s, "right") - np.arange(len(firsts_s))
    best = int(stops.argmax())
    outlasting = (table.rows["idle_s"][~table.is_silent] > latest_s[best]).sum()
    is_usual = stops[best] >= max(FEWEST_STOPS, MOST * outlasting)
    return float(firsts_s[best]) if is_usual else None


def _latest_s(timeout_s: Floats | float, poll_s: float) -> Floats:
    return np.multiply(timeout_s, 1 + LATE_SHARE) + LATE_POLLS * poll_s
