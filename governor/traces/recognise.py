"""The reader for a file is picked here, and its errors are given their place."""

import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from governor.core.errors import InputError
from governor.traces import kernel, stops
from governor.traces.decoding import TraceFile, opened
from governor.traces.json_lines import find_json
from governor.traces.layout import find_table, is_table, is_time
from governor.traces.lines import TraceLines, unknown_format
from governor.traces.logs import WEB_REQUEST, read_log, read_requests
from governor.traces.meaning import StatesError
from governor.traces.options import ReadOptions
from governor.traces.plain import NotWorkError
from governor.traces.samplers import find_sampler
from governor.traces.states import OR_EVENTS
from governor.traces.tables import read_table
from governor.traces.timestamps import respelled
from governor.traces.trace import Trace

_OWN_READERS = (
    (kernel.BLKPARSE_LINE, kernel.read_blkparse),
    (kernel.FTRACE_LINE, kernel.read_ftrace),
    (stops.HD_IDLE_LINE, stops.read_hd_idle),
)
_WHOLE_JSON = re.compile(r"\s*(\{|\[[\[\s]*(\{.*)?)\s*")
_NO_OPTIONS = ReadOptions()


def read_trace(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> Trace:
    """Read a plain or gzipped file, or standard input for "-". Bad input raises `InputError`."""
    source = TraceLines(options)
    try:
        with opened(str(path)) as file:
            return _read_by_header(file, source)
    except InputError as error:
        name = "standard input" if str(path) == "-" else path
        place = f"{name}, line {source.line}" if source.line else name
        raise InputError(f"{place}: {error}") from None


def _read_by_header(file: TraceFile, source: TraceLines) -> Trace:
    """Releases knew fewer of a header's words, and what they read so must stay readable."""
    try:
        return _read_either_way(file, source)
    except InputError as refusal:
        try:
            trace = _read_either_way(file, TraceLines(source.options, heeds_header=False))
        except InputError:
            raise refusal from None
        place = f"line {source.line}" if source.line else "the file"
        doubt = (
            "part of the header was ignored, so the figures may be wrong; "
            f"it led to this error in {place}: {refusal}"
        )
        return replace(trace, notes=(doubt, *trace.notes))


def _read_either_way(file: TraceFile, source: TraceLines) -> Trace:
    """What 0.1.0 read must stay readable, so a file that is refused is read again, plainly."""
    try:
        return _read_with(_read, file, source)
    except InputError as refusal:
        if source.options.has_states:
            raise
        plain = TraceLines(source.options, refusal, heeds_header=source.heeds_header)
        try:
            return _read_with(_read_plainly, file, plain)
        except NotWorkError:
            way_out = "" if "--events" in str(refusal) else f", {OR_EVENTS}"
            raise InputError(f"{refusal}{way_out}") from None
        except InputError:
            if not isinstance(refusal, StatesError) or plain.line <= source.line:
                raise refusal from None
            source.line = plain.line  # the rows need not be states, so the later fault is the cause
            raise


def _read_with(read: Callable[[TraceLines], Trace], file: TraceFile, source: TraceLines) -> Trace:
    with closing(file.text_blocks(source.options.encoding, source.note)) as blocks:
        source.load(blocks, respelled if source.refusal else None)
        return replace(read(source), notes=source.notes())


def _read(source: TraceLines) -> Trace:
    if source.options.column is not None:  # naming a column says that the file is a table
        return read_table(find_json(source) or find_table(source))
    texts = [text for _, text in source.head]
    for text in texts:
        for pattern, read in _OWN_READERS:
            if pattern.search(text):
                return read(source)
    is_explained = source.options.events or source.options.has_states
    may_be_samples = not (is_explained or any(map(stops.STOP_OR_START.search, texts)))
    if may_be_samples and (sampler := find_sampler(texts)):
        raise InputError(
            f"is the output of {sampler.program}, which samples a disk and does not list its work; "
            "use `governor history`, btrace, fatrace -t, or hd-idle's log (-l)"
        )
    if table := find_json(source):
        is_log = not any(is_time(cell) for _, row in table.sample[:5] for cell in row)
        return (is_log and read_log(source)) or read_table(table)
    if _WHOLE_JSON.fullmatch(texts[0]):
        raise unknown_format(source)
    is_log = any(map(WEB_REQUEST.search, texts)) or not is_table(source)
    return (is_log and read_log(source)) or read_table(find_table(source))


def _read_plainly(source: TraceLines) -> Trace:
    """A file is a table unless one of its lines has a form that only one program writes."""
    if source.options.column is None:
        for _, text in source.head:
            for pattern, read in (*_OWN_READERS, (WEB_REQUEST, read_requests)):
                if pattern.search(text):
                    return read(source)
    return read_table(find_table(source))
