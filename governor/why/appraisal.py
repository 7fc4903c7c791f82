"""A source is blamed and priced only as far as the evidence goes."""

from dataclasses import replace
from enum import StrEnum
from itertools import product
from typing import NamedTuple

import numpy as np

from governor.core.units import DAY_S, HOUR_S
from governor.history.uses import COMMAND, CPU, JOB, NETWORK, WAKE, Cause
from governor.why.advice import Advice, advice_for, serves_people
from governor.why.commands import did_wake
from governor.why.question import Question, Surroundings
from governor.why.source import SITTING_S, Source
from governor.why.sources import STREAMING_S, may_be_a_sitting
from governor.why.writeback import is_a_pace

FEWEST_OCCASIONS = 3
"""What has happened less often is not projected over a year."""
MOST_CULPRITS, MOST_OTHERS = 8, 4
FILM_S = 2.5 * HOUR_S
TOO_EARLY, STOPPED = "too early to price", "has stopped"
BY_EVIDENCE = {None: "not seen to wake the drive", False: "seen to leave the drive asleep"}
RESETS_TIMER = (
    "They may keep restarting the drive's own standby timer, so that it never runs out. "
    "That ends when governor controls the drive."
)


class Role(StrEnum):
    """Sources are listed in this order."""

    CULPRIT = "culprit"
    USE = "use"
    """People may be waiting for it."""
    BYSTANDER = "bystander"
    """Nothing is proven against it."""


class Appraisal(NamedTuple):
    source: Source
    cause: Cause
    role: Role
    advice: Advice | None
    wakes: bool | None
    unpriced: str | None = None
    """This says why it has no price, if it has none."""
    is_steady: bool = False
    """It is expected to go on as it has lately, and not as on the week's average."""
    has_ended: bool = False


def appraise(source: Source, question: Question) -> Appraisal:
    cause, wakes = source.cause, did_wake(source) if source.cause.access == COMMAND else True
    advice = _advice(source, wakes, question.surroundings)
    bystander = Appraisal(source, cause, Role.BYSTANDER, advice, wakes)
    if not wakes:
        has_ended = bool(source.every_s) and source.has_stopped
        return bystander._replace(unpriced=BY_EVIDENCE[wakes], has_ended=has_ended)
    is_chore = cause.access in (COMMAND, WAKE) or bool(advice and advice.is_chore)
    unblamed = bystander if is_chore else bystander._replace(role=Role.USE)
    culprit = bystander._replace(role=Role.USE if advice and advice.is_wanted else Role.CULPRIT)
    is_steady = _is_steady(source, is_chore)
    if source.has_stopped:
        if (is_steady or is_chore) and was_a_habit(source, question, is_chore=is_chore):
            return culprit._replace(has_ended=True)
        if is_chore and _has_recurred(source):
            return bystander._replace(unpriced=STOPPED)
    elif is_steady:
        return culprit._replace(is_steady=True)
    if not _has_recurred(source):
        return unblamed._replace(unpriced=TOO_EARLY)
    return culprit if is_chore and source.silences_s[-1] < 2 * DAY_S else unblamed


def was_a_habit(source: Source, question: Question, *, is_chore: bool = False) -> bool:
    """Return whether its end is news, and not that of a copy, a download or a film."""
    if any(source.habit.is_like(habit) for habit in question.blamed):
        return True
    if source.every_s and source.cause.who:
        return source.life_s >= HOUR_S
    return source.life_s >= (FILM_S if source.every_s or is_chore else DAY_S)


def in_order(appraisals: list[Appraisal]) -> list[Appraisal]:
    """Return the weightiest of each role, and the others as one."""
    listed = []
    for role, is_priced in product(Role, (True, False)):
        alike = [each for each in appraisals if (each.role, not each.unpriced) == (role, is_priced)]
        alike.sort(key=_weight, reverse=True)
        most = MOST_CULPRITS if role is Role.CULPRIT else MOST_OTHERS
        listed += alike if len(alike) <= most + 1 else [*alike[:most], _as_one(alike[most:])]
    return listed


def _is_steady(source: Source, is_chore: bool) -> bool:
    """Return whether it has last gone on in a way that no person would."""
    if source.every_s:
        return not may_be_a_sitting(source)
    if source.cause.access in (NETWORK, CPU, JOB):  # People may use a machine all day.
        return bool(source.occasions_s[-1] >= DAY_S)
    least_s = HOUR_S if is_chore else SITTING_S
    return bool(source.occasions_s[-1] >= least_s) and not serves_people(source.cause)


def _has_recurred(source: Source) -> bool:
    """In a young history one long occasion that still goes on is all that there is to go by."""
    fills_the_time = source.occasions_s[-1] >= max(HOUR_S, source.table.watched_s / 2)
    return len(source.occasions_s) >= FEWEST_OCCASIONS or (
        fills_the_time and not source.has_stopped
    )


def _weight(appraisal: Appraisal) -> tuple[float, float]:
    """Whatever hides the most of the rest comes first, and then whatever comes most often."""
    source, since_s = appraisal.source, 0.0
    if appraisal.is_steady:
        source = replace(source, rows=source.present_rows)
        since_s = source.table.clock_s[source.rows[0]]
    length_s = max(source.table.watched_s - since_s, 1e-3)
    return round(source.awake_alone_s / length_s, 2), len(source.own_rows) / length_s


def _as_one(appraisals: list[Appraisal]) -> Appraisal:
    first = appraisals[0]
    rows = np.unique(np.concatenate([each.source.rows for each in appraisals]))
    cause = Cause("request", who=f"{len(appraisals)} others", is_sure=True)
    return first._replace(
        source=Source(first.source.table, rows), cause=cause, advice=None, is_steady=False
    )


def _advice(source: Source, wakes: bool | None, surroundings: Surroundings) -> Advice | None:
    facts = {
        "wakes": wakes is True,
        "smartd spares": surroundings.smartd_spares,
        "flush pace": is_a_pace(source),
        "culprit": _is_steady(source, is_chore=False) and (source.every_s or 0) < SITTING_S,
        "young": source.life_s < FILM_S and (source.every_s or 0) < STREAMING_S,
    }
    true = {fact for fact, is_true in facts.items() if is_true}
    advice = None if wakes is False else advice_for(source.cause, source.every_s, true)
    own_timer_s = surroundings.own_timer_s or 0.0
    if source.cause.access == COMMAND and 0 < (source.every_s or 0) <= 1.03 * own_timer_s:
        return Advice(RESETS_TIMER) if advice is None else advice.followed_by(RESETS_TIMER)
    return advice
