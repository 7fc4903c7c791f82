"""Reads a trace from a list of periods or a log of events, whichever the file turns out to be."""

from governor.traces.options import ReadOptions
from governor.traces.recognise import read_trace

__all__ = ["ReadOptions", "read_trace"]
