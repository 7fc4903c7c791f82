"""In a log of a disk's stops and starts, a period is a stop and the timeout before it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from governor.core.errors import InputError
from governor.traces.decimals import parse_length_s, parse_number
from governor.traces.devices import one_device
from governor.traces.lines import TraceLines
from governor.traces.periods import check_count, listed_trace
from governor.traces.timestamps import parse_date_s
from governor.traces.trace import Trace

DISK = r"/dev/[\w/:.+\\-]*\w|(?:sd|x?vd|hd)[a-z]{1,2}|(?:a?da|md|dm-|loop|mmcblk)\d+|nvme\d+n\d+"
HD_IDLE_LINE = re.compile(
    r"date: (?P<date>[\d-]+), time: (?P<time>[\d:]+), disk: (?P<disk>[^,]{1,255}), "
    r"running: (?P<running>[^,]{1,30}), stopped: (?P<stopped>\S+)"
)
# Unraid logs no start, but reads a disk's SMART data as soon as it has spun up.
_VERB = r"(?:spin(?:ning)?|spun)[ _-]?(?:down|up)|read SMART|(?:stopp|start)ing disk"
_PART_OR_LINK = r"sd[a-z]{1,2}\d+|(?:ata|usb|scsi|wwn)-[\w:.-]*\w"
STOP_OR_START = re.compile(
    rf"(?<![\w/])(?:(?P<disk>{DISK}|{_PART_OR_LINK})[]:]? (?P<verb>{_VERB})"
    rf"|(?P<verb_first>{_VERB}):? (?:disk )?(?P<disk_last>{DISK}|\d+$))(?![\w/])",
    re.IGNORECASE,
)
_WORTH_A_LOOK = re.compile(r"[sS]p[iu]n|SPIN|SMART|ing disk|Linux version|defaultIdle")
_TOLD = re.compile(r"(?:default|\bname=(\w*),(?: givenName=([^,]*),)?[^}]*?\b)[iI]dle=(\d{1,9})")
_USUAL_TIMEOUT_S = 600.0  # hd-idle's own default
_TELLING_RUNS = 3


class Stop(NamedTuple):
    line: int
    disk: str
    until_s: float
    stopped_s: float
    ran_s: float | None
    """The disk ran for so long before the stop."""
    told_s: float | None = None
    """This is the timeout, if the log has told it."""


class Stops:
    """It collects the stops from a log that may be about much else."""

    def __init__(self, source: TraceLines) -> None:
        self._source, self._lines = source, 0
        self._events: list[tuple[float, int, str, str]] = []
        self._told: dict[int, dict[str, float]] = {}
        """hd-idle's timeouts are kept by the line of each of its starts."""
        self._has_spin_down = False

    @property
    def are_the_point(self) -> bool:
        """The kernel logs a stop at each suspend, so one or two of those prove nothing."""
        kinds = Counter(kind for *_, kind in self._events)
        is_dense = 3 * (kinds["stop"] + kinds["start"]) > self._lines
        return self._has_spin_down or is_dense or kinds["stop"] >= _TELLING_RUNS

    @property
    def are_no_work(self) -> bool:
        """A start is work, and a rare stop changes little. Many stops spoil the gaps."""
        return 3 * sum(kind == "stop" for *_, kind in self._events) >= self._lines > 0

    @property
    def have_both_kinds(self) -> bool:
        return {"stop", "start"} <= {kind for *_, kind in self._events}

    def take(self, time_s: float, cells: Sequence[str]) -> None:
        self._lines += 1
        if not _WORTH_A_LOOK.search(text := " ".join(cells)):
            return
        if found := STOP_OR_START.search(text):
            verb = (found["verb"] or found["verb_first"]).lower()
            disk = (found["disk"] or found["disk_last"]).removeprefix("/dev/")
            kind = "stop" if verb.endswith("down") or verb.startswith("stop") else "start"
            self._has_spin_down |= verb.endswith("down")
            if "ignoring prior" not in text:  # hd-idle -I says so when it repeats a stop
                self._events.append((time_s, self._source.line, disk, kind))
        elif "Linux version" in text:
            self._events.append((time_s, self._source.line, "", "boot"))
        elif timeouts_s := _told_timeouts_s(text):
            self._told[self._source.line] = timeouts_s
            self._events.append((time_s, self._source.line, "", "told"))
        check_count(len(self._events) // 2)

    def trace(self) -> Trace:
        if not self.have_both_kinds:
            has_stop = any(kind == "stop" for *_, kind in self._events)
            what = "stops but no starts" if has_stop else "starts but no stops"
            raise InputError(f"has {what}; to read each line as work, give --events")
        return _trace(self._source, "log of stops and starts", self._paired())

    def _paired(self) -> Iterator[Stop]:
        stopped: dict[str, float] = {}
        started: dict[str, float] = {}
        self._events.sort()
        told = next((self._told[line] for _, line, _, kind in self._events if kind == "told"), {})
        for time_s, line, disk, kind in self._events:
            if (kind == "stop" and disk in stopped) or (kind == "boot" and stopped):
                self._source.note("some stops have no start after them, and were left out")
            if kind == "boot":
                stopped, started = {}, {}
            elif kind == "told":
                told = self._told[line]
            elif kind == "stop":
                stopped[disk] = time_s
            elif (since_s := stopped.pop(disk, None)) is not None:
                ran_s = since_s - started[disk] if disk in started else None
                started[disk] = time_s
                yield Stop(
                    line, disk, time_s, time_s - since_s, ran_s, told.get(disk, told.get(""))
                )


def _told_timeouts_s(text: str) -> dict[str, float]:
    """Return the timeouts under each of a disk's names, and under "" for all other disks."""
    return {
        name.removeprefix("/dev/"): float(seconds)
        for kernel_name, given_name, seconds in _TOLD.findall(text)
        for name in (kernel_name or given_name, given_name or kernel_name)
    }


def read_hd_idle(source: TraceLines) -> Trace:
    """hd-idle's own log has a line for each start."""

    def stop_in(line: re.Match[str]) -> Stop:
        until_s = parse_date_s(f"{line['date']} {line['time']}")
        stopped_s = parse_length_s(line["stopped"], "point")
        ran_s = parse_number(line["running"], "point")
        return Stop(source.line, line["disk"], until_s, stopped_s, ran_s)

    lines = source.matches(HD_IDLE_LINE, "lines that are not spin-ups")
    return _trace(source, "hd-idle log", map(stop_in, lines))


def _trace(source: TraceLines, format: str, all_stops: Iterable[Stop]) -> Trace:
    def disk_of(stop: Stop) -> str:
        source.line = stop.line
        return stop.disk

    stops = []
    for stop in one_device(source, all_stops, disk_of):
        stops.append(stop)
        check_count(len(stops))
    source.line = 0
    source.note(
        "such a log has only the periods that outlasted the timeout; the short ones are missing, "
        "which flatters policies that sleep early"
    )
    runs_s: dict[float | None, list[float]] = defaultdict(list)
    for stop in stops:
        runs_s[stop.told_s] += [] if stop.ran_s is None else [stop.ran_s]
    timeouts_s = {told: _timeout_s(source, sorted(runs), told) for told, runs in runs_s.items()}
    idle_s = [timeouts_s[stop.told_s] + stop.stopped_s for stop in stops]
    start_s = [stop.until_s - length_s for stop, length_s in zip(stops, idle_s, strict=True)]
    return listed_trace(source, format, idle_s, start_s)


def _timeout_s(source: TraceLines, runs_s: list[float], told_s: float | None) -> float:
    """No run is shorter than the timeout, and one that a single read began lasts just as long."""
    timeout_s, shortest_s = source.options.hd_idle_timeout_s, runs_s[0] if runs_s else None
    timeout_s = (told_s or None) if timeout_s is None else timeout_s
    if timeout_s is None and shortest_s and not 1 <= shortest_s / _USUAL_TIMEOUT_S < 1.2:
        if len(runs_s) >= _TELLING_RUNS and runs_s[_TELLING_RUNS - 1] <= 1.01 * shortest_s:
            timeout_s = shortest_s // 60 * 60 or shortest_s
        source.note(f"the disk's shortest run was {shortest_s:g} s, so check the timeout")
    timeout_s = _USUAL_TIMEOUT_S if timeout_s is None else timeout_s
    source.note(f"the timeout is taken to be {timeout_s:g} s (--hd-idle-timeout)")
    if shortest_s is not None and shortest_s < timeout_s:
        source.note(f"the disk once stopped after {shortest_s:g} s, so that looks too long")
    return timeout_s
