"""Picks the reader for a file, and gives its errors their place."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from governor.core.errors import InputError
from governor.traces import logs
from governor.traces.decoding import text_blocks
from governor.traces.options import ReadOptions
from governor.traces.source import Source
from governor.traces.tables import read_table
from governor.traces.trace import Trace

_LOG_READERS = (
    (logs.BLKPARSE_LINE, logs.read_blkparse),
    (logs.FTRACE_LINE, logs.read_ftrace),
    (logs.HD_IDLE_LINE, logs.read_hd_idle),
    (logs.ACCESS_LINE, logs.read_access_log),
)
_NO_OPTIONS = ReadOptions()


def read_trace(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> Trace:
    """Reads a plain or gzipped file, or standard input for "-". Bad input raises `InputError`."""
    source = Source(options)
    try:
        with closing(text_blocks(str(path), options.encoding, source.note)) as blocks:
            source.load(blocks)
            return replace(_reader_for(source)(source), notes=source.notes())
    except InputError as error:
        name = "standard input" if str(path) == "-" else path
        place = f"{name}, line {source.line}" if source.line else name
        raise InputError(f"{place}: {error}") from None


def _reader_for(source: Source) -> Callable[[Source], Trace]:
    if source.options.column is None:  # naming a column says that the file is a table
        for _, text in source.head:
            for pattern, read in _LOG_READERS:
                if pattern.search(text):
                    return read
    return read_table
