"""The answer to `governor why`, and the rhythms of a trace, are built here as JSON's values."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from governor.core.arrays import Bools
from governor.core.units import DAY_S
from governor.history.hours import Rest
from governor.history.uses import COMMAND, Cause, Use, Uses, is_silent
from governor.traces.trace import Trace
from governor.why.advice import Advice, advice_for
from governor.why.prices import Governing, estimates, first_priced_s, savings
from governor.why.sources import Source, did_wake, find_sources, timers
from governor.why.use_table import UseTable

WINDOW_S = 7 * DAY_S
MOST_SOURCES = 8
NO_REST = Rest()
HARMLESS = "These commands leave the drive asleep."


@dataclass(frozen=True)
class Question:
    """A question is a copy of what is known of a device, so that another thread can work on it."""

    name: str
    governing: Governing
    uses: Uses
    running: Use | None = None
    rest: Rest = NO_REST
    mode: str = "control"
    tracing: str | None = None


class Appraisal(NamedTuple):
    source: Source
    cause: Cause
    advice: Advice | None
    wakes: bool | None
    quiet_s: float
    busy_s: float

    @property
    def is_avoidable(self) -> bool:
        """As far as can be told, nobody is waiting for it."""
        is_chore = self.advice is not None and self.advice.is_chore and self.quiet_s < 2 * DAY_S
        return bool(self.source.every_s) or is_chore


def answer(question: Question) -> dict[str, Any]:
    """Its sources are dearest first. They were taken away, to price them, by `order`."""
    rest, table = question.rest, UseTable.of(question.uses, question.running, WINDOW_S)
    report: dict[str, Any] = {
        "name": question.name,
        "mode": question.mode,
        "tracing": question.tracing,
        "watched_s": table.watched_s,
        "last_day": {"watched_s": rest.watched_s, "asleep_share": rest.share},
        "never_rests": rest.is_never,
        "replayed_asleep_share": None,
        "possible_asleep_share": None,
        "avoidable_joules_per_day": 0.0,
        "sources": [],
    }
    return report | _priced(table, question.governing) if table.watched_s else report


def rhythms_of(trace: Trace, governing: Governing) -> list[dict[str, float]]:
    """Return the rhythms shortest first, which is the order in which they mask each other."""
    table = UseTable.of_trace(trace)
    if not (found := timers(table, np.arange(len(table.rows)), table.watched_s)):
        return []
    nothing = np.zeros(len(table.rows), dtype=bool)
    priced, first = _shortened(table, first_priced_s(table, governing))
    removals = [nothing[first:], *(source.mask(table)[first:] for source in found)]
    saved = savings(estimates(priced, governing, nothing[first:], removals))
    return [
        {"every_s": source.every_s or 0, "count": source.ticks or 0, "joules_per_day": joules}
        for source, joules in zip(found, saved, strict=True)
    ]


def _priced(table: UseTable, governing: Governing) -> dict[str, Any]:
    is_gone, wakes = np.zeros((2, len(table.rows)), dtype=bool)
    appraisals = []
    for source in find_sources(table):
        if source.is_gone(table):
            is_gone |= source.mask(table)
            continue
        appraisals.append(appraisal := _appraisal(table, source))
        if is_silent(appraisal.cause) and appraisal.wakes is not False:
            wakes |= source.mask(table)
    appraisals = _in_order(table, appraisals)

    first_s = max(first_priced_s(table, governing), _all_ran_since_s(table, appraisals))
    priced, first = _shortened(table, first_s)
    removals: list[Bools] = [is_gone, *(appraisal.source.mask(table) for appraisal in appraisals)]
    series = estimates(priced, governing, wakes[first:], [each[first:] for each in removals])
    saved, avoidable = savings(series), sum(appraisal.is_avoidable for appraisal in appraisals)
    sources = [
        _as_json(*pair, order) for order, pair in enumerate(zip(appraisals, saved, strict=True), 1)
    ]
    return {
        "replayed_asleep_share": series[0].asleep_share,
        "possible_asleep_share": series[avoidable].asleep_share,
        "avoidable_joules_per_day": sum(saved[:avoidable]),
        "sources": sorted(sources, key=lambda source: -source["joules_per_day"]),
    }


def _appraisal(table: UseTable, source: Source) -> Appraisal:
    cause = source.cause(table)
    wakes = did_wake(table, source) if cause.access == COMMAND else True
    advice = (
        Advice(HARMLESS, is_chore=False) if wakes is False else advice_for(cause, source.every_s)
    )
    quiet_s = float(table.at_s[-1] - table.at_s[source.rows].max())
    busy_s = float(table.busy_after_s[source.rows].sum())
    return Appraisal(source, cause, advice, wakes, quiet_s, busy_s)


def _in_order(table: UseTable, appraisals: list[Appraisal]) -> list[Appraisal]:
    """What can be avoided comes first, and among that whatever hides the most of the rest."""

    def weight(appraisal: Appraisal) -> tuple[bool, float, int]:
        share = appraisal.source.awake_alone_s(table) / table.watched_s
        return appraisal.wakes is not False, round(share, 2), len(appraisal.source.rows)

    appraisals = sorted(appraisals, key=weight, reverse=True)
    listed = sorted(appraisals[:MOST_SOURCES], key=lambda appraisal: not appraisal.is_avoidable)
    if not (rest := [appraisal.source.rows for appraisal in appraisals[MOST_SOURCES:]]):
        return listed
    others = _appraisal(table, Source(np.concatenate(rest)))
    return [*listed, others._replace(cause=Cause("request"), advice=None, wakes=True)]


def _all_ran_since_s(table: UseTable, appraisals: list[Appraisal]) -> float:
    """A timer that began lately is priced by the days since, and at least by the last one."""
    began_s = [
        table.at_s[source.rows.min()] - 2 * source.every_s
        for source in (appraisal.source for appraisal in appraisals)
        if source.every_s
    ]
    return float(min(max(began_s, default=-np.inf), table.at_s[-1] - DAY_S))


def _shortened(table: UseTable, first_s: float) -> tuple[UseTable, int]:
    """Return the table from that time on, and the number of rows that it lacks."""
    shorter = table.since(first_s)
    return (shorter, len(table.rows) - len(shorter.rows)) if shorter.watched_s else (table, 0)


def _as_json(appraisal: Appraisal, joules_per_day: float, order: int) -> dict[str, Any]:
    source, cause, advice, wakes, quiet_s, busy_s = appraisal
    return {
        "who": cause.who,
        "is_sure": cause.is_sure,
        "access": cause.access,
        "volume": cause.volume,
        "file": cause.file,
        "every_s": source.every_s,
        "count": source.ticks or len(source.rows),
        "busy_s": busy_s,
        "quiet_s": quiet_s,
        "wakes": wakes,
        "is_avoidable": appraisal.is_avoidable,
        "order": order,
        "joules_per_day": joules_per_day,
        "advice": advice and advice.text,
        "docs": advice and advice.docs,
    }
