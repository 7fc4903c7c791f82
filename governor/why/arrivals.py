"""A sleeping host costs patience: somebody arrives, and finds it asleep.

As things are, those arrivals are counted. The hours that would spare most of them are worked out
under a plain timeout and without the culprits, since a machine that never sleeps has none.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from governor.core.arrays import Bools, Floats, Ints
from governor.core.demands import Hours
from governor.core.units import DAY_S, HOUR_S
from governor.history.uses import NETWORK, OUTGOING, TERMINAL, WOKEN_BY, Cause
from governor.system.clock import local_s
from governor.why.appraisal import Appraisal, Role
from governor.why.projection import Periods, Stretch, as_it_was, periods_between
from governor.why.question import Question
from governor.why.use_table import UseTable

COVERED_SHARE = 0.9
FEWEST_ARRIVALS = 5
FOLLOWS_WITHIN_S = 600.0
"""A wake was somebody's if a person has used the machine so soon after it."""
AT_ONCE_S = 90.0
SECOND_STRETCH_HOURS = 2
"""Two stretches of hours are suggested only if they are shorter than one by so much."""
MINUTE_S, HOURS = 60.0, 24


def arrivals(table: UseTable, listed: Sequence[Appraisal], question: Question) -> dict[str, Any]:
    days, is_early = table.watched_s / DAY_S, table.watched_s < DAY_S
    culprits = [each.source.rows for each in listed if each.role is Role.CULPRIT]
    rest = np.setdiff1d(np.arange(len(table.rows) - 1), np.concatenate([[], *culprits]))
    rest = rest[table.where(lambda cause: cause is not None)[rest]]
    is_persons = np.isin(np.arange(len(table.rows)), rest) & table.where(_may_be_a_person)
    is_arrival = is_persons | _is_wake_for(is_persons, table)
    count = int((is_arrival & table.rows["was_asleep"]).sum())
    return {
        "a_day": None if is_early else count / days,
        "is_without_culprits": bool(culprits),
        "suggestion": None if is_early else _suggestion(table, rest, is_arrival, question),
    }


def with_wakes_named(table: UseTable) -> UseTable:
    """A wake goes by the name of whoever has used the machine at once, since it was theirs."""
    rows, persons = table.rows.copy(), np.flatnonzero(table.where(_may_be_a_person))
    wakes = np.flatnonzero(table.where(_is_a_wake)[: persons.max(initial=0)])
    users = persons[persons.searchsorted(wakes)]
    is_theirs = table.clock_s[users] - table.clock_s[wakes] <= AT_ONCE_S
    rows["cause"][wakes[is_theirs]] = rows["cause"][users[is_theirs]]
    return UseTable(rows, table.causes)


def _is_a_wake(cause: Cause | None) -> bool:
    return cause is not None and (cause.who or "").startswith(WOKEN_BY)


def _may_be_a_person(cause: Cause | None) -> bool:
    who = (cause and cause.who) or ""
    is_incoming = cause is not None and cause.access == NETWORK and not who.startswith(OUTGOING)
    return is_incoming or who.startswith(TERMINAL)


def _is_wake_for(is_persons: Bools, table: UseTable) -> Bools:
    persons_s = np.append(table.clock_s[is_persons], np.inf)
    next_s = persons_s[persons_s.searchsorted(table.clock_s)]
    is_followed: Bools = next_s - table.clock_s <= FOLLOWS_WITHIN_S
    return table.where(_is_a_wake) & is_followed


def _suggestion(
    table: UseTable, rows: Ints, is_arrival: Bools, question: Question
) -> dict[str, Any] | None:
    stretch, timeout_s = Stretch(table, table.watched_s), question.governing.plain_plan_s[-1]
    periods = periods_between([as_it_was(table, rows)], stretch)
    periods = periods.only(np.flatnonzero(periods.idle_s > timeout_s))
    ends_s = np.round(periods.start_s + periods.idle_s, 2)
    is_met = np.isin(ends_s, np.round(table.clock_s[is_arrival], 2))
    if is_met.sum() < FEWEST_ARRIVALS:
        return None
    of_day_s = _local_s(periods) + periods.idle_s
    counts = np.bincount((of_day_s[is_met] % DAY_S // HOUR_S).astype(int), minlength=HOURS)
    texts = [f"{first:02}:00-{(first + n - 1) % HOURS + 1:02}:00" for first, n in _cover(counts)]
    left = int((~_is_within(texts, of_day_s[is_met])).sum())
    days = table.watched_s / DAY_S
    return {
        "keep_awake": texts,
        "is_in_force": sorted(texts) == sorted(question.keep_awake),
        "a_day_without": float(is_met.sum() / days),
        "a_day": left / days,
        "saved_joules_per_day_without": _saved_joules(periods, [], question) / days,
        "saved_joules_per_day": _saved_joules(periods, texts, question) / days,
    }


def _cover(counts: Ints) -> list[tuple[int, int]]:
    """Return the first hour and the length of the shortest stretches that hold enough arrivals."""
    stretches = [(first, length) for length in range(1, HOURS + 1) for first in range(HOURS)]
    sums = np.append(0, np.tile(counts, 2).cumsum())
    firsts, lengths = np.array(stretches).T
    held, enough = (
        sums[firsts + lengths] - sums[firsts],
        np.ceil(COVERED_SHARE * counts.sum() - 1e-9),
    )
    # Of two that are as long, the one that holds more is better.
    worth = lengths - held / (counts.sum() + 1)
    one = int(np.where(held >= enough, worth, np.inf).argmin())
    best, least = [one], lengths[one] - SECOND_STRETCH_HOURS
    for first in np.flatnonzero(lengths < least).tolist():
        after = (firsts - firsts[first]) % HOURS
        fits = (after > lengths[first]) & (after + lengths < HOURS) & (held + held[first] >= enough)
        both = np.where(fits, worth + worth[first], np.inf)
        if both.min() < least:
            best, least = [first, int(both.argmin())], both.min()
    return sorted(stretches[each] for each in best)


def _saved_joules(periods: Periods, keep_awake: Sequence[str], question: Question) -> float:
    """The saving is against never suspending, and is worked out minute by minute."""
    costs, timeout_s = question.governing.profile.costs, question.governing.plain_plan_s[-1]
    joules = 0.0
    for start_s, idle_s in zip(_local_s(periods), periods.idle_s, strict=True):
        is_asleep = ~_is_within(keep_awake, start_s + np.arange(timeout_s, idle_s, MINUTE_S))
        suspends = (np.diff(is_asleep.astype(int), prepend=0) > 0).sum()
        joules += is_asleep.sum() * MINUTE_S * (costs.watts[0] - costs.watts[-1])
        joules -= suspends * costs.wake_joules[-1]
    return float(joules)


def _is_within(keep_awake: Sequence[str], times_s: Floats) -> Bools:
    is_within = np.zeros(len(times_s), dtype=bool)
    for hours in map(Hours.parse, keep_awake):
        is_within |= (times_s - hours.start_s) % DAY_S < hours.length_s
    return is_within


def _local_s(periods: Periods) -> Floats:
    return np.array([local_s(wall_s) for wall_s in periods.wall_s.tolist()])
