"""A cron schedule gives the next run, in the machine's time zone and across a change of clocks."""

import os
import re
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

AT_BOOT = "@reboot"
_NAMED = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_FIELD_RANGES = ((0, 59), (0, 23), (1, 31), (1, 12), (0, 7))


def cron_schedule(text: str) -> str:
    """Return a time of day, or a schedule, as cron's five fields. Raise `ValueError` otherwise."""
    schedule = _NAMED.get(text.strip().lower(), " ".join(text.split()))
    if time_of_day := re.fullmatch(r"(\d\d?):(\d\d)", schedule):
        schedule = f"{int(time_of_day[2])} {int(time_of_day[1])} * * *"
    with suppress(CronSimError):
        if len(schedule.split()) == len(_FIELD_RANGES):
            CronSim(schedule := _in_plain_ranges(schedule), datetime.now(UTC))
            return schedule
    raise ValueError(f"{text!r:.60} is no time; write it like '04:30', or as cron's five fields")


def _in_plain_ranges(schedule: str) -> str:
    """cronie draws one time from `0~30`, so all of them are kept. Its weeks may end on Sunday."""
    fields = []
    for field, (low, high) in zip(schedule.split(), _FIELD_RANGES, strict=True):
        from_low = re.sub(r"(?<!\w)~", f"{low}~", field)
        fields.append(re.sub(r"~(?!\w)", f"~{high}", from_low).replace("~", "-"))
    fields[-1] = re.sub(r"(?i)\b(?!sun|0)(\w+)-(sun|0)\b", r"\1-7", fields[-1])
    return " ".join(fields)


def next_run_s(schedule: str, after_s: float, zone: tzinfo) -> float | None:
    """Return a Unix time, or None for a day that never comes."""
    run = next(CronSim(schedule, datetime.fromtimestamp(after_s, zone)), None)
    return run.timestamp() if run else None


def named_zone(name: str | None) -> tzinfo | None:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name) if name else None
    return None


def machine_zone(root: Path) -> tzinfo:
    if zone := named_zone(os.environ.get("TZ", "").removeprefix(":")):
        return zone
    with suppress(ValueError, OSError), (root / "etc/localtime").open("rb") as file:
        return ZoneInfo.from_file(file)
    return UTC
