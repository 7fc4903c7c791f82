"""These sentences say where a device is, why it is awake, and when it will sleep.

What an observed device does under governor is only supposed, so all of that is said with "would".
"""

import math

from governor.core.demands import HELD
from governor.core.period import Objection
from governor.core.reasons import Reason
from governor.core.units import show_duration, show_roughly
from governor.export.snapshot import NextStop, Snapshot
from governor.export.words.times import show_time
from governor.history.uses import ASKED, FLUSH, WOKEN_BY, Cause

DISK_WORDS = {"idle_b": "parked", "idle_c": "slowed down"}
USED = {
    "read": "read",
    "write": "written to",
    FLUSH: "written to",
    "read and write": "read and written to",
}


def state_words(s: Snapshot) -> dict[str, str]:
    """Return an owner's word for each state."""
    first, *middle, deepest = s.profile.names
    words = {name: DISK_WORDS.get(name, f"in {name}") for name in middle}
    return {first: "spinning" if s.is_disk else "awake", **words, deepest: "asleep"}


def now_in_words(s: Snapshot) -> str:
    if s.activity != "idle":
        return "in use" if s.activity == "busy" else "not seen"
    word = state_words(s)[s.state]
    return f"would be {word}" if s.is_observed else word


def trouble(s: Snapshot) -> str | None:
    """Return what the device's owner should look into."""
    if s.problem or not s.never_rests:
        return s.problem
    never = "would never rest" if s.is_observed else "never rests"
    return f"{never}; `governor why` says who keeps it awake"


def situation(s: Snapshot) -> str:
    """Tell the last use, and then what comes next and why."""
    if s.activity == "unknown":
        return f"It cannot be seen: {s.problem}."
    if s.activity == "busy":
        in_use = f"In use{_by(s.last_cause)}."
        return f"{in_use} {_coming(s, stop)}" if (stop := s.next_stop()) else in_use
    if s.running is None:
        return f"{now_in_words(s).capitalize()}."
    coming = _coming(s, stop) if (stop := s.next_stop()) else _asleep(s)
    return f"{_last_use(s, s.running.idle_s)} {coming}"


def stop_in_s(s: Snapshot) -> float | None:
    """Return the seconds until the next stop, if a time is named for it."""
    stop = s.next_stop()
    if stop is None or stop.in_s == math.inf or (stop.is_suspend and not s.is_disk):
        return None
    return stop.in_s


def _last_use(s: Snapshot, idle_s: float) -> str:
    cause = s.last_cause
    if cause is None:  # Before a restart or a resume, governor has seen nothing.
        return f"Watched since {show_time(s.wall_s - idle_s, s.wall_s)}, and not used in that time."
    if cause.is_of_group and s.state != s.profile.names[0]:
        return f"Not used in the last {show_roughly(max(idle_s, 1))}."
    used = USED.get(cause.access, "used")
    if cause.is_of_group:
        return f"Its array was last {used} {_ago(s.unused_s)}{_by(cause)}."
    if cause == ASKED:
        return f"Woken {_ago(idle_s)} at your request."
    if cause.who and cause.who.startswith(WOKEN_BY):
        return f"Woken {_ago(idle_s)} by{cause.who.removeprefix(WOKEN_BY)}."
    return f"Last {used} {_ago(idle_s)}{_by(cause)}."


def _ago(seconds: float) -> str:
    return f"{show_roughly(seconds)} ago" if seconds >= 1 else "just now"


def _by(cause: Cause | None) -> str:
    if cause is None or cause.who is None or cause.who.startswith(WOKEN_BY):
        return ""
    return f"{'' if cause.is_sure else ', probably'} by {cause.who}"


def _asleep(s: Snapshot) -> str:
    asleep = "Would be asleep" if s.is_observed else "Asleep"
    # A period that began asleep, as after a restart, does not know since when.
    if not (s.running and s.running.steps and (after_s := s.running.steps[-1][0])):
        return f"{asleep}."
    return f"{asleep} since {show_time(s.running.start_s + after_s, s.wall_s)}."


def _coming(s: Snapshot, stop: NextStop) -> str:
    goes, stays = ("Would go", "Would stay") if s.is_observed else ("Goes", "Stays")
    if stop.objection:
        return _kept_awake(s, stop, stop.objection)
    if stop.short_pauses_s:
        usual, needed = (show_duration(round(each) or 1) for each in stop.short_pauses_s)
        none = f"none of its last pauses was over {usual}"
        return f"{goes} to sleep after {needed} without use, but {none}."
    if stop.in_s == math.inf:
        return f"{stays} {state_words(s)[s.state]}: its policy plans no stop before the next use."
    when = f"at {show_time(s.wall_s + stop.in_s, s.wall_s)}, in {show_roughly(stop.in_s)}"
    when = when if stop.in_s >= 1 else "now"
    if stop.is_suspend and s.is_disk:
        return f"{goes} to sleep with the machine {when}, unless that is used first."
    if stop.is_suspend:
        return f"{stays} {state_words(s)[s.state]}, since the machine suspends first."
    unless = "unless it is used first" + (" or your veto objects" if s.has_veto else "")
    return f"{goes} to sleep {when}, {unless}."


def _kept_awake(s: Snapshot, stop: NextStop, objection: Objection) -> str:
    reason, detail = objection.reason, objection.detail.rstrip(".")
    if reason == Reason.BACKOFF:
        again = show_time(s.wall_s + stop.held_s, s.wall_s)
        return f"The last stop failed: {detail}. It is tried again at {again}."
    if reason == Reason.UNCONFIRMED:
        return f"It may be asleep: {detail}."
    until = ""
    if stop.in_s < math.inf:
        until = f" until {show_time(s.wall_s + stop.in_s, s.wall_s)}"
        until += " at the latest" if reason == Reason.GROUP else ""
    elif objection.runs_out and 0 < stop.held_s < math.inf:
        until = f" until {show_time(s.wall_s + stop.held_s, s.wall_s)} at least"
    kept = "Would be kept awake" if s.is_observed else "Kept awake"
    return f"{kept} at your request{until}." if detail == HELD else f"{kept}{until}: {detail}."
