"""What only a host has is made ready here for `status`, the metrics and Home Assistant."""

from typing import Any

from governor.core.reasons import SHORT_WAITS
from governor.export.snapshot import Snapshot
from governor.export.words.times import show_time

ANNOUNCED_S = 300.0
"""A suspend counts as planned from so long before, so that Prometheus has seen it coming."""


def host_status(s: Snapshot) -> dict[str, Any] | None:
    if (host := s.host) is None:
        return None
    return {
        "has_typical_watts": host.has_typical_watts,
        "used_by": host.used_by,
        "back_s": host.back_s,
        "jobs": [job._asdict() for job in host.jobs],
        "jobs_note": host.jobs_note,
        "wake_address": host.wake_address and host.wake_address._asdict(),
    }


def sleep_in_words(s: Snapshot) -> str:
    if not (s.host and s.host.is_suspending):
        return "awake"
    return f"asleep until {show_time(s.host.back_s, s.wall_s)}" if s.host.back_s else "asleep"


def planned_until_s(s: Snapshot) -> float:
    """Return when a suspend that is about to begin will end at the latest, or 0."""
    if not (s.host and s.host.back_s):
        return 0.0
    if s.host.is_suspending:
        return s.host.back_s
    # This goes by the plan and not by `next_stop`, since a hold may be lifted at the last moment.
    is_near = s.next_step is not None and s.next_step[1] <= ANNOUNCED_S
    is_held = any(p.objection and p.objection.reason not in SHORT_WAITS for p in s.plan)
    return s.host.back_s if is_near and not is_held else 0.0
