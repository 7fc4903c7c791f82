"""The kernel says in sysfs whether it can suspend, why that has failed, and what has woken it."""

import re
from pathlib import Path

from governor.system.attributes import read_attribute

LONGEST_ALARM_S = 24 * 3_600 - 300
"""Some clocks fail the suspend for an alarm a day ahead. A nightly job is within this."""

_SOURCES = {
    r"LNXPWRBN.*|PNP0C0C.*": "the power button",
    r"PNP0C0D.*": "the lid",
    r"alarmtimer.*|rtc.*|00:\d\d": "somebody else's alarm",
}
_FAILED_STEPS = {
    "freeze": "a process would not stop, as on a FUSE or network mount that hangs; "
    "`journalctl -k` names it"
}


def can_suspend(sys: Path) -> bool:
    return not {"mem", "freeze"}.isdisjoint(read_attribute(sys / "power/state").split())


def way_of_suspending(sys: Path) -> str:
    """A trial holds only for as long as this is the same."""
    chosen = re.search(r"\[(\w+)\]", read_attribute(sys / "power/mem_sleep"))
    firmware = (read_attribute(sys / "class/dmi/id" / f) for f in ("board_name", "bios_version"))
    return " ".join(filter(None, (chosen[1] if chosen else "mem", *firmware)))


def failures(sys: Path) -> str:
    return read_attribute(sys / "power/suspend_stats/fail")


def why_it_failed(sys: Path, failures_before: str) -> str:
    if failures(sys) == failures_before:
        return "systemd gave up before the kernel began; see `systemctl status suspend.target`"
    step, device, number = (
        read_attribute(sys / f"power/suspend_stats/last_failed_{part}")
        for part in ("step", "dev", "errno")
    )
    who = f"the device {device}" if device else "the kernel"
    return _FAILED_STEPS.get(step, f"{who} refused at the step `{step}`, with error {number}")


def wake_counts(sys: Path) -> dict[str, str]:
    return {
        read_attribute(folder / "name"): read_attribute(folder / "event_count")
        for folder in sys.glob("class/wakeup/*")
    }


def what_woke_it(sys: Path, counts_before: dict[str, str]) -> str | None:
    risen = [name for name, n in wake_counts(sys).items() if n != counts_before.get(name, n)]
    return ", ".join(sorted({_in_words(sys, name) for name in risen})) or None


def _in_words(sys: Path, source: str) -> str:
    for device in sys.glob("class/net/*/device"):
        if source in (device.resolve().name, (device / "firmware_node").resolve().name):
            return f"the network card {device.parent.name}"
    return next((words for known, words in _SOURCES.items() if re.fullmatch(known, source)), source)
