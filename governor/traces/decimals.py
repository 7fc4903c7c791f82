"""People write numbers in many ways: 1234.5, 1,234.5, 1.234,5, 1 234,5 s."""

import math
import re
from collections.abc import Iterable

from governor.core.errors import InputError
from governor.traces.header import CELL_UNITS
from governor.traces.limits import MAX_IDLE_S
from governor.traces.lines import TraceLines, quoted
from governor.traces.options import DecimalMark


def _spelling(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|\d+|(?=[{point}]\d)"
    return re.compile(rf"([-+]?(?:{whole})(?:[{point}]\d*)?(?:[eE][-+]?\d+)?) ?([a-z]*)")


_SPELLINGS: dict[DecimalMark | None, tuple[re.Pattern[str], dict[int, int | None]]] = {
    "point": (_spelling(".", ", '"), str.maketrans("", "", ", '")),
    "comma": (_spelling(",", ". '"), str.maketrans(",", ".", ". '")),
    None: (_spelling(".", " '"), str.maketrans("", "", " '")),  # unsettled: a comma is refused
}


def _spelled(cell: str, mark: DecimalMark | None, per_s: float = 1.0) -> float | None:
    """Return the cell's value in the column's unit, converting any unit in the cell."""
    pattern, to_python = _SPELLINGS[mark]
    match = pattern.fullmatch(cell.strip())
    if not match or (match[2] and match[2] not in CELL_UNITS):
        return None
    value = float(match[1].translate(to_python))
    return value * per_s / CELL_UNITS[match[2]].per_s if match[2] else value


def as_number(cell: str) -> float | None:
    """Return the cell's value under whichever decimal mark fits it."""
    value = _spelled(cell, "point")
    return _spelled(cell, "comma") if value is None else value


def parse_number(cell: str, mark: DecimalMark | None, per_s: float = 1.0) -> float:
    value: float | None
    try:  # float() alone reads nearly every cell, and ten times faster
        if mark != "comma":
            value = float(cell)
        else:
            value = _spelled(cell, mark, per_s) if "." in cell else float(cell.replace(",", "."))
    except ValueError:
        value = _spelled(cell, mark, per_s)
    if value is not None and math.isfinite(value):
        return value
    if not cell.strip():
        raise InputError("a number is missing; fill it in or delete the row")
    if value is None and as_number(cell) is not None:
        raise InputError(
            f"{quoted(cell)} does not fit the decimal {mark or 'point'} in use; "
            "correct it, or give --decimal point or --decimal comma"
        )
    raise InputError(f"{quoted(cell)} is not a finite number; correct it or delete the row")


def parse_length_s(cell: str, mark: DecimalMark | None, per_s: float = 1.0) -> float:
    length_s = parse_number(cell, mark, per_s) / per_s
    if length_s < 0:
        raise InputError(f"the length {quoted(cell)} is negative; correct it or delete the row")
    if length_s > MAX_IDLE_S:
        raise InputError(
            f"the length {quoted(cell)} is over {MAX_IDLE_S:,.0f} s, the limit; "
            "correct it, or pick another column with --column"
        )
    return length_s


def settle_decimal(
    source: TraceLines, cells: Iterable[tuple[int, str]], delimiter: str
) -> DecimalMark | None:
    """Return the mark that a sample of numbered cells uses, or None if all are whole numbers."""
    if source.options.decimal:
        return source.options.decimal
    doubtful = None
    for line, cell in cells:
        as_point, as_comma = _spelled(cell, "point"), _spelled(cell, "comma")
        if (as_point is None) != (as_comma is None):
            return "comma" if as_point is None else "point"
        if as_point != as_comma:
            doubtful = doubtful or (line, cell)
    if not doubtful:
        return None
    line, cell = doubtful
    if delimiter == ";":  # chosen where the comma is the decimal mark, but not only there
        mark: DecimalMark = "comma" if "," in cell else "point"
        source.note(f"{quoted(cell)} on line {line} was read with a decimal {mark} (--decimal)")
        return mark
    if "," not in cell:
        return "point"
    raise source.error_at(
        line,
        f"the comma in {quoted(cell)} may mark thousands or a fraction; "
        "give --decimal point for thousands or --decimal comma for a fraction",
    )
