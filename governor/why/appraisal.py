"""A source is blamed and priced only as far as the evidence goes."""

from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from governor.core.units import DAY_S, HOUR_S
from governor.history.uses import COMMAND, WAKE, Cause
from governor.why.advice import Advice, advice_for, serves_people
from governor.why.commands import did_wake
from governor.why.question import Surroundings
from governor.why.source import PAUSE_S, SITTING_S, Source
from governor.why.sources import may_be_a_sitting
from governor.why.writeback import is_a_pace

FEWEST_OCCASIONS = 3
"""What has happened less often is not projected over a year."""
MOST_PRICED, MOST_UNPRICED = 8, 5
TOO_EARLY = "too early to price"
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
    unpriced: str | None
    """This says why it has no price, if it has none."""
    is_steady: bool
    """It is expected to go on as it has lately, and not as on the week's average."""


def appraise(source: Source, surroundings: Surroundings) -> Appraisal:
    cause, wakes = source.cause, did_wake(source) if source.cause.access == COMMAND else True
    advice = _advice(source, wakes, surroundings)
    if not wakes:
        return Appraisal(source, cause, Role.BYSTANDER, advice, wakes, BY_EVIDENCE[wakes], False)
    is_chore = cause.access in (COMMAND, WAKE) or bool(advice and advice.is_chore)
    if source.every_s:
        is_steady = not may_be_a_sitting(source)
    else:
        least_s = HOUR_S if is_chore else SITTING_S
        is_steady = bool(source.occasions_s[-1] >= least_s) and not serves_people(cause)
    # In a young history one long occasion is all that there is to go by.
    fills_the_time = source.occasions_s.sum() >= max(HOUR_S, source.table.watched_s / 2)
    if not (is_steady or fills_the_time or len(source.occasions_s) >= FEWEST_OCCASIONS):
        role = Role.BYSTANDER if is_chore else Role.USE
        return Appraisal(source, cause, role, advice, wakes, TOO_EARLY, False)
    is_culprit = is_steady or (is_chore and source.silences_s[-1] < 2 * DAY_S)
    role = Role.CULPRIT if is_culprit else Role.BYSTANDER if is_chore else Role.USE
    return Appraisal(source, cause, role, advice, wakes, None, is_steady)


def in_order(appraisals: list[Appraisal]) -> list[Appraisal]:
    """Return the weightiest by their roles. Among culprits the first hides the most of the rest."""

    def weight(appraisal: Appraisal) -> tuple[bool, float, int]:
        source = appraisal.source
        if appraisal.is_steady:
            source = replace(source, rows=source.present_rows)
        since_s = source.table.clock_s[source.rows[0]] * appraisal.is_steady
        share = source.awake_alone_s / max(source.table.watched_s - since_s, 1e-3)
        often = len(source.own_rows) / max(source.table.watched_s - since_s, PAUSE_S)
        return appraisal.role is Role.CULPRIT, round(share, 2), round(often * DAY_S)

    appraisals = sorted(appraisals, key=weight, reverse=True)
    priced = _at_most(MOST_PRICED, [each for each in appraisals if not each.unpriced])
    unpriced = _at_most(MOST_UNPRICED, [each for each in appraisals if each.unpriced])
    return sorted([*priced, *unpriced], key=lambda each: list(Role).index(each.role))


def _at_most(count: int, appraisals: list[Appraisal]) -> list[Appraisal]:
    """The rest are listed as one, which has no name."""
    if len(appraisals) <= count + 1:
        return appraisals
    first, rest = appraisals[count], appraisals[count:]
    source = Source(first.source.table, np.unique(np.concatenate([a.source.rows for a in rest])))
    role, unpriced = (Role.BYSTANDER, TOO_EARLY) if first.unpriced else (Role.USE, None)
    others = Appraisal(source, Cause("request"), role, None, True, unpriced, False)
    return [*appraisals[:count], others]


def _advice(source: Source, wakes: bool | None, surroundings: Surroundings) -> Advice | None:
    facts = {
        "wakes": wakes is True,
        "smartd spares": surroundings.smartd_spares,
        "flush pace": is_a_pace(source),
    }
    true = {fact for fact, is_true in facts.items() if is_true}
    advice = None if wakes is False else advice_for(source.cause, source.every_s, true)
    own_timer_s = surroundings.own_timer_s or 0.0
    if source.cause.access == COMMAND and 0 < (source.every_s or 0) <= 1.03 * own_timer_s:
        return Advice(RESETS_TIMER) if advice is None else advice.followed_by(RESETS_TIMER)
    return advice
