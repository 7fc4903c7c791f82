"""A column may name whose row it is, so that one device's rows can be told from the others."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from governor.traces.cells import number_in
from governor.traces.devices import (
    MAX_LISTED,
    Record,
    is_meant,
    listed,
    note_no_devices,
    one_device,
)
from governor.traces.header import Meaning, snake_case
from governor.traces.layout import Table
from governor.traces.lines import TraceLines, quoted
from governor.traces.state_column import are_states, is_named_as_state


class Owner(NamedTuple):
    column: int
    drive_name: str | None = None
    """This is the column's name if releases passed it over, so that they took several as one."""


def find_owner(
    source: TraceLines, names: Sequence[str], sample: Sequence[Sequence[str]]
) -> Owner | None:
    """Of several columns, such as a drive and its serial, take the one that --device speaks of."""
    if (device := Meaning.DEVICE.column(names)) is not None:
        return Owner(device)
    wanted = source.options.device

    def fitness(column: int) -> tuple[bool, bool]:
        cells = {row[column] for row in sample}
        return bool(wanted and any(is_meant(cell, wanted) for cell in cells)), len(cells) > 1

    drives = [i for i in Meaning.DRIVE.columns(names) if _holds_names(source, names, sample, i)]
    if not drives:
        return None
    return Owner(column := max(drives, key=fitness), names[column])


def _holds_names(
    source: TraceLines, names: Sequence[str], sample: Sequence[Sequence[str]], column: int
) -> bool:
    """In time,hdd the column may as well hold the drive's state, or its watts."""
    cells, options = [row[column] for row in sample], source.options
    if not any(cells) or snake_case(options.column or "") == names[column]:
        return False
    if any(map(is_named_as_state, names)):
        return not are_states(cells) or all(map(str.isdecimal, cells))  # drives 0 and 1
    is_only_choice = len(names) == 1 or snake_case(options.device or "") == names[column]
    is_asked_for = options.has_states and (is_only_choice or any(map(number_in, cells)))
    return not (is_asked_for or are_states(cells))


def own_rows(
    source: TraceLines,
    owner: Owner | None,
    records: Iterable[Record],
    cells_of: Callable[[Record], Sequence[str]],
) -> Iterator[Record]:
    """Yield the rows of the device that --device names, or all if a release would have."""
    if owner is None:
        note_no_devices(source)
        return iter(records)

    def name_of(record: Record) -> str:
        return cells_of(record)[owner.column].strip()

    if owner.drive_name is None:
        return one_device(source, records, name_of)
    if source.options.device is None or not source.heeds_header:
        return _as_one(source, records, name_of, owner.drive_name)
    return one_device(source, _named(source, records, name_of), name_of)


def device_rows(table: Table) -> Iterator[list[str]]:
    owner = find_owner(table.source, table.names, [row for _, row in table.sample])
    return own_rows(table.source, owner, table.rows(), lambda row: row)


def _named(
    source: TraceLines, records: Iterable[Record], name_of: Callable[[Record], str]
) -> Iterator[Record]:
    for record in records:
        if name_of(record):
            yield record
        else:
            source.skip("lines that name no device")


def _as_one(
    source: TraceLines, records: Iterable[Record], name_of: Callable[[Record], str], column: str
) -> Iterator[Record]:
    names: set[str] = set()
    for record in records:
        if len(names) <= MAX_LISTED and (name := name_of(record)):
            names.add(name)
        yield record
    if len(names) > 1:
        source.note(
            f"column {quoted(column)} names several devices ({listed(names)}), "
            "which were read as one; pick one with --device"
        )
