"""The reader for a file is picked here, and its errors are given their place."""

import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from governor.core.errors import InputError
from governor.traces import kernel, stops
from governor.traces.decoding import text_blocks
from governor.traces.json_lines import find_json
from governor.traces.layout import find_table, is_table, is_time
from governor.traces.lines import TraceLines, unknown_format
from governor.traces.logs import WEB_REQUEST, read_log
from governor.traces.options import ReadOptions
from governor.traces.tables import read_table
from governor.traces.trace import Trace

_OWN_READERS = (
    (kernel.BLKPARSE_LINE, kernel.read_blkparse),
    (kernel.FTRACE_LINE, kernel.read_ftrace),
    (stops.HD_IDLE_LINE, stops.read_hd_idle),
)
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
"""They print at every tick whether there was work or not, so their times are no events."""
_WHOLE_JSON = re.compile(r"\s*(\{|\[[\[\s]*(\{.*)?)\s*")
_NO_OPTIONS = ReadOptions()


def read_trace(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> Trace:
    """Read a plain or gzipped file, or standard input for "-". Bad input raises `InputError`."""
    source = TraceLines(options)
    try:
        with closing(text_blocks(str(path), options.encoding, source.note)) as blocks:
            source.load(blocks)
            return replace(_read(source), notes=source.notes())
    except InputError as error:
        name = "standard input" if str(path) == "-" else path
        place = f"{name}, line {source.line}" if source.line else name
        raise InputError(f"{place}: {error}") from None


def _read(source: TraceLines) -> Trace:
    if source.options.column is not None:  # naming a column says that the file is a table
        return read_table(find_json(source) or find_table(source))
    texts = [text for _, text in source.head]
    for text in texts:
        for pattern, read in _OWN_READERS:
            if pattern.search(text):
                return read(source)
    is_explained = source.options.events or source.options.has_states
    if not (is_explained or any(map(stops.STOP_OR_START.search, texts))):
        _refuse_samplers(texts)
    if table := find_json(source):
        is_log = not any(is_time(cell) for _, row in table.sample[:5] for cell in row)
        return (is_log and read_log(source)) or read_table(table)
    if _WHOLE_JSON.fullmatch(texts[0]):
        raise unknown_format(source)
    is_log = any(map(WEB_REQUEST.search, texts)) or not is_table(source)
    return (is_log and read_log(source)) or read_table(find_table(source))


def _refuse_samplers(texts: list[str]) -> None:
    for program, pattern in _SAMPLERS.items():
        found = [match for text in texts if (match := re.search(pattern, text[:300]))]
        # A system log may quote such a line now and then.
        if any(match.start() == 0 for match in found) or 10 * len(found) > len(texts):
            raise InputError(
                f"is the output of {program}, which samples a disk and does not list its work; "
                "use `governor history`, btrace, fatrace -t, or hd-idle's log (-l)"
            )
