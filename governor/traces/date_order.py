"""Either the day or the month may come first, until some date in the file rules one out."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import TypeVar

from governor.core.errors import InputError
from governor.traces.lines import TraceLines, quoted

Cell = TypeVar("Cell")
Time = TypeVar("Time", bound=Hashable)
Rest = TypeVar("Rest")

_MOST_UNSETTLED = 500_000
"""So many rows may wait for a date that shows whether the day or the month comes first."""


def in_date_order(
    source: TraceLines,
    all_parsers: Sequence[Callable[[Cell], Time]],
    rows: Iterable[tuple[Cell, Rest]],
) -> Iterator[tuple[Time, Rest]]:
    """Yield the rows with their times read. A row waits while the parsers differ on it."""
    parsers, waiting = list(all_parsers), list[tuple[int, Cell, Rest]]()
    for cell, row in rows:
        if len(parsers) == 1:
            yield parsers[0](cell), row
            continue
        times_s = set(possible_times_s(parsers, cell).values())
        if len(times_s) == 1 and not waiting:
            yield times_s.pop(), row
            continue
        waiting.append((source.line, cell, row))
        if len(parsers) == 1:
            for source.line, earlier, its_row in waiting:
                yield parsers[0](earlier), its_row
            waiting.clear()
        elif len(waiting) > _MOST_UNSETTLED:
            break
    if waiting:
        line, cell, _ = waiting[0]
        mend = "give --date-order dmy or --date-order mdy"
        raise source.error_at(
            line, f"{quoted(str(cell))} may start with the day or the month; {mend}"
        )


def possible_times_s(
    parsers: list[Callable[[Cell], Time]], cell: Cell
) -> dict[Callable[[Cell], Time], Time]:
    """Parsers that cannot read the cell are removed, but for the last."""
    times_s = {}
    for parse_s in tuple(parsers):
        try:
            times_s[parse_s] = parse_s(cell)
        except InputError:
            if len(parsers) == 1:
                raise
            parsers.remove(parse_s)
    return times_s
