"""The answer to `governor why`, and the rhythms of a trace, are built here as JSON's values.

The uses are sorted into sources, and each is appraised. Those that have ended become mends. The
rest are put in the order in which to remove them, and priced as if they all went on.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from governor.core.rhythms.standards import LASTING
from governor.core.units import DAY_S, HOUR_S
from governor.history.hours import KEPT_S, RestByHour, rest_between
from governor.traces.trace import Trace
from governor.why import mends
from governor.why.appraisal import Appraisal, Role, appraise, in_order, was_a_habit
from governor.why.arrivals import arrivals, with_wakes_named
from governor.why.commands import without_stops
from governor.why.prices import Estimate, estimates, savings
from governor.why.projection import LONGEST_S, Stretch, activity, as_it_was, stretch_for
from governor.why.question import Question
from governor.why.replays import Governing
from governor.why.source import Source
from governor.why.sources import find_sources, timers, without_rhythms
from governor.why.use_table import UseTable

WINDOW_S = 14 * DAY_S
"""It is longer than what is listed and priced, so that a daily timer is seen to run and to stop."""


def answer(question: Question) -> dict[str, Any]:
    """Its sources are dearest first. They were taken away, to price them, by `order`."""
    rest, table = question.rest, UseTable.of(question.uses, question.running, WINDOW_S)
    named = with_wakes_named(table) if question.is_host else table
    appraisals = _appraisals(named, question) if table.watched_s else []
    listed = in_order([each for each in appraisals if not each.has_ended])
    now_s = float(table.at_s[-1])
    is_unnamed = question.tracing == "off" and any(not each.cause.is_sure for each in listed)
    report: dict[str, Any] = {
        "name": question.name,
        "is_host": question.is_host,
        "arrivals": arrivals(table, listed, question) if question.is_host else None,
        "hindrance": question.hindrance,
        "mode": question.mode,
        "tracing": question.tracing,
        "how_to_name": question.surroundings.how_to_name if is_unnamed else None,
        "watched_s": min(table.watched_s, LONGEST_S),
        "last_day": {"watched_s": rest.watched_s, "asleep_share": rest.share},
        "never_rests": rest.is_never,
        "replayed_asleep_share": None,
        "possible_asleep_share": None,
        "avoidable_joules_per_day": 0.0,
        "sources": [],
        "mended": [
            mends.as_json(mend, question, listed, now_s)
            for mend in mends.mends(question, appraisals, now_s)
        ],
    }
    return report | _priced(named, listed, question) if table.watched_s else report


def rhythms_of(trace: Trace, governing: Governing) -> list[dict[str, float]]:
    """Return the rhythms shortest first, which is the order in which they mask each other."""
    table = UseTable.of_trace(trace)
    rest = np.arange(len(table.rows))
    if not (found := timers(table, rest, table.watched_s, LASTING)):
        return []
    rest = np.setdiff1d(rest, np.concatenate([source.rows for source in found]))
    activities = [as_it_was(table, rows) for rows in (*(source.rows for source in found), rest)]
    saved = savings(estimates(activities, Stretch(table, table.watched_s), governing))
    return [
        {"every_s": source.every_s or 0, "count": source.ticks or 0, "joules_per_day": joules}
        for source, joules in zip(found, saved, strict=False)
    ]


def _appraisals(table: UseTable, question: Question) -> list[Appraisal]:
    surroundings, sources = question.surroundings, list[Source]()
    for source in find_sources(table, surroundings.poll_s):
        if not source.habit.sends_commands:
            sources.append(source)
        elif polls := without_stops(source, surroundings.timeout_s, surroundings.poll_s):
            sources.append(polls)
    passed = [s for s in sources if s.every_s and s.has_stopped and not was_a_habit(s, question)]
    recent = filter(None, map(_of_the_last_week, without_rhythms(sources, passed)))
    return [appraise(source, question) for source in recent]


def _of_the_last_week(source: Source) -> Source | None:
    table = source.table
    is_recent = (table.clock_s + table.busy_after_s)[source.rows] >= table.watched_s - LONGEST_S
    if source.every_s:
        return source
    return replace(source, rows=source.rows[is_recent]) if is_recent.any() else None


def _priced(table: UseTable, listed: list[Appraisal], question: Question) -> dict[str, Any]:
    priced = [each for each in listed if not each.unpriced]
    stretch = stretch_for(table, [each.source for each in priced if each.is_steady])
    activities = [activity(each.source, stretch, is_steady=each.is_steady) for each in priced]
    up = _share_with_power(table, question.hours)
    series = [
        Estimate(joules_per_day * up, asleep_share + (1 - asleep_share) * (1 - up))
        for joules_per_day, asleep_share in estimates(activities, stretch, question.governing)
    ]
    saved = dict(zip((each.source for each in priced), savings(series), strict=True))
    culprits = [each.source for each in priced if each.role is Role.CULPRIT]
    sources = [
        _as_json(each, saved.get(each.source, 0.0), order) for order, each in enumerate(listed, 1)
    ]
    return {
        "replayed_asleep_share": series[0].asleep_share,
        "possible_asleep_share": series[len(culprits)].asleep_share,
        "avoidable_joules_per_day": sum(saved[source] for source in culprits) + 0.0,
        "sources": sorted(sources, key=lambda source: -source["joules_per_day"]),
    }


def _share_with_power(table: UseTable, hours: RestByHour) -> float:
    """The hours count the time in which the machine was suspended, and a disk's uses do not."""
    now_s = float(table.at_s[-1])
    since_s = max(float(table.at_s[0]), now_s - KEPT_S) // HOUR_S * HOUR_S + HOUR_S
    with_suspends_s = rest_between(hours, since_s, now_s).watched_s
    if since_s >= now_s or (up_s := table.since(since_s).watched_s) > with_suspends_s - HOUR_S:
        return 1.0
    return up_s / with_suspends_s


def _as_json(appraisal: Appraisal, joules_per_day: float, order: int) -> dict[str, Any]:
    source, cause, role, advice, wakes, unpriced, *_ = appraisal
    table = source.table
    return {
        "who": cause.who,
        "is_sure": cause.is_sure,
        "access": cause.access,
        "volume": cause.volume,
        "file": cause.file,
        "every_s": source.every_s,
        "count": max(source.count_since(table.watched_s - LONGEST_S), 1),
        "busy_s": float(table.busy_after_s[source.rows].sum()),
        "quiet_s": max(float(table.at_s[-1]) - source.last_s, 0.0),
        "wakes": wakes,
        "role": role.value,
        "is_avoidable": role is Role.CULPRIT,
        "order": order,
        "joules_per_day": joules_per_day,
        "unpriced": unpriced,
        "advice": (advice and advice.text) or None,
        "docs": advice and advice.docs,
    }
