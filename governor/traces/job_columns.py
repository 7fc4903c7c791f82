"""A table lists jobs if its header names a start and an end, or one of them and a duration.

The header alone gives a column its meaning. The cells are only asked whether they can bear it,
since `from,to` may be addresses and `start,end` may be sectors.
"""

from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

from governor.core.errors import InputError
from governor.traces import columns
from governor.traces.decimals import as_number
from governor.traces.header import INFLUX_RANGE, Meaning
from governor.traces.layout import Table
from governor.traces.lengths import is_length
from governor.traces.state_column import tell_of_states
from governor.traces.stops import STOP_OR_START
from governor.traces.timestamps import CLOCK, DATE, epoch_scale

_Form: TypeAlias = Literal["date", "day", "clock", "epoch", "number"]
_DATED = ("date", "day")


class Moment(NamedTuple):
    """A time stands in one column, or has its time of day in a second."""

    column: int
    clock: int | None = None

    @property
    def last(self) -> int:
        return self.column if self.clock is None else self.clock

    def cell(self, row: list[str]) -> str:
        if self.clock is None or not (clock := row[self.clock].strip()):
            return row[self.last].strip()
        day = row[self.column].strip()
        if ":" in day and (date := DATE.fullmatch(day)):  # its own time of day is the start's
            day = day[: date.end(3)]
        return f"{day} {clock}"


class JobColumns(NamedTuple):
    time: Moment
    """This is the start, or the end if `runs_back`."""
    end: Moment | None = None
    duration: int | None = None
    runs_back: bool = False

    @property
    def used(self) -> set[int]:
        return {i for i in (*self.time, *(self.end or ()), self.duration) if i is not None}


def job_columns(table: Table) -> JobColumns | None:
    """Return None unless the rows are jobs, and the options leave them so."""
    options = table.source.options
    if not table.source.heeds_header or options.has_states:
        return None
    chosen = None if options.column is None else columns.chosen_column(table, options.column)
    if chosen is None and columns.seconds_column(table, "idle") is not None:
        return None
    jobs = _named(table, chosen)
    if jobs is None or chosen not in (None, *jobs.time):
        return None
    others = [i for i in range(len(table.names)) if i not in jobs.used]
    sample = [[row[i] for i in others] for _, row in table.sample]
    if any(STOP_OR_START.search(" ".join(row)) for row in sample):
        return None
    titles = [table.header[i] for i in others]
    return None if tell_of_states(titles, sample, is_surely_job(table, jobs)) else jobs


def is_surely_job(table: Table, jobs: JobColumns) -> bool:
    """A mere `time` beside a duration may also head a log of states, or of lesser events."""
    return jobs.end is not None or jobs.time.last in _columns(table, Meaning.START)


def _named(table: Table, chosen: int | None) -> JobColumns | None:
    duration = _duration_column(table)
    if duration is None and not _columns(table, Meaning.END):
        return None
    start = _moment(table, Meaning.START, chosen) or _own_time(table, duration)
    end = _moment(table, Meaning.END, None, start and start.column)
    if start and end and _are_alike(table, start.column, end.column):
        return JobColumns(start, end)
    if duration is None or not (time := start or end):
        return None
    if table.is_ragged and not table.headings[duration].unit:
        return None  # servers that log JSON count it in seconds, milliseconds or nanoseconds
    return JobColumns(time, duration=duration, runs_back=start is None)


def _columns(table: Table, meaning: Meaning) -> list[int]:
    subjects, stems = zip(*((each.subject, each.stem) for each in table.headings), strict=True)
    found = list(dict.fromkeys(meaning.columns(subjects) + meaning.columns(stems)))
    if meaning in (Meaning.START, Meaning.END) and Meaning.OWN_TIME.columns(stems):
        found = [i for i in found if not Meaning.OTHER_SPAN.count_in(stems[i])]
        return [i for i in found if table.header[i] not in INFLUX_RANGE]
    return found


def _duration_column(table: Table) -> int | None:
    with_unit = [i for i, heading in enumerate(table.headings) if heading.unit]
    named = _columns(table, Meaning.DURATION)
    named += [i for i in _columns(table, Meaning.DURATION_IF_UNIT) if i in with_unit]
    if _columns(table, Meaning.START) and not table.is_ragged:
        named += [i for i in _columns(table, Meaning.DURATION_IF_START) if i in with_unit]
    named.sort(key=lambda i: i not in with_unit)
    return next((i for i in named if any(map(is_length, table.cells(i)))), None)


def _moment(
    table: Table, meaning: Meaning, chosen: int | None, day: int | None = None
) -> Moment | None:
    """Find the start or the end. A time of day with no date of its own takes that of `day`."""
    named = sorted(_columns(table, meaning), key=lambda i: i != chosen)
    forms = {i: _form(table, i) for i in named}
    if clocks := [i for i in named if forms[i] == "clock"]:
        shared = [i for i in range(len(table.names)) if _form(table, i) == "day"]
        days = [i for i in named if forms[i] == "day"] or (shared if day is None else [day])
        if days and _form(table, days[0]) in _DATED:
            return Moment(days[0], clocks[0])
        if not any(_form(table, i) in (*_DATED, "epoch") for i in range(len(table.names))):
            return Moment(clocks[0])
    for column in named:
        if forms[column] == "day":
            return Moment(column, columns.clock_column(table, column))
        if forms[column] == "date" or (forms[column] and _may_be_time(table, column)):
            return Moment(column)
    return None


def _may_be_time(table: Table, column: int) -> bool:
    """Numbers are a range of something else if the row has its time in another form."""
    form, ends = _form(table, column), _columns(table, Meaning.START) + _columns(table, Meaning.END)
    others = [i for i in range(len(table.names)) if i not in ends]
    times = {_form(table, i) for i in others if Meaning.TIME.fits(table.headings[i].stem)}
    return form != "clock" and times <= ({None, "epoch"} if form == "epoch" else {None})


def _own_time(table: Table, duration: int | None) -> Moment | None:
    """With no column named as the start, the row's time is taken for it."""
    with suppress(InputError):
        column = columns.main_column(table)
        time = Moment(column, columns.clock_column(table, column))
        is_other = {duration, *_columns(table, Meaning.END)} & {time.column, time.last}
        is_time = columns.holds_times(table, column) and table.holds_values(column)
        if is_time and not any(i is not None for i in is_other):
            return time
    return None


def _are_alike(table: Table, start: int, end: int) -> bool:
    forms = {_form(table, start), _form(table, end)}
    return len(forms) == 1 or forms == set(_DATED)


def _form(table: Table, column: int) -> _Form | None:
    """Return how the column's first time is written. Jobs that still run have none as an end."""
    for cell in table.cells(column):
        if DATE.fullmatch(cell):
            return "date" if ":" in cell else "day"
        if CLOCK.fullmatch(cell):
            return "clock"
        if (number := as_number(cell)) is not None and number > 0:
            return "epoch" if epoch_scale(cell) else "number"
    return None
