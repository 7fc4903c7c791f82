"""The answer to `governor why` for one device, and the rhythms of a trace, as JSON's values."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from governor.core.arrays import Bools
from governor.core.rest import Rest
from governor.core.units import DAY_S
from governor.core.uses import COMMAND, Cause, Use, Uses, is_silent
from governor.traces.trace import Trace
from governor.why.advice import Advice, advice_for
from governor.why.history import History
from governor.why.prices import Governing, estimates, first_priced_s, savings
from governor.why.sources import Source, did_wake, find_sources, timers

WINDOW_S = 7 * DAY_S
MOST_SOURCES = 8
NO_REST = Rest()
HARMLESS = "These commands leave the drive asleep."


@dataclass(frozen=True)
class Question:
    """A copy of what is known of a device, so that another thread can work on it."""

    name: str
    governing: Governing
    uses: Uses
    running: Use | None = None
    rest: Rest = NO_REST
    mode: str = "control"
    tracing: str | None = None


class Finding(NamedTuple):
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
    rest, history = question.rest, History.of(question.uses, question.running, WINDOW_S)
    report: dict[str, Any] = {
        "name": question.name,
        "mode": question.mode,
        "tracing": question.tracing,
        "watched_s": history.watched_s,
        "last_day": {"watched_s": rest.watched_s, "asleep_share": rest.share},
        "never_rests": rest.is_never,
        "replayed_asleep_share": None,
        "possible_asleep_share": None,
        "avoidable_joules_per_day": 0.0,
        "sources": [],
    }
    return report | _priced(history, question.governing) if history.watched_s else report


def rhythms_of(trace: Trace, governing: Governing) -> list[dict[str, float]]:
    """Shortest first, which is the order in which they mask each other."""
    history = History.of_trace(trace)
    if not (found := timers(history, np.arange(len(history.rows)), history.watched_s)):
        return []
    nothing = np.zeros(len(history.rows), dtype=bool)
    priced, first = _shortened(history, first_priced_s(history, governing))
    removals = [nothing[first:], *(source.mask(history)[first:] for source in found)]
    saved = savings(estimates(priced, governing, nothing[first:], removals))
    return [
        {"every_s": source.every_s or 0, "count": source.ticks or 0, "joules_per_day": joules}
        for source, joules in zip(found, saved, strict=True)
    ]


def _priced(history: History, governing: Governing) -> dict[str, Any]:
    is_gone, wakes = np.zeros((2, len(history.rows)), dtype=bool)
    findings = []
    for source in find_sources(history):
        if source.is_gone(history):
            is_gone |= source.mask(history)
            continue
        findings.append(finding := _finding(history, source))
        if is_silent(finding.cause) and finding.wakes is not False:
            wakes |= source.mask(history)
    findings = _in_order(history, findings)

    first_s = max(first_priced_s(history, governing), _all_ran_since_s(history, findings))
    priced, first = _shortened(history, first_s)
    removals: list[Bools] = [is_gone, *(finding.source.mask(history) for finding in findings)]
    series = estimates(priced, governing, wakes[first:], [each[first:] for each in removals])
    saved, avoidable = savings(series), sum(finding.is_avoidable for finding in findings)
    sources = [
        _as_json(*pair, order) for order, pair in enumerate(zip(findings, saved, strict=True), 1)
    ]
    return {
        "replayed_asleep_share": series[0].asleep_share,
        "possible_asleep_share": series[avoidable].asleep_share,
        "avoidable_joules_per_day": sum(saved[:avoidable]),
        "sources": sorted(sources, key=lambda source: -source["joules_per_day"]),
    }


def _finding(history: History, source: Source) -> Finding:
    cause = source.cause(history)
    wakes = did_wake(history, source) if cause.access == COMMAND else True
    advice = (
        Advice(HARMLESS, is_chore=False) if wakes is False else advice_for(cause, source.every_s)
    )
    quiet_s = float(history.at_s[-1] - history.at_s[source.rows].max())
    busy_s = float(history.busy_after_s[source.rows].sum())
    return Finding(source, cause, advice, wakes, quiet_s, busy_s)


def _in_order(history: History, findings: list[Finding]) -> list[Finding]:
    """What can be avoided comes first, and among that whatever hides the most of the rest."""

    def weight(finding: Finding) -> tuple[bool, float, int]:
        share = finding.source.awake_alone_s(history) / history.watched_s
        return finding.wakes is not False, round(share, 2), len(finding.source.rows)

    findings = sorted(findings, key=weight, reverse=True)
    listed = sorted(findings[:MOST_SOURCES], key=lambda finding: not finding.is_avoidable)
    if not (rest := [finding.source.rows for finding in findings[MOST_SOURCES:]]):
        return listed
    others = _finding(history, Source(np.concatenate(rest)))
    return [*listed, others._replace(cause=Cause("request"), advice=None, wakes=True)]


def _all_ran_since_s(history: History, findings: list[Finding]) -> float:
    """A timer that began lately is priced by the days since, and at least by the last one."""
    began_s = [
        history.at_s[source.rows.min()] - 2 * source.every_s
        for source in (finding.source for finding in findings)
        if source.every_s
    ]
    return float(min(max(began_s, default=-np.inf), history.at_s[-1] - DAY_S))


def _shortened(history: History, first_s: float) -> tuple[History, int]:
    """With the number of rows that it lacks."""
    shorter = history.since(first_s)
    return (shorter, len(history.rows) - len(shorter.rows)) if shorter.watched_s else (history, 0)


def _as_json(finding: Finding, joules_per_day: float, order: int) -> dict[str, Any]:
    source, cause, advice, wakes, quiet_s, busy_s = finding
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
        "is_avoidable": finding.is_avoidable,
        "order": order,
        "joules_per_day": joules_per_day,
        "advice": advice and advice.text,
        "docs": advice and advice.docs,
    }
