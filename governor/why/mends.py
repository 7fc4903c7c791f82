"""When a culprit has stopped, `why` says so for a week, and what has come of it."""

import re
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from governor.core.rhythms.times import is_met
from governor.core.units import DAY_S, show_interval
from governor.history.hours import rest_between
from governor.history.mends import Mend
from governor.history.uses import CHANGE
from governor.system.clock import local_time
from governor.why.appraisal import Appraisal, Role
from governor.why.commands import waking_rows
from governor.why.question import Question
from governor.why.source import GONE_AFTER_TICKS, Source

TOLD_FOR_S = 7 * DAY_S
MOST_MENDS = 5
FEWEST_WAKES = 2
RARER = 2.0
"""What goes on has been mended only if it is at least so many times rarer."""
DOINGS = {"read": "read", "write": "wrote", "command": "sent commands", "wake": "woke it"}


def mends(question: Question, appraisals: Sequence[Appraisal], now_s: float) -> list[Mend]:
    """Return those that show in the uses and those from before that still hold, latest first."""
    going = [each for each in appraisals if each.wakes and not each.has_ended]
    found = [mend for each in appraisals if (mend := _mend(question, each, going))]
    kept: list[Mend] = []
    # Of two that are the same the older comes first, since it has seen more of the time before.
    for mend in sorted([*question.mends, *found], key=lambda mend: -round(mend.since_s)):
        is_back = any(_is_back(mend, each) for each in going)
        is_told = any(mend.habit.is_like(other.habit) for other in kept)
        if now_s < mend.until_s and not (is_back or is_told):
            kept.append(mend)
    return kept[:MOST_MENDS]


def as_json(
    mend: Mend, question: Question, listed: Sequence[Appraisal], now_s: float
) -> dict[str, Any]:
    since = _asleep_share(question, mend.since_s, now_s)
    is_still_seen = any(each.cause.who == mend.who and _came_after(each, mend) for each in listed)
    verb = "has been quiet" if mend.is_quiet else "has let the drive sleep"
    text = f"Mended: {_subject(mend, is_still_seen)} {verb} since {_moment(mend.since_s, now_s)}."
    if since is not None:
        asleep = "Asleep" if question.mode == "control" else "It would have been asleep"
        before = mend.asleep_share_before
        against = "" if before is None else f", against {before:.0%} before"
        text += f" {asleep} {since:.0%} since{against}."
    return mend._asdict() | {"asleep_share_since": since, "text": text}


def _mend(question: Question, appraisal: Appraisal, going: Sequence[Appraisal]) -> Mend | None:
    source, table = appraisal.source, appraisal.source.table
    if appraisal.wakes is False and len(wakes := waking_rows(source)) >= FEWEST_WAKES:
        is_quiet, since_s, known_after_s = False, float(table.at_s[wakes[-1]]), 0.0
    elif appraisal.has_ended and appraisal.role is Role.CULPRIT:
        if _may_go_on_unseen(source, question) or any(_takes_over(e.source, source) for e in going):
            return None
        is_quiet, since_s, known_after_s = True, source.last_s, source.patience_s
    else:
        return None
    began_s = float(table.at_s[source.present_rows[0]])
    before = _asleep_share(question, max(began_s, since_s - DAY_S), since_s)
    return Mend(*source.habit, is_quiet, since_s, since_s + known_after_s + TOLD_FOR_S, before)


def _may_go_on_unseen(source: Source, question: Question) -> bool:
    """A disk does not see what its group does while it sleeps, nor the second of two to come."""
    table = source.table
    is_of_group = table.where(lambda cause: cause is not None and cause.is_of_group)
    if is_of_group[source.own_rows[-GONE_AFTER_TICKS:]].all():
        return True
    if source.every_s is None:
        return question.tracing == "off" and source.cause.who is not None
    if table.has(CHANGE)[source.rows].any() or table.is_silent[source.rows].all():
        return False
    due_s = table.at_s[source.own_rows[-1]] + source.every_s * np.arange(1, GONE_AFTER_TICKS + 1)
    # Only a use at the same poll, or at the one before, hides another.
    others_s, poll_s = table.at_s[~table.is_silent], question.surroundings.poll_s
    return bool(is_met(others_s, due_s - poll_s / 2, poll_s).mean() > 0.8)


def _takes_over(other: Source, ended: Source) -> bool:
    """Return whether this may be the same, under another name or in another rhythm."""
    table, last = ended.table, ended.own_rows[-1]
    if other.habit.sends_commands != ended.habit.sends_commands:
        return False
    programs = [(each.cause.who or "").partition(" (")[0] for each in (other, ended)]
    began_later_s = table.clock_s[other.present_rows[0]] - table.clock_s[last]
    is_new = abs(began_later_s) < ended.patience_s
    is_akin = other.cause.who == ended.cause.who or programs[0] == programs[1] or "" in programs
    if not (is_akin and (is_new or (other.cause.who and other.cause.who == ended.cause.who))):
        return False
    uses_before = len(ended.own_rows) / max(float(ended.silences_s[:-1].sum()), 1.0)
    uses_since = (other.rows > last).sum() / max(float(ended.silences_s[-1]), 1.0)
    is_busy = table.busy_after_s[other.rows[other.rows > last]].sum() > ended.silences_s[-1]
    return bool(is_busy or uses_since * RARER > uses_before)


def _is_back(mend: Mend, appraisal: Appraisal) -> bool:
    habit = appraisal.source.habit
    if not _came_after(appraisal, mend) or habit.sends_commands != mend.habit.sends_commands:
        return False
    if mend.habit.is_like(habit):  # Under another name it must not have run all along.
        source = appraisal.source
        return habit.who == mend.who or source.table.at_s[source.present_rows[0]] > mend.since_s
    is_as_often = appraisal.is_steady and (habit.every_s or 0) < RARER * (mend.every_s or np.inf)
    return mend.who is not None and habit.who == mend.who and (is_as_often or not mend.is_quiet)


def _came_after(appraisal: Appraisal, mend: Mend) -> bool:
    return appraisal.source.last_s > mend.since_s + 1


def _asleep_share(question: Question, from_s: float, to_s: float) -> float | None:
    deepest = question.governing.profile.names[-1]
    rest = question.timeline.rest_between(from_s, to_s, deepest)
    rest = rest if rest.watched_s else rest_between(question.hours, from_s, to_s)
    return rest.share if rest.watched_s else None


def _subject(mend: Mend, is_still_seen: bool) -> str:
    every = f" every {show_interval(mend.every_s)}" if mend.every_s else ""
    if mend.who is None:
        return f"whatever {DOINGS.get(mend.access, 'used it')}{every}"
    # A unit that only repeats the program's name adds nothing.
    name = re.sub(r"^((.{3,}).*) \(\2d?\.service\)$", r"\1", mend.who)
    return f"what {name} did{every}" if is_still_seen and mend.is_quiet else name


def _moment(at_s: float, now_s: float) -> str:
    local = local_time(at_s)
    is_this_week = now_s - at_s < 6 * DAY_S
    return time.strftime("%A %H:%M" if is_this_week else f"{local.tm_mday} %B, %H:%M", local)
