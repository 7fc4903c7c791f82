"""Some programs print at every tick, with work or without, so their times are no events."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_SAMPLERS = {
    "iostat": r"^Device:?\s+(tps|r/s|rrqm/s)|^avg-cpu:",
    "sar": r"^[\d: APM]+(DEV\s+)?tps\s|^# hostname;interval;",
    "hd-idle -d": r"\bspunDown=|^probing \w+: reads:",
    "hdparm -C": r"\s*drive state is:|\bactive/idle\b",
    "smartctl": r"^smartctl \d|Device is in [A-Z_ ]+ mode|Power mode (is|was):",
    "smartd": r"\bsmartd(\[\d+\])?: Device: ",
    "iotop": r"^[\d: ]*Total DISK READ",
    "vmstat or dstat": r"^procs -+memory|-dsk/\w+-",
    "zpool iostat": r"\s*capacity\s+operations\s+bandwidth",
    "/proc/diskstats": r"\s*\d+\s+\d+ [a-z][\w-]+( \d+){11}",
}


class Sampler(NamedTuple):
    program: str
    share: float
    """This share of the lines is known to be its own."""


def find_sampler(texts: Sequence[str]) -> Sampler | None:
    for program, pattern in _SAMPLERS.items():
        found = [match for text in texts if (match := re.search(pattern, text[:300]))]
        # A system log may quote such a line now and then.
        if any(match.start() == 0 for match in found) or 10 * len(found) > len(texts):
            return Sampler(program, len(found) / len(texts))
    return None
