"""A table's delimiter, header and rows are found here, however a spreadsheet has saved it."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, takewhile
from typing import ClassVar

from governor.core.errors import InputError
from governor.traces.decimals import as_number, settle_decimal
from governor.traces.header import (
    CELL_UNITS,
    UNITS,
    Heading,
    Meaning,
    heading_of,
    narrow_heading,
    snake_case,
)
from governor.traces.lines import COMMENT_MARKS, TraceLines, quoted, unknown_format
from governor.traces.options import DecimalMark
from governor.traces.timestamps import DATE, epoch_scale

_ONE_COLUMN = "\0"  # a delimiter that no line holds
_DELIMITERS = (_ONE_COLUMN, "\t", ";", "|", ",")  # the comma, which numbers hold too, loses ties
_LAYOUT_LINES = 100
_TYPICAL_ROWS = 5
_LONGEST_TITLE = 300
_IDLE_NAME = re.compile(rf"(^|_)idle_({'|'.join(CELL_UNITS)})(_|$)")
_CELL = re.compile(r' *"[^"]*"|[^\t;|,]+')
_LOG_START = re.compile(r"[\d/ :T-]+:\d\d,\d{3} +\D|[\d/.]+, [\d:]{7,8}(?: [AP]M)?+ +[^\d,]")
"""A log's time may have a comma in it: before its milliseconds, or after its day."""
_TOTALS = frozenset(("total", "totals", "sum", "grand total"))
_BROKEN_VALUE = re.compile(r"#?n/a|na|null|[-+]?(nan|inf|infinity)|#[a-z/0]+[!?]", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    source: TraceLines
    delimiter: str
    header: list[str]
    """These are the header's cells as written, or none if there is no header."""
    names: list[str]
    """Each column has a name in snake case, which is empty if the header gives none."""
    sample: list[tuple[int, list[str]]]
    """These are the first numbered rows."""
    is_ragged: ClassVar[bool] = False
    """A row may lack any cell, and still be sound."""

    @cached_property
    def typical_row(self) -> list[str]:
        """Return each column's first sound value, so that a damaged cell cannot disguise one."""
        columns = zip(*(row for _, row in self.sample[:_TYPICAL_ROWS]), strict=True)
        return [next(filter(_is_value, cells), cells[0]) for cells in columns]

    @cached_property
    def headings(self) -> list[Heading]:
        if not (self.header and self.source.heeds_header):
            return list(map(narrow_heading, self.names))
        return [  # a row of units below the header has changed the name
            heading_of(title if snake_case(title) == name else name)
            for title, name in zip(self.header, self.names, strict=True)
        ]

    def cells(self, column: int) -> list[str]:
        return [row[column] for _, row in self.sample]

    def holds_values(self, column: int) -> bool:
        """Most cells must be values, so that the rest are faults and not another format."""
        cells = list(filter(None, self.cells(column)))
        return 2 * sum(map(_is_value, cells)) >= len(cells) > 0

    def label(self, column: int) -> str:
        return quoted(self.names[column]) if self.names[column] else str(column + 1)

    def decimal(self, *columns: int | None) -> DecimalMark | None:
        cells = ((line, row[i]) for line, row in self.sample for i in columns if i is not None)
        return settle_decimal(self.source, cells, self.delimiter)

    def rows(self) -> Iterator[list[str]]:
        """Yield every row of data, as wide as `names`."""
        source, width = self.source, len(self.names)
        lines = self._data_lines()
        last_line = self.sample[0][0] - 1
        try:
            for row in csv.reader(
                lines, delimiter=self.delimiter, skipinitialspace=True, strict=True
            ):
                last_line = source.line
                if not row[0][:1].isdigit() and self._is_decoration(row):
                    continue
                yield row if len(row) == width else self._fitted(row)
        except csv.Error:
            raise source.error_at(
                last_line + 1, "a quotation mark is misplaced or never closed; correct the row"
            ) from None

    def _data_lines(self) -> Iterator[str]:
        source, first_line = self.source, self.sample[0][0]
        for text in source.lines():
            if _is_comment(text):
                source.skip("comments")
            elif source.line >= first_line:
                yield text
            elif _split(text, self.delimiter) != self.header:
                source.skip("lines of titles or units")

    def _is_decoration(self, row: list[str]) -> bool:
        cells = [cell.strip() for cell in row]
        if cells == self.header:
            self.source.skip("repeated headers")
        elif cells[0].lower().rstrip(":") in _TOTALS:
            self.source.skip("rows of totals")
        else:
            return not any(cells)
        return True

    def _fitted(self, row: list[str]) -> list[str]:
        width = len(self.names)
        if "".join(row[width:]).strip():
            raise InputError(
                f"has {len(row)} cells where the table has {width}; "
                f"put cells that hold a {self.delimiter!r} in quotation marks"
            )
        return _padded(row, width)


def is_table(source: TraceLines) -> bool:
    """Return whether the values stand in cells of their own, and not within a log's lines."""
    texts = [text for _, text in source.head[:_LAYOUT_LINES] if not _is_comment(text)]
    rows = [[cell.strip('" ') for cell in _CELL.findall(text)] or [""] for text in texts]
    if any(
        _IDLE_NAME.search(snake_case(text[:_LONGEST_TITLE]))
        for text in texts
        if not re.search(r"\d", text)
    ):
        return True
    if source.heeds_header and texts and (_is_length_title(texts[0]) or _job_delimiter(texts[0])):
        return True  # cells such as 1:30:00 would pass for a log's times
    timed = [
        row
        for text, row in zip(texts, rows, strict=True)
        if not _LOG_START.match(text) and any(map(is_time, row[:_LAYOUT_LINES]))
    ]
    # With no header and rows of any width, it may be a log that has commas in its messages.
    if timed and timed[0] is rows[0] and len(set(map(len, timed))) > 1 and is_time(rows[0][0]):
        return not any(re.search("[a-zA-Z]{3} ", cell) for row in timed for cell in row[1:])
    return 2 * (len(timed) + sum(all(map(_is_number, row)) for row in rows)) >= len(rows)


def _is_length_title(text: str) -> bool:
    if len(text) > _LONGEST_TITLE or re.search(r"\d", text):
        return False
    subject, is_one_cell = heading_of(text).subject, len(_CELL.findall(text)) == 1
    return Meaning.PERIOD.fits(subject) or (is_one_cell and Meaning.DURATION.fits(subject))


def _job_delimiter(text: str) -> str | None:
    """Return the delimiter under which the line names a start, and an end or a duration."""
    if len(text) > _LONGEST_TITLE or re.search(r"\d\d", text):
        return None
    for delimiter in _DELIMITERS:
        names = [heading_of(cell).subject for cell in _split(text, delimiter)]
        has_span = Meaning.END.columns(names) or Meaning.DURATION.columns(names)
        if len(names) > 1 and has_span and Meaning.START.columns(names):
            return delimiter
    return None


def find_table(source: TraceLines) -> Table:
    key_names = {"idle_s", "start_s", "timestamp", snake_case(source.options.column or "idle_s")}
    if (
        source.heeds_header
        and _is_length_title(first := source.head[0][1])
        and heading_of(first).unit
    ):
        key_names.add(snake_case(first))  # or a damaged first cell would pass for the header
    delimiter = _find_delimiter(source, key_names)
    rows = [
        (line, cells)
        for line, text in source.head
        if any(cells := _split(text, delimiter))
        # NumPy writes the header as a comment.
        and (not _is_comment(text) or _is_header(cells, key_names))
    ]
    units = UNITS if source.heeds_header else CELL_UNITS
    at = _find_header([cells for _, cells in rows[:_LAYOUT_LINES]], key_names, units)
    if at is None:
        header, body = [], list(dropwhile(lambda row: not _has_values(row[1]), rows))
    else:
        header, body = rows[at][1], rows[at + 1 :]
    names = [snake_case(cell) for cell in header]
    if body and _is_units(body[0][1], units):
        names = _with_units(names, body.pop(0)[1])
    if not body and at is not None:
        raise source.error_at(rows[at][0], "no rows follow the header, so no periods")
    if not body:
        raise unknown_format(source)
    names = names or [""] * len(body[0][1])
    sample = [(line, _padded(cells, len(names))) for line, cells in body]
    return Table(source, delimiter, header, names, sample)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _is_comment(text: str) -> bool:
    # A spreadsheet's #N/A or #DIV/0! is a broken value, which must not vanish as a comment.
    return text.startswith(COMMENT_MARKS) and not _BROKEN_VALUE.match(text)


def _split(text: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_value(cell: str) -> bool:
    return as_number(cell) is not None or bool(DATE.fullmatch(cell))


def is_time(cell: str) -> bool:
    return bool(DATE.fullmatch(cell) or epoch_scale(cell))


def _is_number(cell: str) -> bool:
    return not cell or as_number(cell) is not None


def _looks_like_value(cell: str) -> bool:
    """This is generous, so that a damaged first value is reported and not taken for a title."""
    return bool(re.match(r"[-+]?\.?\d", cell) or _BROKEN_VALUE.fullmatch(cell) or _is_value(cell))


def _has_values(cells: list[str]) -> bool:
    return any(map(_looks_like_value, cells))


def _is_header(cells: list[str], key_names: set[str]) -> bool:
    return not key_names.isdisjoint(map(snake_case, cells)) and not any(map(_is_value, cells))


def _is_units(cells: list[str], units: Iterable[str]) -> bool:
    return all(snake_case(cell).casefold() in ("", "utc", *units) for cell in cells)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    return [
        f"{name.removesuffix('_s')}_{unit}" if unit.casefold() in UNITS else name
        for name, unit in zip(names, map(snake_case, _padded(units, len(names))), strict=True)
    ]


def _find_delimiter(source: TraceLines, key_names: set[str]) -> str:
    """Return the delimiter that sets a known name apart, or else yields the most values."""
    texts = [text for _, text in source.head[:_LAYOUT_LINES]]
    for text in texts:
        for delimiter in _DELIMITERS:
            cells = _split(text, delimiter)
            if _is_header(cells, key_names) and (len(cells) > 1 or not re.search("[\t;|,]", text)):
                return delimiter
        if {"start_s", "idle_s"} <= set(text.split()):
            return " "
    if source.heeds_header and (of_jobs := _job_delimiter(texts[0])):
        return of_jobs

    def count_values(delimiter: str) -> int:
        return sum(_is_value(cell) for text in texts for cell in _split(text, delimiter))

    best = max(_DELIMITERS, key=count_values)
    if best == "," and not source.options.column and _commas_are_in_numbers(source, texts):
        source.note("each line was read as one number, commas included (--column)")
        return _ONE_COLUMN
    return best


def _commas_are_in_numbers(source: TraceLines, texts: list[str]) -> bool:
    titles = list(takewhile(lambda text: not _looks_like_value(text.strip()), texts))
    if titles and "," in titles[-1] and not _is_comment(titles[-1]):
        return False  # a header with several names
    values = [text for text in texts[len(titles) :] if not _is_comment(text)]
    if not values or any(as_number(text) is None for text in values):
        return False
    # 1700000000,30 may well be a start and a length.
    return source.options.decimal == "comma" or not epoch_scale(values[0].partition(",")[0])


def _find_header(rows: list[list[str]], key_names: set[str], units: Iterable[str]) -> int | None:
    """Find the row with a known name, or else the row of words just above the first values."""
    for at, cells in enumerate(rows):
        if _is_header(cells, key_names):
            return at
        if _is_value(cells[0]):
            break
    has_values = [_has_values(cells) for cells in rows]
    for at in range(1, len(rows)):
        if _looks_like_value(rows[at - 1][0]):
            break
        if has_values[at] and not has_values[at - 1]:
            above = at - 2 if at > 1 and _is_units(rows[at - 1], units) else at - 1
            is_title = sum(map(bool, rows[above])) == 1 < sum(map(bool, rows[at]))
            if not is_title:
                return above
    return None
