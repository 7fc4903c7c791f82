"""Prices are for a time in which all goes on as now: what has lately begun has always run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from governor.core.arrays import Floats, Ints
from governor.core.units import DAY_S
from governor.history.uses import COMMAND, WAKE
from governor.why.source import Source
from governor.why.use_table import UseTable

LONGEST_S = 7 * DAY_S
MOST_USES = 50_000
LEAST_S = 0.01
"""A shorter period is only an error of rounding."""


class Activity(NamedTuple):
    """These are one source's uses, on a clock that runs only while the device is watched."""

    at_s: Floats
    busy_s: Floats
    only_wakes: bool = False
    """They end no period."""


class Periods(NamedTuple):
    start_s: Floats
    idle_s: Floats
    wall_s: Floats
    """This is the Unix time of each start."""
    wakes_s: Floats
    """At these times, whatever period they fall in, a device that sleeps is woken."""

    def only(self, some: Ints) -> "Periods":
        return Periods(self.start_s[some], self.idle_s[some], self.wall_s[some], self.wakes_s)


class Stretch(NamedTuple):
    """A stretch ends now. It may reach back before anything was watched."""

    table: UseTable
    length_s: float

    @property
    def first_s(self) -> float:
        return self.table.watched_s - self.length_s

    def wall_s(self, clock_s: Floats) -> Floats:
        table = self.table
        return clock_s + np.interp(clock_s, table.clock_s, table.at_s - table.clock_s)


def stretch_for(table: UseTable, steady: Sequence[Source]) -> Stretch:
    """It is at least a day long, so that a daily budget shows."""
    uses_a_second = sum(len(each.present_rows) / _lap_s(each) for each in steady)
    length_s = min(table.watched_s, LONGEST_S, MOST_USES / max(uses_a_second, 1e-9))
    return Stretch(table, max(length_s, DAY_S))


def activity(source: Source, stretch: Stretch, *, is_steady: bool) -> Activity:
    """Return its uses in a stretch, repeated backwards as far as that is needed to fill it."""
    table = source.table
    rows, lap_s = (source.rows, table.watched_s)
    if is_steady:
        rows, lap_s = source.present_rows, _lap_s(source)
    first_s = table.clock_s[rows[0]] if is_steady else 0.0
    laps = np.arange(-np.ceil(max(first_s - stretch.first_s, 0) / lap_s), 1)
    at_s = np.add.outer(laps * lap_s, table.clock_s[rows]).ravel()
    busy_s = np.tile(table.busy_after_s[rows], len(laps))
    is_within = at_s + busy_s >= stretch.first_s
    return Activity(at_s[is_within], busy_s[is_within], source.cause.access in (COMMAND, WAKE))


def as_it_was(table: UseTable, rows: Ints) -> Activity:
    return Activity(table.clock_s[rows], table.busy_after_s[rows])


def periods_between(activities: Sequence[Activity], stretch: Stretch) -> Periods:
    uses = [Activity(np.array([stretch.first_s, stretch.table.watched_s]), np.zeros(2))]
    uses += [each for each in activities if not each.only_wakes]
    at_s = np.concatenate([each.at_s for each in uses])
    until_s = np.concatenate([each.at_s + each.busy_s for each in uses])
    order = np.argsort(at_s, kind="stable")
    start_s = np.maximum.accumulate(until_s[order])[:-1]
    idle_s = at_s[order][1:] - start_s
    start_s, idle_s = start_s[idle_s > LEAST_S], idle_s[idle_s > LEAST_S]
    wakes_s = np.concatenate([[], *(each.at_s for each in activities if each.only_wakes)])
    return Periods(start_s, idle_s, stretch.wall_s(start_s), np.sort(wakes_s))


def _lap_s(source: Source) -> float:
    """Return after how long its present uses could come again."""
    own = np.intersect1d(source.present_rows, source.own_rows, assume_unique=True)
    at_s = source.table.clock_s[own]
    if every_s := source.every_s:
        return float(np.floor(np.ptp(at_s) / every_s + 1.1) * every_s)
    return max(float(source.table.watched_s - at_s[0]), 1.0)
