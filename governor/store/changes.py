"""A frame holds what one write has changed, in a few hundred bytes.

Rewriting the tables costs some pages for each device, which would wear out an SD card. So a write
only adds a frame, and many frames are folded into the tables at once.
"""

import json
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from governor.core.text import as_text

Json: TypeAlias = dict[str, Any]
Row: TypeAlias = Sequence[Any]

_LENGTH = struct.Struct("<I")


@dataclass
class Pending:
    """The frames hold this much of one device, beyond what the tables do."""

    patches: list[Json] = field(default_factory=list)
    periods: list[Row] = field(default_factory=list)
    uses: list[Row] = field(default_factory=list)

    def applied_to(self, record: Json) -> Json:
        """Return the record as the frames leave it. The one that is passed in is changed."""
        for patch in self.patches:
            record = {} if patch.get("whole") else record
            _merge(record, patch.get("set", {}))
            for *path, key in patch.get("gone", ()):
                inner = record
                for step in path:
                    inner = inner.get(step) or {}
                inner.pop(key, None)
        return record


def change(before: Json | None, after: Json, periods: Sequence[Row], uses: Sequence[Row]) -> Json:
    """Return one device's part of a frame. With nothing before, it replaces the whole record."""
    gone: list[list[str]] = []
    changed = after if before is None else _difference(before, after, [], gone)
    parts = {"whole": before is None, "set": changed, "gone": gone}
    return {key: part for key, part in (parts | {"periods": periods, "uses": uses}).items() if part}


def pack(changes: Mapping[str, Json]) -> bytes:
    """Return a frame. Frames can be joined, and each has a checksum."""
    text = as_text(json.dumps(changes, ensure_ascii=False, separators=(",", ":")))
    body = zlib.compress(text.encode())
    return _LENGTH.pack(len(body)) + body


def unpack(frames: bytes) -> Iterator[tuple[int, Json]]:
    """Yield where each frame ends, and what it holds. Raise `ValueError` at a damaged one."""
    end = 0
    while end < len(frames):
        try:
            (length,), start = _LENGTH.unpack_from(frames, end), end + _LENGTH.size
            body = zlib.decompress(frames[start : (end := start + length)])
        except (struct.error, zlib.error) as error:
            raise ValueError(f"a frame of changes is damaged: {error}") from None
        yield end, json.loads(body)


def by_device(frames: Iterable[Json]) -> dict[str, Pending]:
    found: dict[str, Pending] = {}
    for frame in frames:
        for device, patch in frame.items():
            pending = found.setdefault(device, Pending())
            pending.periods += patch.pop("periods", ())
            pending.uses += patch.pop("uses", ())
            pending.patches.append(patch)
    return found


def _difference(before: Json, after: Json, path: list[str], gone: list[list[str]]) -> Json:
    """Return what is new or has changed, and add to `gone` the path of each key that has gone."""
    gone += ([*path, str(key)] for key in before.keys() - after.keys())
    changed = {}
    for key, value in after.items():
        if key not in before or before[key] != value:
            is_nested = isinstance(before.get(key), dict) and isinstance(value, dict)
            inner = [*path, str(key)]
            changed[key] = _difference(before[key], value, inner, gone) if is_nested else value
    return changed


def _merge(record: Json, changed: Json) -> None:
    for key, value in changed.items():
        if isinstance(value, dict):
            if not isinstance(record.get(key), dict):
                record[key] = {}
            _merge(record[key], value)
        else:
            record[key] = value
