"""Which of a table's columns holds the lengths or the timestamps."""

from collections.abc import Iterable

from governor.core.errors import InputError, suggest
from governor.core.units import DAY_S
from governor.traces.decimals import as_number
from governor.traces.header import DAYS, SECONDS, Meaning, narrow_heading, snake_case
from governor.traces.layout import Table
from governor.traces.timestamps import CLOCK, DATE, epoch_scale

_FIRST_DAY, _LAST_DAY = 36_526, 51_136
"""The years 2000 to 2040, as a spreadsheet numbers their days."""
_MOST_DAYS = 400


def units_per_s(table: Table, column: int | None) -> float:
    return 1.0 if column is None else (table.headings[column].unit or SECONDS).per_s


def seconds_column(table: Table, stem: str) -> int | None:
    """Return the column named `stem` with a unit of time, such as idle_s or `Idle (hr)`."""
    found = [i for i, heading in enumerate(table.headings) if heading.stem == stem and heading.unit]
    usual = [i for i in found if narrow_heading(table.names[i]).unit]
    # With these options, releases read the rows' times and passed over a unit they did not know.
    is_timed = table.source.options.events or table.source.options.has_states
    return _only(table, usual if usual or (is_timed and stem == "idle") else found)


def period_column(table: Table) -> int | None:
    """Return the column whose name says that it holds the periods' lengths.

    Beside the rows' times only idle with a unit does, since the others may describe an event.
    """
    if (column := seconds_column(table, "idle")) is not None or not table.source.heeds_header:
        return column
    subjects = [heading.subject for heading in table.headings]
    if len(subjects) == 1 and Meaning.DURATION.fits(subjects[0]):
        return 0
    if len(found := Meaning.PERIOD.columns(subjects)) != 1:
        return None
    others = [i for i, name in enumerate(table.names) if name and i not in found]
    # With no unit in its name, another column may give one.
    is_clear = table.headings[found[0]].unit or all(Meaning.DRIVE.fits(subjects[i]) for i in others)
    has_times = any(_time_rank(table, i) for i in range(len(subjects)) if i not in found)
    return found[0] if is_clear and not has_times else None


def main_column(table: Table) -> int:
    """The column of lengths or of timestamps."""
    if (wanted := table.source.options.column) is not None:
        chosen = chosen_column(table, wanted)
        if holds_times(table, chosen) or not table.source.options.has_states:
            return chosen
    if (column := period_column(table)) is not None:
        return column
    if {"start_s", "predicted_s"} & set(table.names):
        raise _unclear(table, "no column is named idle_s")
    filled = [i for i, cell in enumerate(table.typical_row) if cell or table.names[i]]
    if len(filled) == 1:
        return filled[0]
    ranks = {i: _time_rank(table, i) for i in filled if not _is_sparse(table, i)}
    best = max(ranks.values(), default=0)
    # With no header, 1700000000,30 may be an event and its size, or a start and a length.
    only_numbers = all(as_number(table.typical_row[i]) is not None for i in filled)
    likeliest = [i for i, rank in ranks.items() if best and rank == best]
    likeliest = [i for i in likeliest if Meaning.OWN_TIME.fits(table.names[i])] or likeliest
    column = _only(table, likeliest[:1] if table.is_ragged else likeliest)
    if column is None or (only_numbers and not table.header):
        raise _unclear(table, "it is unclear which column holds the lengths or the timestamps")
    return column


def holds_times(table: Table, column: int) -> bool:
    stem = table.headings[column].stem
    return stem != "idle" and (Meaning.LESSER_TIME.fits(stem) or _time_rank(table, column) > 0)


def clock_column(table: Table, column: int) -> int | None:
    """The column with the time of day, if `column` holds only the day."""
    day = table.typical_row[column]
    is_number = day.isdecimal() and _FIRST_DAY <= int(day[:9]) <= _LAST_DAY
    if table.source.refusal and not Meaning.DAY.fits(table.names[column]):
        is_number = False
    if not (is_number or DATE.fullmatch(day)) or ":" in day:
        return None
    for other, cell in enumerate(table.typical_row):
        is_fraction = table.names[other] == "time" and day.isdecimal() and cell[:2] in ("0.", "0,")
        is_length = Meaning.DURATION.fits(table.headings[other].subject)
        if is_fraction or (CLOCK.fullmatch(cell) and not (is_length and table.source.heeds_header)):
            return other
    return None


def holds_day_numbers(table: Table, column: int) -> bool:
    """If they may as well be seconds, the first reading raises and the plain one says so."""
    name, days = table.names[column], _day_numbers(table, column)
    if _has_whole_seconds(days) or (days and Meaning.DAY.fits(name)):
        return True
    if days and (name == "timestamp" or max(days) - min(days) < _MOST_DAYS):
        doubt = (
            f"{days[0]:g} may be seconds or a spreadsheet's day number; "
            "name the column time_s or date"
        )
        if not table.source.refusal:
            raise table.source.error_at(table.sample[0][0], doubt)
        table.source.note(doubt)
    return False


def _is_sparse(table: Table, column: int) -> bool:
    return table.is_ragged and 2 * table.cells(column).count("") > len(table.sample)


def _day_numbers(table: Table, column: int) -> list[float]:
    """Nothing unless nearly every one could be."""
    numbers = [n for n in map(as_number, table.cells(column)) if n is not None]
    days = [number for number in numbers if _FIRST_DAY <= number <= _LAST_DAY]
    stem, unit, _ = table.headings[column]
    is_named_so = stem == "date" and not table.source.refusal
    are_most = len(days) >= 0.8 * len(numbers)
    return days if (are_most or is_named_so) and unit in (None, DAYS) else []


def _has_whole_seconds(days: list[float]) -> bool:
    """Long fractions that all come to whole seconds are no chance."""
    digits = next((n for n in range(10) if all(round(day, n) == day for day in days)), 10)
    slack_s = max(0.6 * DAY_S / 10**digits, 0.005)
    is_telling = digits > 6 or (digits == 6 and len(days) > 3)
    return is_telling and all(abs(day * DAY_S - round(day * DAY_S)) < slack_s for day in days)


def _time_rank(table: Table, column: int) -> int:
    """How surely a column holds the events' times; 0 if nothing suggests it."""
    cell = table.typical_row[column]
    stem, is_plain = table.headings[column].stem, table.source.refusal is not None
    named = Meaning.TIME.fits(stem) or (Meaning.LESSER_TIME.fits(stem) and not is_plain)
    if DATE.fullmatch(cell):
        has_clock = ":" in cell or clock_column(table, column) is not None
        return 4 + named if has_clock else 1
    days = _day_numbers(table, column)
    is_rising = len(days) > 2 and days == sorted(set(days)) and len(table.names) == 1
    may_be_days = is_rising and days[-1] - days[0] < _MOST_DAYS and not is_plain
    if _has_whole_seconds(days) or may_be_days:
        return 4 + named
    if epoch_scale(cell):
        return 5 if named else 2  # a byte offset can look like one too
    return 3 + (clock_column(table, column) is not None) if named else 0


def chosen_column(table: Table, wanted: str) -> int:
    name = snake_case(wanted)
    column = _only(table, (i for i, other in enumerate(table.names) if name and other == name))
    numbers = [str(i + 1) for i in range(len(table.names))]
    if column is None and wanted not in numbers:
        choices = [name for name in table.names if name] or numbers
        raise InputError(f"has no --column {wanted!r}; {suggest(wanted, choices)}")
    return numbers.index(wanted) if column is None else column


def _only(table: Table, candidates: Iterable[int]) -> int | None:
    columns = list(candidates)
    if len(columns) > 1:
        raise _unclear(table, "several columns could be meant", columns)
    return columns[0] if columns else None


def _unclear(table: Table, cause: str, columns: list[int] | None = None) -> InputError:
    shown = (columns or range(len(table.names)))[:12]
    choices = ", ".join(
        f"{i + 1} ({table.label(i)})" if table.names[i] else f"{i + 1}" for i in shown
    )
    return table.source.error_at(table.sample[0][0], f"{cause}; give --column one of {choices}")
