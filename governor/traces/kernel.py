"""In the kernel's own traces, blkparse and ftrace, the events pair up."""

import re
from array import array
from collections import OrderedDict
from operator import itemgetter

import numpy as np

from governor.traces.devices import one_device
from governor.traces.lines import TraceLines
from governor.traces.periods import Activity, check_count, elapsed_s, listed_trace
from governor.traces.trace import Trace

BLKPARSE_LINE = re.compile(
    r"^\s*(?P<device>\d+,\d+)\s+\d+\s+\d+\s+(?P<time>\d{1,10}\.\d+)\s+\d+"
    r"\s+(?P<action>[A-Za-z]{1,2})\s+(?P<flags>[A-Z]+)(?:\s+(?P<sector>\d+) \+ ?(?P<length>\d*))?"
)
_MAX_IN_FLIGHT = 65_536  # above any queue's depth: older requests were merged or lost

FTRACE_LINE = re.compile(r"^# tracer: |\[\d+\]\s+(?:\S+\s+)?\d+\.\d+:\s+[\w:]+:")
_CPU_IDLE = re.compile(
    r"\s(?P<time>\d{1,10}\.\d+):\s+(?:power:)?cpu_idle:\s+state=(?P<state>-?\d+)\s+cpu_id=(?P<cpu>\d+)"
    r"|^CPU:(?P<lossy_cpu>\d+) \[(?:LOST|(?:\d+ )?EVENTS DROPPED)"
)
_EXIT_STATES = ("4294967295", "-1")
_ENTRY, _EXIT, _LOSS = range(3)


def read_blkparse(source: TraceLines) -> Trace:
    """A request is work from its queueing (Q), through its dispatch (D), to its completion (C)."""
    events = source.matches(BLKPARSE_LINE, "lines that are not events, such as the summary")
    requests = (event for event in events if event["action"] in ("Q", "D", "C"))
    activity = Activity(source)
    in_flight_s: OrderedDict[str, float] = OrderedDict()
    for event in one_device(source, requests, itemgetter("device")):
        if _is_command(event):
            if event["action"] == "D":
                source.skip("pass-through commands, such as SMART polls, which are no work")
            continue
        now_s, action, sector = float(event["time"]), event["action"], event["sector"]
        sector = "flush" if "F" in event["flags"] and event["length"] in (None, "0") else sector
        since_s = in_flight_s.pop(sector, now_s)
        # Each stage adds its own span, so a lost completion cannot hide the periods after it.
        activity.add(now_s if action == "Q" else min(since_s, now_s), now_s)
        if sector and action != "C":
            in_flight_s[sector] = now_s
            if len(in_flight_s) > _MAX_IN_FLIGHT:
                in_flight_s.popitem(last=False)
    return activity.trace("blkparse")


def _is_command(event: re.Match[str]) -> bool:
    """A command is for no sector. A flush is for none either, but is work."""
    is_placed = event["sector"] not in (None, str(2**64 - 1)) and event["length"] != "0"
    is_empty = event["flags"] == "N" or (not is_placed and event["action"] != "Q")
    return is_empty and "F" not in event["flags"]


def read_ftrace(source: TraceLines) -> Trace:
    """A period runs from a CPU's entry into an idle state to the exit that directly follows."""
    events = source.matches(_CPU_IDLE, "lines that are not cpu_idle events")
    times_s, kinds = array("d"), array("b")
    for event in one_device(source, events, lambda event: event["cpu"] or event["lossy_cpu"]):
        if event["lossy_cpu"]:
            source.note("the kernel lost some events, so periods are missing")
            times_s.append(times_s[-1] if times_s else 0.0)
            kinds.append(_LOSS)
        else:
            times_s.append(float(event["time"]))
            kinds.append(_EXIT if event["state"] in _EXIT_STATES else _ENTRY)
        check_count(len(times_s) // 2)

    order = np.argsort(times_s, kind="stable")
    time_s, kind = np.asarray(times_s)[order], np.asarray(kinds)[order]
    entries = np.flatnonzero((kind[:-1] == _ENTRY) & (kind[1:] == _EXIT))
    if unpaired := np.count_nonzero(kind != _LOSS) - 2 * entries.size:
        source.note(f"skipped cpu_idle events that lack their entry or exit: {unpaired:,}")
    idle_s = elapsed_s(time_s[entries], time_s[entries + 1])
    return listed_trace(source, "ftrace cpu_idle", idle_s, time_s[entries])
