"""These sentences say how a device stands against the promise of `auto:T`."""

from collections.abc import Iterator

from governor.core.promise import TRIFLE_JOULES
from governor.core.reasons import Reason
from governor.core.units import show_counted, show_duration, show_kwh
from governor.export.snapshot import PromiseBalance

EXCESS_WORDS: dict[str, str] = {
    Reason.WEAR_BUDGET: "the wear budget",
    Reason.FLOOR: "the shortest wait, `not_before_s`",
    Reason.HOURS: "`keep_awake`",
    Reason.SWITCH: "the keep-awake switch",
    Reason.HOLD: "`governor hold`",
    Reason.VETO: "the veto",
    Reason.SELF_TEST: "a self-test",
    Reason.BOOTED: "the time after a boot",
    Reason.JOB: "staying up for a job",
    Reason.WORK: "waiting for work to end",
    Reason.CANNOT_SUSPEND: "a suspend that is not yet trusted",
    Reason.WAKE_ON_LAN: "Wake-on-LAN being off",
    Reason.USELESS_WAKES: "the pause after useless wakes",
    Reason.NOTICE: "the notice before a suspend",
    Reason.DISK_WEAR: "a disk's wear budget",
    Reason.GROUP: "waking with its array",
    Reason.SLEEP: "`governor sleep`",
    Reason.WOKEN: "the pause after a wake without I/O",
    Reason.SLOW_COMMAND: "the time that commands take",
    Reason.BACKOFF: "stops that have failed",
    Reason.CANNOT_COMMAND: "commands that could not be sent",
    "earlier": "an earlier policy or release",
}


def excess_in_words(reason: str) -> str:
    return EXCESS_WORDS.get(reason, f"the guard `{reason}`")


def not_kept(promise: PromiseBalance) -> str | None:
    return " and ".join(map(excess_in_words, promise.broken_by)) or None


def promise_lines(promise: PromiseBalance, wear: str, asked: float) -> Iterator[str]:
    spare = f"{show_counted(round(promise.spin_ups), wear)} and {show_kwh(promise.joules)} to spare"
    timeout = f"a timeout of {show_duration(promise.timeout_s)}"
    if why := not_kept(promise):
        yield f"not kept against {timeout}, because of {why}"
        yield f"the policy itself has {spare}"
    else:
        yield f"no worse than {timeout}, with {spare}"
    if not promise.can_stop_early:
        yield "that is too little for an early stop, so it acts much as that timeout does"
    if promise.wakes_with_group is False:
        yield "it sleeps on while its array is used, since it could not pay for a wake in vain"
    for reason, count in promise.excess_spin_ups.items():
        yield f"but {excess_in_words(reason)} has cost {show_counted(count, wear)} more than that"
    for reason, joules in promise.excess_joules.items():
        if reason != Reason.SLOW_COMMAND or joules >= TRIFLE_JOULES:
            yield f"but {excess_in_words(reason)} has cost {show_kwh(joules)} more than that"
    if asked:
        yield f"that leaves out {show_counted(asked, wear)} that you asked for"
