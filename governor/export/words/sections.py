"""All that is told of one device is put into titled lists here, of a label and a text each."""

import math
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, TypeAlias

from governor.core.text import capital
from governor.core.units import DAY_S, show_counted, show_duration, show_kwh, show_roughly
from governor.export.service_view import Overview
from governor.export.snapshot import PlannedStep, Snapshot
from governor.export.words.baselines import NEVER, baseline_in_full, baseline_name
from governor.export.words.promise import promise_lines
from governor.export.words.situation import state_words
from governor.export.words.times import show_date, show_time
from governor.history.hours import last_day

Rows: TypeAlias = Iterator[tuple[str, str]]

MOST_WAKES = 7
SHORTEST_TOLD_S, SMALLEST_TOLD_JOULES = 60.0, 360.0
"""A share of less time says nothing, and nor does a smaller difference in an estimate."""


class Section(NamedTuple):
    topic: Literal["figures", "wakes", "jobs", "other jobs", "decisions"]
    title: str
    rows: list[tuple[str, str]]


def sections(s: Snapshot, overview: Overview) -> list[Section]:
    woke = "When it would have woken" if s.is_observed else "The last wakes"
    return [
        Section("figures", "So far", [*_host(s), *_rest(s), *_energy(s, overview), *_wear(s)]),
        Section("wakes", woke, [*_wakes(s)] or [("", "None yet.")]),
        *_jobs(s),
        Section("decisions", "How it decides", [*_decisions(s)]),
    ]


def _host(s: Snapshot) -> Rows:
    if s.host and s.host.used_by:
        yield "Used by", "; ".join(s.host.used_by)
    if s.host and (card := s.host.wake_address):
        yield "Wake it", f"with a magic packet for {card.mac}, sent to {card.broadcast}"


def _rest(s: Snapshot) -> Rows:
    if (rest := last_day(s.rest_by_hour, s.wall_s)).watched_s < SHORTEST_TOLD_S:
        return
    asleep = f"asleep {rest.share:.0%} of the last {show_roughly(rest.watched_s)}"
    asleep = f"would have been {asleep}" if s.is_observed else asleep
    why = f"; `governor why {s.name}` says who keeps it awake" if s.never_rests else ""
    yield "Rest", asleep + why


def _energy(s: Snapshot, overview: Overview) -> Rows:
    """A lifetime spans every baseline that there has been, so it is compared with none of them."""

    def difference(saved_joules: float) -> str:
        if abs(saved_joules) < SMALLEST_TOLD_JOULES:
            return "about as much as"
        amount = show_kwh(abs(saved_joules), overview.price_per_kwh, overview.currency)
        return f"{amount} {'more' if saved_joules < 0 else 'less'} than"

    if not s.lifetime["always_on"]:
        return
    used, total = "would have used" if s.is_observed else "used", s.days.total
    in_all = difference(s.lifetime["always_on"] - s.lifetime["governed"])
    yield "Energy", f"in all, it {used} {in_all} if it were always on"
    if (baseline := baseline_in_full(s.baseline)) != NEVER:
        against = difference(total.baseline_joules - total.joules)
        yield "", f"since {_start(s)}, {against} under {baseline}"


def _wear(s: Snapshot) -> Rows:
    total, baseline = s.days.total.without_asked(), baseline_name([s.baseline])
    since = f"{total.spin_ups:,.0f} since {_start(s)}"
    if baseline != NEVER:
        since += f", where {baseline} makes {total.baseline_spin_ups:,.0f}"
    parts = [f"{'would be ' if s.is_observed else ''}{s.spin_ups_today} today", since]
    if total.asked_spin_ups:
        parts.append(f"and {total.asked_spin_ups:,.0f} that you asked for")
    if s.lifetime["spin_ups"] > s.days.total.spin_ups:
        parts.append(f"{s.lifetime['spin_ups']:,.0f} in all")
    yield capital(s.wear), "; ".join(parts)
    if s.wait_s:
        yield "Wait", f"the last wake kept a request waiting for {show_duration(s.wait_s)}"


def _start(s: Snapshot) -> str:
    """Tell when the comparison began. Within a day, a date alone would clash with today's count."""
    show = show_time if s.wall_s - s.days.since_s < DAY_S else show_date
    return show(s.days.since_s, s.wall_s)


def _wakes(s: Snapshot) -> Rows:
    words = state_words(s)
    for at_s, state, cause in reversed(s.wakes[-MOST_WAKES:]):
        was = "" if state == s.profile.names[-1] else f", when it was {words.get(state, state)}"
        yield show_time(at_s, s.wall_s), f"{cause or 'cause not known'}{was}"


def _jobs(s: Snapshot) -> Iterator[Section]:
    if s.host is None:
        return
    woken, passed = list[tuple[str, str]](), dict[str, list[str]]()
    for name, at_s, why_not in s.host.jobs:
        if why_not:
            passed.setdefault(why_not, []).append(name)
        else:
            woken.append((show_time(at_s, s.wall_s) if at_s else "later", name))
    notes = [("", note) for note in (not woken and "No job is known.", s.host.jobs_note) if note]
    yield Section("jobs", "It would wake for" if s.is_observed else "It wakes for", woken + notes)
    for why, names in passed.items():
        title = f"It {'would sleep' if s.is_observed else 'sleeps'} through these ({why})"
        yield Section("other jobs", title, [("", ", ".join(names))])


def _decisions(s: Snapshot) -> Rows:
    yield from _outlook(s)
    yield from _plan(s)
    leader = max(s.weights, key=s.weights.__getitem__, default=None)
    led = f", led by {leader} ({s.weights[leader]:.0%})" if leader else ""
    yield "Policy", f"{s.policy}{led}; predictor {s.predictor}"
    if s.promise:
        yield from _under("Promise", promise_lines(s.promise, s.wear, s.lifetime["asked_spin_ups"]))
    yield from _under("Budget", _budgets(s))
    if periods := int(s.lifetime["periods"]):
        text, least_joules = f"{periods:,} seen", s.lifetime["optimal"]
        if least_joules:
            ratio = s.lifetime["governed"] / least_joules
            text += f", at {ratio:.2f} times the least energy that hindsight allows"
        yield "Pauses", text


def _outlook(s: Snapshot) -> Rows:
    if not (forecast := s.forecast) or forecast.chance is None:
        return
    pays = f"the {show_duration(forecast.pays_after_s)} in which a stop pays"
    yield "Outlook", f"{forecast.chance:.0%} that it stays unused for {pays}"
    low, high = (each and show_roughly(each) for each in forecast.likely_more_s)
    if low or high:
        yield "", f"likely {low or '0 s'} to {high} more" if high else f"likely over {low} more"


def _plan(s: Snapshot) -> Rows:
    """Its times count from the last use."""
    words = state_words(s)
    if s.running and (steps := [step for step in s.running.steps if step[0]]):
        taken = (f"{words.get(state, state)} after {show_duration(at_s)}" for at_s, state in steps)
        yield "Would be" if s.is_observed else "Done", ", ".join(taken)
    yield from _under("Plan", (_planned(step, words[step.state]) for step in s.plan))


def _planned(step: PlannedStep, word: str) -> str:
    held = f" (held back: {step.objection.detail})" if step.objection else ""
    if step.planned_s == math.inf:
        return f"not {word} in this pause{held}"
    return f"{word} after {show_duration(step.planned_s)} without use{held}"


def _budgets(s: Snapshot) -> Iterator[str]:
    words = state_words(s) | {s.profile.names[-1]: "put to sleep"}
    for state in s.profile.states:
        if (left := s.wear_left.get(state.name)) is not None:
            times = show_counted(int(max(left, 0)), "more times")
            limit = f"{state.max_entries_per_day:g} in any 24 hours"
            yield f"it may be {words[state.name]} {times}, of {limit}"


def _under(label: str, lines: Iterable[str]) -> Rows:
    for number, line in enumerate(lines):
        yield "" if number else label, line
