"""A step is held back, or a promise exceeded, for one of these reasons. Metrics use their text."""

from enum import StrEnum


class Reason(StrEnum):
    WEAR_BUDGET = "wear_budget"
    PROMISE = "promise"
    FLOOR = "not_before"
    HOURS = "keep_awake"
    SWITCH = "switch"
    HOLD = "hold"
    VETO = "veto"
    BACKOFF = "backoff"
    STORE = "store"
    WOKEN = "woken"
    UNCONFIRMED = "unconfirmed"

    GROUP = "group"
    SELF_TEST = "self_test"
    STATE_UNKNOWN = "state_unknown"
    RESTLESS = "restless"
    UNSAFE = "unsafe"
    CANNOT_COMMAND = "cannot_command"

    CANNOT_SUSPEND = "cannot_suspend"
    BOOTED = "booted"
    WAKE_ON_LAN = "wake_on_lan"
    JOB = "job"
    WORK = "work"
    CALLED_OFF = "called_off"
    USELESS_WAKES = "useless_wakes"
    DISK_WEAR = "disk_wear"
    NOTICE = "notice"

    NO_READING = "no_reading"

    # These two can cost more than was promised, but hold nothing back.
    SLEEP = "sleep"
    SLOW_COMMAND = "slow_command"


PLANNED_FOR = (Reason.FLOOR, Reason.PROMISE)
"""These are as good as part of the plan, so an owner is not told of them as of a hindrance."""
SHORT_WAITS = (*PLANNED_FOR, Reason.WORK, Reason.CALLED_OFF, Reason.NOTICE)
"""A step that waits for one of these is still on its way."""

_OF_ANY_DEVICE = (
    *(Reason.WEAR_BUDGET, Reason.PROMISE, Reason.FLOOR, Reason.HOURS, Reason.SWITCH, Reason.HOLD),
    *(Reason.VETO, Reason.BACKOFF, Reason.STORE, Reason.WOKEN, Reason.UNCONFIRMED),
)
_OF_ONE_KIND = {
    "disk": (
        *(Reason.GROUP, Reason.SELF_TEST, Reason.STATE_UNKNOWN, Reason.RESTLESS, Reason.UNSAFE),
        Reason.CANNOT_COMMAND,
    ),
    "host": (
        *(Reason.CANNOT_SUSPEND, Reason.BOOTED, Reason.WAKE_ON_LAN, Reason.JOB, Reason.WORK),
        *(Reason.CALLED_OFF, Reason.USELESS_WAKES, Reason.DISK_WEAR, Reason.NOTICE),
        Reason.CANNOT_COMMAND,
    ),
    "mqtt": (Reason.NO_READING,),
}


def guard_reasons(kind: str) -> tuple[Reason, ...]:
    """Return all that a guard can give for a device of this kind."""
    return _OF_ANY_DEVICE + _OF_ONE_KIND.get(kind, ())
