"""When a culprit has stopped, `why` says so for a week, and what has come of it."""

import re
import time
from collections.abc import Sequence
from typing import Any

from governor.core.rhythms import is_alike
from governor.core.units import DAY_S, show_interval
from governor.history.hours import rest_between
from governor.history.mends import Mend
from governor.history.uses import COMMAND
from governor.why.appraisal import Appraisal, Role
from governor.why.commands import waking_rows
from governor.why.question import Question
from governor.why.source import Source

TOLD_FOR_S = 7 * DAY_S
MOST_MENDS = 5
FEWEST_USES = 20
"""With no rhythm it takes so many to tell a habit that has ended from a task that is done."""
FEWEST_WAKES = 2
DOINGS = {"read": "read", "write": "wrote", "command": "sent commands", "wake": "woke it"}


def has_ended(appraisal: Appraisal) -> bool:
    """Return whether it is no longer to be listed."""
    source = appraisal.source
    is_a_habit = appraisal.role is Role.CULPRIT and len(source.own_rows) >= FEWEST_USES
    return source.has_stopped and (bool(source.every_s) or is_a_habit)


def mends(question: Question, appraisals: Sequence[Appraisal], now_s: float) -> list[Mend]:
    """Return those that show in the uses and those from before that still hold, latest first."""
    going = [each for each in appraisals if each.wakes and not has_ended(each)]
    found = [mend for each in appraisals if (mend := _mend(question, each, going))]
    kept: list[Mend] = []
    # What was found first has seen more of the time before.
    for mend in sorted([*question.mends, *found], key=lambda mend: -round(mend.since_s)):
        is_back = any(_is_of(mend, *_marks(each)) and _came_after(each, mend) for each in going)
        is_told = any(_is_of(mend, *other[:3]) for other in kept)
        if now_s < mend.until_s and not (is_back or is_told):
            kept.append(mend)
    return kept[:MOST_MENDS]


def as_json(
    mend: Mend, question: Question, appraisals: Sequence[Appraisal], now_s: float
) -> dict[str, Any]:
    since = _asleep_share(question, mend.since_s, now_s)
    is_still_seen = any(
        each.cause.who == mend.who and _came_after(each, mend) for each in appraisals
    )
    verb = "has been quiet" if mend.is_quiet else "has let the drive sleep"
    text = f"Mended: {_subject(mend, is_still_seen)} {verb} since {_moment(mend.since_s, now_s)}."
    if since is not None:
        asleep = "Asleep" if question.mode == "control" else "It would have been asleep"
        before = mend.asleep_share_before
        against = "" if before is None else f", against {before:.0%} before"
        text += f" {asleep} {since:.0%} since{against}."
    return mend._asdict() | {"asleep_share_since": since, "text": text}


def _mend(question: Question, appraisal: Appraisal, going: Sequence[Appraisal]) -> Mend | None:
    source, wakes_s = appraisal.source, appraisal.source.table.at_s[waking_rows(appraisal.source)]
    if appraisal.wakes is False and len(wakes_s) >= FEWEST_WAKES:
        is_quiet, since_s, sure_s = False, float(wakes_s[-1]), 0.0
    elif has_ended(appraisal) and appraisal.role is Role.CULPRIT:
        if not source.every_s and _may_be_renamed(question, appraisal, going):
            return None
        is_quiet, since_s, sure_s = True, source.last_s, source.patience_s
    else:
        return None
    began_s = float(source.table.at_s[source.present_rows[0]])
    day_s = max(DAY_S, source.every_s or 0)
    before = _asleep_share(question, max(began_s, since_s - day_s), since_s)
    return Mend(*_marks(appraisal), is_quiet, since_s, since_s + sure_s + TOLD_FOR_S, before)


def _may_be_renamed(question: Question, appraisal: Appraisal, going: Sequence[Appraisal]) -> bool:
    """Return whether it may go on under another name, or with none. A timer's rhythm would tell."""
    source = appraisal.source

    def takes_over(other: Source) -> bool:
        names = [(each.cause.who or "").partition(" (")[0] for each in (source, other)]
        is_akin = names[0] == names[1] or "" in names
        return is_akin and (other.rows > source.rows[-1]).sum() >= FEWEST_USES

    is_untraced = question.tracing == "off" and appraisal.cause.who is not None
    return is_untraced or any(takes_over(each.source) for each in going if each.is_steady)


def _marks(appraisal: Appraisal) -> tuple[str | None, str, float | None]:
    return appraisal.cause.who, appraisal.cause.access, appraisal.source.every_s


def _is_of(mend: Mend, who: str | None, access: str, every_s: float | None) -> bool:
    if (mend.access == COMMAND) != (access == COMMAND):
        return False
    if mend.every_s and every_s and mend.is_quiet:
        is_same_name = who == mend.who or None in (who, mend.who)
        return is_same_name and is_alike(mend.every_s, every_s)
    return who == mend.who and not (mend.every_s and mend.is_quiet)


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
    local = time.localtime(at_s % 2**40)
    is_this_week = now_s - at_s < 6 * DAY_S
    return time.strftime("%A %H:%M" if is_this_week else f"{local.tm_mday} %B, %H:%M", local)
