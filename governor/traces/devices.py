"""A file may hold several devices, and only one's rows are kept."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from governor.core.errors import InputError
from governor.traces.lines import TraceLines, quoted

Record = TypeVar("Record")
MAX_LISTED = 16


def one_device(
    source: TraceLines, records: Iterable[Record], name_of: Callable[[Record], str]
) -> Iterator[Record]:
    """Yield the rows of the device that --device names, or of the only one there is."""
    wanted = source.options.device
    chosen = None
    first_lines: dict[str, int] = {}
    for record in records:
        name = name_of(record)
        if name not in first_lines and len(first_lines) <= MAX_LISTED:
            first_lines[name] = source.line
            if chosen and wanted and _plain(chosen) != _plain(wanted) and is_meant(name, wanted):
                both = f"{quoted(chosen)} or {quoted(name)}"
                raise InputError(f"--device {wanted!r} may mean {both}; give the whole name")
        if chosen is None and (wanted is None or _is_picked(source, name, wanted)):
            chosen = name
        if name == chosen:
            yield record
        else:
            source.skip("lines about other devices")

    names = listed(first_lines)
    if wanted is None and len(first_lines) > 1:
        second_line = list(first_lines.values())[1]
        raise source.error_at(
            second_line, f"the file holds several devices ({names}); pick one with --device"
        )
    if chosen is None and first_lines:
        raise InputError(f"holds no device {wanted!r}; give --device one of {names}")


def listed(names: Iterable[str]) -> str:
    shown = [quoted(name) for name in sorted(names)]
    return ", ".join(shown[:MAX_LISTED]) + (" and more" if shown[MAX_LISTED:] else "")


def note_no_devices(source: TraceLines) -> None:
    if source.options.device is not None:
        source.note("--device has no effect: the file names no devices")


def is_meant(name: str, wanted: str) -> bool:
    """A name matches whole, or by its last part: a link's, an entity's, or a line's last word."""
    return _plain(wanted) in (_plain(name), _plain(re.split(r"[/. ]", name)[-1]))


def _is_picked(source: TraceLines, name: str, wanted: str) -> bool:
    if source.refusal:
        return _plain(name) == _plain(wanted)
    return not name or is_meant(name, wanted)


def _plain(name: str) -> str:
    """Make /dev/sda equal sda, cpu2 equal 2, and lsblk's 8:16 equal blkparse's 8,16."""
    return re.sub(r"^(/dev/|cpu(?=\d))", "", name.strip().lower()).replace(":", ",")
