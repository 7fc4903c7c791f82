"""One column of a table may hold a state or a reading, rather than a detail of an event."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from governor.core.errors import InputError
from governor.traces.cells import (
    AT_REST,
    BUSY,
    GAUGE_WORDS,
    IDLE,
    KINDS,
    OFF,
    UNKNOWN,
    has_unit,
    number_in,
    switch_in,
    word_in,
)
from governor.traces.header import Meaning, one_is_asleep, snake_case
from governor.traces.lines import TraceLines, quoted
from governor.traces.states import OR_EVENTS

Columns: TypeAlias = dict[int, list[str]]

_SWITCHES = {*KINDS, "0", "1"}
_OTHER_STATES = {
    *("spinning", "active/idle", "awake", "asleep", "sleeping"),
    *("online", "working", "not_home"),
}
"""They are states, but do not say whether there was work."""
_PAIRS = ("0 1", "start stop", "started stopped", "closed open", "away home", "an aus", "aus ein")
"""Each of these may describe an event, but not beside its opposite alone."""
_FRACTION = re.compile(r"-?\d+[.,]\d+")
_WHOLE_AS_FRACTION = re.compile(r"-?\d+[.,]0")


def are_states(cells: Sequence[str]) -> bool:
    """Return whether these are states, by their looks alone."""
    kinds = [KINDS.get(word_in(cell)) for cell in cells]
    if {BUSY, IDLE} <= set(kinds):
        return kinds.count(None) < 0.2 * len(cells)
    words = {word_in(cell) for cell in cells}
    others, known = words - KINDS.keys(), sorted(w for w in words if KINDS.get(w) != UNKNOWN)
    if " ".join(known) in _PAIRS or (others and others <= _OTHER_STATES):
        return True
    is_read = [_FRACTION.fullmatch(c) or has_unit(c) or c.lower() in _OTHER_STATES for c in cells]
    return 3 * sum(map(bool, is_read)) > len(cells)


def state_column(
    source: TraceLines,
    names: Sequence[str],
    titles: Sequence[str],
    sample: Sequence[Sequence[str]],
    owner: int | None,
) -> int | None:
    """Return the column that gives the device's state, if the rows are no instants of work."""
    options, columns = source.options, filled_columns(names, sample, owner)
    found = _named_so(names, columns, owner)
    if all(Meaning.POWER.fits(names[i]) for i in found):  # watts would need a threshold
        found = _heeded_gauges(source, names, titles, columns) or found
    if options.has_states:
        listed = (options.busy_states or "").split(",")
        is_numeric = options.busy_above is not None or all(map(number_in, listed))
        fitting = [i for i, cells in columns.items() if is_numeric == any(map(number_in, cells))]
        varying = _varying(columns)
        likely = [i for i in found if i in fitting] or [i for i in varying if i in fitting]
        if not (found := likely or fitting):
            raise InputError("has no states or readings for --busy-above or --busy-states")
    elif options.events:
        return None
    elif not found:
        found = _looking_so(names, columns)
        others = [i for i in columns if names[i] and not {*map(str.lower, columns[i])} <= _SWITCHES]
        if len(found) == 1 and others and found[0] not in others:
            raise InputError(
                f"column {quoted(names[found[0]])} may be a state or describe an event; "
                "give the states that are work with --busy-states, or --events"
            )
    return found[0] if len(found) == 1 else _chosen(source, names, found)


def is_named_as_state(name: str) -> bool:
    return Meaning.STATE.fits(name) or Meaning.POWER.fits(name) or one_is_asleep(name) is not None


def tell_of_states(titles: Sequence[str], sample: Sequence[Sequence[str]], are_jobs: bool) -> bool:
    """Return whether the columns beside a time and a duration show that the rows are states.

    If the header says that they `are_jobs`, a status or watts may be how a job went.
    """
    names = list(map(snake_case, titles))
    columns = filled_columns(names, sample, None)
    for column, cells in columns.items():
        words = set(map(word_in, cells))
        if words & AT_REST or (words & OFF and Meaning.STATE.fits(names[column])):
            return True
    gauges = [] if _tell_of_events(names, columns) else _gauges(titles, columns)
    gauges = [i for i in gauges if not are_jobs or one_is_asleep(titles[i])]
    if are_jobs or gauges:
        return bool(gauges)
    return bool(_named_so(names, columns, None)) or any(
        are_states(columns[i]) and not any(map(number_in, columns[i]))
        for i in _looking_so(names, columns)
    )


def _heeded_gauges(
    source: TraceLines, names: Sequence[str], titles: Sequence[str], columns: Columns
) -> list[int]:
    """Return the gauges, unless the options ask for another column or the rows are events."""
    options, gauges = source.options, _gauges(titles, columns)
    is_other_named = any(names[i] in _wanted(source) for i in columns if i not in gauges)
    if not gauges or is_other_named or options.busy_above is not None or options.events:
        return []
    if switch_in(options.busy_states or "") in GAUGE_WORDS or not _tell_of_events(names, columns):
        return gauges
    if not options.has_states:
        name = quoted(names[gauges[0]])
        source.note(f"if column {name} is the device's state, give the busy one with --busy-states")
    return []


def _gauges(titles: Sequence[str], columns: Columns) -> list[int]:
    """Return the switches whose header says what 1 means."""
    named = (i for i in columns if titles and one_is_asleep(titles[i]) is not None)
    return [i for i in named if _are_switches(columns[i])]


def _tell_of_events(names: Sequence[str], columns: Columns) -> bool:
    """Return whether the rows differ in some text, or in what only a request has."""
    return any(
        Meaning.REQUEST.fits(names[i])
        or not (_are_switches(columns[i]) or any(map(number_in, columns[i])))
        for i in _varying(columns)
        if not Meaning.DRIVE.fits(names[i])
    )


def _are_switches(cells: Sequence[str]) -> bool:
    """A row of totals or a damaged cell must not disguise a gauge."""
    return sum(switch_in(cell) in _SWITCHES for cell in cells) > 0.8 * len(cells)


def filled_columns(
    names: Sequence[str], sample: Sequence[Sequence[str]], owner: int | None
) -> Columns:
    columns = {i: [row[i] for row in sample] for i in range(len(names)) if i != owner}
    return {i: cells for i, cells in columns.items() if any(cells)}


def possible_states(names: Sequence[str], columns: Columns, owner: int | None) -> list[int]:
    """Return the columns that may hold states or readings, by their names or their looks."""
    return _named_so(names, columns, owner) or _looking_so(names, columns)


def _varying(columns: Columns) -> list[int]:
    return [i for i, cells in columns.items() if len(set(cells)) > 1]


def _named_so(names: Sequence[str], columns: Columns, owner: int | None) -> list[int]:
    is_alone = 1 in (len(columns), len(_varying(columns))) or owner is not None
    return [i for i, cells in columns.items() if _is_named_so(names[i], cells, is_alone)]


def _looking_so(names: Sequence[str], columns: Columns) -> list[int]:
    """With no name to go by, every column that says anything must look like a state."""
    varying = _varying(columns)
    are_counts = len(varying) > 1 and all(  # as pandas writes whole numbers
        _WHOLE_AS_FRACTION.fullmatch(cell) for i in varying for cell in columns[i]
    )
    are_alike = all(_looks_so(names[i], columns[i]) for i in varying)
    return varying if are_alike and not are_counts else []


def _is_named_so(name: str, cells: Sequence[str], is_alone: bool) -> bool:
    if name == "value" or Meaning.POWER.fits(name):
        is_tally = set(cells) == {"1"}
        return any(map(number_in, cells)) and (name != "value" or (is_alone and not is_tally))
    if not Meaning.STATE.fits(name):
        return False
    known = [cell for cell in cells if KINDS.get(word_in(cell)) in (BUSY, IDLE)]
    return are_states(cells) or len(known) > len(cells) / 3 or (name == "state" and is_alone)


def _looks_so(name: str, cells: Sequence[str]) -> bool:
    return any(map(has_unit, cells)) if Meaning.DETAIL.fits(name) else are_states(cells)


def doubtful_column(names: Sequence[str], sample: Sequence[Sequence[str]]) -> str | None:
    """Where nothing varies but numbers under names that say nothing, they may be readings."""
    columns = {name: {row[i] for row in sample} - {""} for i, name in enumerate(names)}
    varying = [name for name in names if len(columns[name]) > 1 and not Meaning.DEVICE.fits(name)]
    are_doubtful = all(
        (name or len(names) == 1)
        and not Meaning.DETAIL.fits(name)
        and any(map(number_in, columns[name]))
        for name in varying
    )
    if not (varying and are_doubtful):
        return None
    return f"column {quoted(varying[0])}" if varying[0] else "the number in each row"


def _wanted(source: TraceLines) -> set[str]:
    options = source.options
    return {snake_case(each or "") for each in (options.column, options.device)} - {""}


def _chosen(source: TraceLines, names: Sequence[str], found: Sequence[int]) -> int | None:
    for column in found:
        if names[column] in _wanted(source):
            return column
    device = snake_case(source.options.device or "")
    about_device = [i for i in found if device and f"_{device}_" in f"_{names[i]}_"]
    if len(about_device) == 1:
        return about_device[0]
    if found:
        choices = ", ".join(quoted(names[column]) for column in found[:16])
        raise InputError(
            f"holds several states or readings ({choices}); pick one with --device, {OR_EVENTS}"
        )
    return None
