"""What can still be read of a damaged store is read here, row by row. The file is not changed."""

import json
import re
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from governor.history.periods import PeriodLog
from governor.history.uses import Uses
from governor.store import changes, format
from governor.store.changes import Json, Pending, Row
from governor.store.database import Contents
from governor.store.format import Fields, Learned, UnknownFormatError
from governor.store.shapes import Stored

_UNREADABLE = (sqlite3.Error, UnknownFormatError, MemoryError, AttributeError, *format.DAMAGE)
"""In a file that is known to be damaged, an unknown shape is damage too."""


class Salvage:
    def __init__(self, path: Path) -> None:
        self.has_all_wear = True
        """Every record and every frame could be read, so no entry can have been lost."""
        self._db = sqlite3.connect(":memory:")
        self._db.text_factory = bytes
        self._tables = self._load(path.read_bytes())
        self.stamp: str | None = next((_text(row[1]) for row in self._scan("stamp")), None)
        self._pending = changes.by_device(self._frames())

    def close(self) -> None:
        self._db.close()

    def devices(self) -> Iterator[tuple[str, Contents]]:
        texts = {_text(row[1]): row[2] for row in self._scan("devices", is_wear=True)}
        self.has_all_wear &= bool(texts or self._pending)
        learned = self._learned()
        for name in filter(None, dict.fromkeys([*texts, *self._pending, *learned])):
            pending = self._pending.get(name, Pending())
            fields = self._fields(texts.get(name, b"{}"), pending)
            periods, uses = self._periods(name, pending), self._uses(name, pending)
            yield name, Contents(fields, periods, learned.get(name, {}), uses)

    def _load(self, data: bytes) -> set[str]:
        """Return the tables. If the first page is lost, that of a new store stands in."""
        with closing(format.empty_database()) as empty:
            (page_size,) = empty.execute("PRAGMA page_size").fetchone()
            first_page = bytearray(empty.serialize()[:page_size])
        first_page[28:32] = bytes(4)  # This has SQLite count the pages for itself.
        for image in (data, first_page + data[page_size:]):
            with suppress(*_UNREADABLE):
                self._db.deserialize(image)
                self._db.execute("PRAGMA writable_schema = ON")  # This has it read on past damage.
                query = "SELECT name, sql FROM sqlite_master WHERE sql NOT NULL"
                tables = {name.decode() for name, sql in self._db.execute(query) if sql.decode()}
                if tables >= {"devices", "learned", "periods"}:
                    self.has_all_wear &= "changes" in tables or _has_sound_schema(image)
                    return tables
        return set()

    def _scan(self, table: str, device: str | None = None, *, is_wear: bool = False) -> list[Row]:
        """Read from each end up to the damage. Each row begins with its number."""
        query = f"SELECT rowid, * FROM {table} ORDER BY 1"
        if device:
            query = f"SELECT number, * FROM {table} WHERE device = ? ORDER BY 1"
        rows = {}
        for order in ("ASC", "DESC") if table in self._tables else ():
            try:
                for row in self._db.execute(f"{query} {order}", [device] if device else []):
                    rows[row[0]] = row
                break
            except _UNREADABLE:
                self.has_all_wear &= not is_wear
        return [rows[number] for number in sorted(n for n in rows if isinstance(n, int))]

    def _frames(self) -> Iterator[Json]:
        for row in self._scan("changes", is_wear=True):
            try:
                yield from (frame for _, frame in changes.unpack(row[-1]))
            except _UNREADABLE:
                self.has_all_wear = False

    def _fields(self, text: bytes, pending: Pending) -> Fields:
        try:
            return format.decode(pending.applied_to(format.parse(text.decode())))
        except _UNREADABLE:
            self.has_all_wear = False
        record, sound = pending.applied_to(_parts_of(text)), {}
        for key, value in record.items():
            with suppress(*_UNREADABLE):
                format.decode({key: value})
                sound[key] = value
        return format.decode(sound)

    def _learned(self) -> dict[str | None, Learned]:
        """One policy's arrays belong together, so they are kept all or none."""
        rows = defaultdict[tuple[str | None, bytes], list[Row]](list)
        for _, device, owner, *rest in self._scan("learned"):
            rows[_text(device), owner].append((owner, *rest))
        learned: dict[str | None, Learned] = {}
        for (device, _), own in rows.items():
            with suppress(*_UNREADABLE):
                arrays = ((*map(bytes.decode, row[:-1]), row[-1]) for row in own)
                learned[device] = {**learned.get(device, {}), **format.decode_learned(arrays)}
        return learned

    def _periods(self, device: str, pending: Pending) -> list[PeriodLog]:
        periods = []
        for row in [*self._rows("periods", device), *pending.periods]:
            with suppress(*_UNREADABLE):
                periods.append(format.decode_period(*row))
        return periods

    def _uses(self, device: str, pending: Pending) -> Uses:
        rows = []
        for row in [*self._rows("uses", device), *pending.uses]:
            with suppress(*_UNREADABLE):
                format.decode_uses([row])
                rows.append(row)
        return format.decode_uses(rows)

    def _rows(self, table: str, device: str) -> list[Row]:
        return [(*row[3:-1], _text(row[-1])) for row in self._scan(table, device)]


def _has_sound_schema(image: bytes | bytearray) -> bool:
    """If it has, then a table that it lacks has never been there."""
    with closing(sqlite3.connect(":memory:")) as db, suppress(*_UNREADABLE):
        db.deserialize(image)
        return bool(db.execute("SELECT * FROM sqlite_master").fetchall())
    return False


def _text(value: object) -> str | None:
    with suppress(UnicodeDecodeError):
        return value.decode() if isinstance(value, bytes) else None
    return None


def _parts_of(text: object) -> Json:
    """Return each key of a damaged record whose value is still whole."""
    whole = text.decode(errors="surrogateescape") if isinstance(text, bytes) else ""
    parts = {}
    for key in Stored.model_fields:
        if found := re.search(f'"{key}": ?', whole):
            with suppress(*_UNREADABLE):
                _, end = json.JSONDecoder().raw_decode(whole, found.end())
                parts[key] = format.parse(whole[found.end() : end].encode().decode())
    return parts
