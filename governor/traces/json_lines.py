"""A log with a JSON object in each line is read as a table with a column for each key."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

from governor.traces.header import snake_case
from governor.traces.layout import Table
from governor.traces.lines import TraceLines

# What `docker compose logs` and the journal's json-seq and json-sse put before the object.
_START = re.compile(r"(?:[\w.-]+ +\| |data: |\x1e|\s*)(?=\{)")
_MOST_COLUMNS, _DEEPEST = 200, 3


@dataclass(frozen=True)
class JsonTable(Table):
    is_ragged = True

    def rows(self) -> Iterator[list[str]]:
        for text in self.source.lines():
            if record := _record(text):
                yield [record.get(key, "") for key in self.header]
            else:
                self.source.skip("lines that are no JSON")


def find_json(source: TraceLines) -> Table | None:
    records = [(line, record) for line, text in source.head if (record := _record(text))]
    if 2 * len(records) < len(source.head):
        return None
    keys = list(dict.fromkeys(key for _, record in records for key in record))[:_MOST_COLUMNS]
    sample = [(line, [record.get(key, "") for key in keys]) for line, record in records]
    return JsonTable(source, ",", keys, list(map(snake_case, keys)), sample)


def _record(text: str) -> dict[str, str]:
    try:
        start = _START.match(text)
        return dict(_flat("", json.loads(text[start.end() :].rstrip(", ")), 0)) if start else {}
    except (ValueError, RecursionError):
        return {}


def _flat(path: str, table: dict[str, object], depth: int) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            yield from _flat(f"{path}{key}.", value, depth + 1)
        elif isinstance(value, str | int | float):
            yield path + key, str(value)
