"""A text log gives a time in each line, and may give a state."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from governor.core.errors import InputError
from governor.core.units import DAY_S
from governor.traces.devices import note_no_devices
from governor.traces.header import UNITS
from governor.traces.lines import TraceLines, unknown_format
from governor.traces.meaning import Timed, read_timed
from governor.traces.periods import Activity
from governor.traces.state_column import are_states
from governor.traces.stops import DISK, STOP_OR_START
from governor.traces.timestamps import (
    MOMENT,
    MONTH,
    ZONE_NAME,
    Parse,
    count_parser,
    date_parsers,
    epoch_scale,
    month_number,
    parse_date_s,
)
from governor.traces.trace import Trace

WEB_REQUEST = re.compile(r'\s\[(?P<time>\d\d/\w{3}/\d{4}:[^\]]{8,30})\]\s+(?:\S+\s+)?"')

_CLOCK = r"[0-2]?\d:[0-5]\d:[0-6]\d(?:[.,]\d+)?(?: [AP]M\b)?"
_YEARLESS = re.compile(
    rf"\b(?:(?P<month>{MONTH}) +(?P<day>[0-3]?\d)|(?P<day_first>[0-3]?\d) (?P<month_last>{MONTH}))"
    rf" (?P<clock>{_CLOCK})"
    rf"(?:(?:(?P<zone> {ZONE_NAME})| [A-Z]{{3,5}})? (?P<year>20\d\d)\b(?![-/.:]))?",
    re.IGNORECASE,
)
_FOREIGN_MONTH = re.compile(rf"[^\W\d]{{3,5}}\.? +[0-3]?\d {_CLOCK} ")
_BEFORE_CLOCK = r'^(?:\W?|[\w.-]+ +\| \W?|\{.*?"time\w*": ?")'
"""Only a line's start, Compose's prefix or a JSON key may lead it, and no foreign date."""
_UNIX = r"[1-4]\d{9}(?:\d{3}){0,3}(?:\.\d+)?"
_BEFORE_UNIX = r"(?:^\W?|\b(?:ts|time|timestamp)=\W?|audit\()"
_TITLE = re.compile(
    r"\s*(?:(?:TIME\(|START)(?P<unit>s|ms|us|ns)\)?|TIME(?:STAMP)?)\s(?=.*\bCOMM\b|.*\bDISK\b)"
    r"(?P<disk>.*\b(?:DISK|DEV|DEVICE)\b)?"
)
_DISK = re.compile(rf"\s({DISK}|\d+,\d+)\s")
_UNTITLED_BIOSNOOP = re.compile(rf"\d+\.\d{{6}} .*\s(?:{DISK})\s+[RW]\s+\d+\s+\d+\s")
_NO_SECTOR = re.compile(rf"\s({2**64 - 1}|[RW]\s+0\s+0|smartctl|smartd|hdparm|hddtemp|hd-idle)\s")
_STATE = re.compile(
    r"(?P<who>[^{]{0,200}?)(?:"
    r"(?:\{.*?)?\b(?:state|power|watts|value)\"?\s*[=:]\s*\"?(?P<named>[\w.+-]+).*"
    r"|\s(?:from \w+ to )?(?P<word>on|off)(?:\s.*)?"
    r"|[\s,;:|\"](?P<last>[a-z]+(?:/idle)?|\d+\.\d+|[\d.]+ ?W)\W*)",
    re.IGNORECASE,
)
_METER = re.compile(r"(.*(?:power|watts))\s+(\d+)\s*", re.IGNORECASE)
_ENDS_IN_NUMBER = re.compile(r"(.*)\s(\d+)\s*")
"""Many an event does, so it is a reading only where a threshold is given."""
_JOURNAL_FIELD = re.compile(r"\s+MESSAGE=")  # in its verbose form, far from its time
_ASIDES = ("#", "-- ", "```")
_MOST_STRAYS = 3
_OUT_OF_ORDER_S = 60.0
"""A line may be written this late. Further back, the clock has begun again."""


class Spelling(NamedTuple):
    pattern: re.Pattern[str]
    parsers: Callable[[TraceLines, str], Sequence[Parse]]
    """This gives the ways to read the file's times, from the first of them."""


def read_log(source: TraceLines) -> Trace | None:
    """Return None if the file's first lines bear no time that is known here."""
    texts = [text for _, text in source.head if not text.startswith(_ASIDES)]
    titles = ["TIME(s) DISK"] if any(map(_UNTITLED_BIOSNOOP.match, texts)) else texts
    title, is_web = next(filter(None, map(_TITLE.match, titles)), None), _is_access_log(texts)
    spellings = [Spelling(WEB_REQUEST, date_parsers)] if is_web else _spellings(title)
    candidates = [(list(filter(None, map(s.pattern.search, texts))), s) for s in spellings]
    # Its own time comes before any that a line's message may quote.
    first, spelling = max(
        candidates, key=lambda c: (len(c[0]), -sum(m.start("time") for m in c[0]))
    )
    if not first:
        return None
    if any(_JOURNAL_FIELD.match(text) for text in texts):
        raise unknown_format(source)
    lines = _timed_lines(source, spelling, first)
    parsers = spelling.parsers(source, first[0]["time"])
    if title and title["disk"]:
        timed = Timed(["device"], [], _by_disk(source, lines), parsers)
    elif not (is_web or title) and (states := _states(source, [_rest(m) for m in first])):
        timed = Timed(["device", "state"], states, _by_state(source, lines, states), parsers)
    else:
        timed = Timed([""], [], lines, parsers)
    return read_timed(source, timed, "access log" if is_web else "log of events")


def read_requests(source: TraceLines) -> Trace:
    """Read the web requests alone, whatever else the log holds."""
    source.note(f"only web requests were read, as the whole log was refused: {source.refusal}")
    note_no_devices(source)
    activity = Activity(source)
    for request in source.matches(WEB_REQUEST, "lines that are no requests"):
        time_s = parse_date_s(request["time"])
        activity.add(time_s, time_s)
    return activity.trace("access log")


def _is_access_log(texts: list[str]) -> bool:
    """A system log may hold requests too, behind its own time and among much else."""
    requests = list(filter(None, map(WEB_REQUEST.search, texts)))
    if not any(
        re.search(rf"(?<![\w:]){_CLOCK}|T{_CLOCK}", m.string[: m.start()]) for m in requests
    ):
        return bool(requests)
    return 2 * len(requests) > len(texts) and not any(map(STOP_OR_START.search, texts))


def _spellings(title: re.Match[str] | None) -> list[Spelling]:
    def spelling(pattern: str, parsers: Callable[[TraceLines, str], Sequence[Parse]]) -> Spelling:
        return Spelling(re.compile(pattern, re.IGNORECASE), parsers)

    if title and title["unit"]:
        per_s = UNITS[title["unit"]].per_s
        return [spelling(r"^\s*(?P<time>\d+(?:\.\d+)?)\s", lambda *_: [_elapsed(per_s)])]
    return [
        spelling(rf"(?<![\d.:])(?P<time>{MOMENT})(?!\d)", date_parsers),
        spelling(rf"(?P<time>{_YEARLESS.pattern})", lambda *_: [_yearless()]),
        spelling(rf"{_BEFORE_UNIX}(?P<time>{_UNIX})\b(?=.*[a-z]{{2}})", _unix),
        spelling(r"^\[\s*(?P<time>\d+\.\d+)[\] ]", lambda *_: [_elapsed(1)]),
        spelling(rf"{_BEFORE_CLOCK}(?P<time>{_CLOCK})(?!\s+\d+[-/.]\d)", dayless_parsers),
    ]


def _timed_lines(
    source: TraceLines, spelling: Spelling, first: list[re.Match[str]]
) -> Iterator[tuple[str, Sequence[str]]]:
    """Where lines begin with their time, one further in belongs to a message that runs on."""
    place, count = Counter(match.start("time") for match in first).most_common(1)[0]
    is_fixed = (
        place <= len("[Fri ") and 3 * count >= 2 * len(first) and spelling.pattern.pattern[0] != "^"
    )
    others = (
        f"lines that {'are no requests' if spelling.pattern is WEB_REQUEST else 'bear no time'}"
    )
    for text in source.lines():
        match = None if text.startswith(_ASIDES) else spelling.pattern.search(text)
        if match and not (is_fixed and match.start("time") > place + 1):
            yield match["time"], (_rest(match),)
        elif _FOREIGN_MONTH.match(text) and not _YEARLESS.match(text):
            raise InputError("its month is not in English; export it with journalctl -o short-iso")
        else:
            source.skip("comments" if text.startswith(_ASIDES) else others)


def _rest(match: re.Match[str]) -> str:
    return match.string[: match.start("time")] + match.string[match.end("time") :]


def _by_disk(
    source: TraceLines, lines: Iterator[tuple[str, Sequence[str]]]
) -> Iterator[tuple[str, Sequence[str]]]:
    for cell, (text,) in lines:
        if (disk := _DISK.search(text)) and not _NO_SECTOR.search(text):
            yield cell, (disk[1],)
        else:
            source.skip("lines that are for no sector of a disk, such as SMART polls")


def _states(source: TraceLines, texts: list[str]) -> list[Sequence[str]]:
    """Return nothing unless the lines say the same again and again, each time with a state."""
    found = [each for text in texts if (each := _who_and_state(source, text))]
    is_steady = (
        len(found) > 0.8 * len(texts) and len({who for who, _ in found}) <= len(found) / 3 + 1
    )
    is_named = all(
        _METER.fullmatch(text[:400]) or ((state := _STATE.fullmatch(text[:400])) and state["named"])
        for text in texts
    )
    if is_steady and (
        is_named or source.options.has_states or are_states([state for _, state in found])
    ):
        return found
    return []


def _by_state(
    source: TraceLines, lines: Iterator[tuple[str, Sequence[str]]], sample: list[Sequence[str]]
) -> Iterator[tuple[str, Sequence[str]]]:
    """A stray line that ends in a number, such as a count of retries, makes no second device."""
    counts = Counter(who for who, _ in sample)
    few, strays = max(counts.values()) / 5, 0
    for cell, (text,) in lines:
        found = _who_and_state(source, text)
        is_odd = bool(found) and found[1].isdecimal() and counts[found[0]] <= few
        strays += is_odd
        if found and (source.options.device or not is_odd or strays > _MOST_STRAYS):
            yield cell, found
        else:
            source.skip("lines that give no state")


def _who_and_state(source: TraceLines, text: str) -> Sequence[str]:
    whole = _METER if source.options.busy_above is None else _ENDS_IN_NUMBER
    if not (found := _STATE.fullmatch(text[:400]) or whole.fullmatch(text[:400])):
        return ()
    who, *states = found.groups()
    return re.sub(r"\[\d+\]", "", who).strip(' \t,;:|=[]"'), next(filter(None, states))


def _unix(source: TraceLines, first: str) -> list[Parse]:
    if (scale := epoch_scale(first)) is None:
        raise InputError(f"{first} is not a plausible Unix time")
    return [count_parser(scale, "point", epoch=True)]


def _elapsed(per_s: float) -> Parse:
    latest_s = 0.0

    def parse_s(text: str) -> float:
        nonlocal latest_s
        if (time_s := float(text[:30]) / per_s) < latest_s - _OUT_OF_ORDER_S:
            raise InputError(
                "the clock begins again here; split the file, or export it with dates "
                "(journalctl -o short-iso, dmesg -T)"
            )
        latest_s = time_s
        return time_s

    return parse_s


def dayless_parsers(source: TraceLines, first: str) -> list[Parse]:
    source.note("the lines bear no date, so a gap of over a day cannot be seen")
    latest_s = 0.0

    def parse_s(text: str) -> float:
        nonlocal latest_s
        clock_s = parse_date_s(f"1970-01-01 {text}")
        step_s = (clock_s - latest_s + _OUT_OF_ORDER_S) % DAY_S - _OUT_OF_ORDER_S
        if latest_s and step_s > DAY_S / 2:
            source.note("a time that goes back was taken for the next day; check the lines' order")
        latest_s += step_s
        return round(latest_s, 6)

    return [parse_s]


def _yearless() -> Parse:
    """The years are made up, and have a leap day only where a line shows one."""
    year, month_before, leap_years = 2001, 0, set[int]()

    def parse_s(text: str) -> float:
        nonlocal year, month_before
        parts = _YEARLESS.fullmatch(text)
        assert parts
        month = month_number(parts["month"] or parts["month_last"])
        day = int(parts["day"] or parts["day_first"])
        if parts["year"]:
            clock = parts["clock"] + (parts["zone"] or "")
            return parse_date_s(f"{parts['year']}-{month}-{day} {clock}")
        # A log that is newest first goes back a month at a time, and from January to December.
        year += (month < month_before - 1) - ((month_before, month) == (1, 12))
        month_before = month
        if (month, day) == (2, 29) and year % 4:
            leap_years.add(year)
        days = day - 1 + sum((each, 2) < (year, month) for each in leap_years)
        return parse_date_s(f"{year}-{month}-1 {parts['clock']}") + days * DAY_S

    return parse_s
