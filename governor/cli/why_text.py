"""The answer to `governor why` is put into lines here."""

import textwrap
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from governor.cli.output import printable
from governor.core.units import DAY_S, show_duration, show_power
from governor.export.words import sources as words

WIDTH = 100
LOST = "The kernel dropped some events in a burst, so some names are missing or unsure."
UNSEEN = "Whether a command wakes a drive shows only once governor has put that drive to sleep."


def print_why(why: dict[str, Any]) -> None:
    for device in why["devices"]:
        print(*map(printable, _lines(device, why["price_per_kwh"], why["currency"])), "", sep="\n")
    if not why["devices"]:
        print("No disk is being watched.")
        return
    for note in dict.fromkeys(note for device in why["devices"] for note in _notes(device)):
        print(*map(printable, textwrap.wrap(note, WIDTH)), sep="\n")
    print("Energy is an estimate: what each source costs if it goes on as it does now.")


def _notes(device: dict[str, Any]) -> Iterator[str]:
    if how_to_name := device.get("how_to_name"):
        yield how_to_name
    if device["tracing"] == "lost events" and not all(s["is_sure"] for s in device["sources"]):
        yield LOST
    if any(source["wakes"] is None for source in device["sources"]):
        yield UNSEEN


def _lines(device: dict[str, Any], price: float | None, currency: str) -> Iterator[str]:
    yield f"{device['name']}   {_summary(device)}"
    if hindrance := device.get("hindrance"):
        yield from _wrapped(f"It cannot suspend now: {hindrance}.", "  ")
    for mend in device.get("mended", ()):
        yield from _wrapped(mend["text"], "  ")
    sources = sorted(device["sources"], key=lambda source: source["order"])
    widths = [max(map(len, column)) for column in zip(*map(_cells, sources), strict=True)]
    for role, group in groupby(sources, words.role):
        yield f"  {words.HEADINGS[role]}:"
        for source in (members := list(group)):
            yield from _source_lines(source, widths, words.cost(source, sources, price, currency))
        if role == "culprit" and len(members) > 1:
            saving = show_power(device["avoidable_joules_per_day"] / DAY_S, price, currency)
            yield f"    Without these {len(members)}: {saving} less."
    if any(_hides_commands(source, device["watched_s"]) for source in sources):
        yield "  While it is written to this often, SMART polls cannot be seen."
    if counted_over := words.counted_over(device):
        yield f"  {counted_over}"
    for text in words.arrivals(device, price, currency):
        yield from _wrapped(text, "  ")


def _source_lines(source: dict[str, Any], widths: list[int], cost: str) -> Iterator[str]:
    cells = (cell.ljust(width) for cell, width in zip(_cells(source), widths, strict=True))
    line, indent = "    " + "   ".join(cells), " " * (widths[0] + 7)
    fits = len(f"{line}   {cost}") <= WIDTH
    yield from [f"{line}   {cost}"] if fits else [line.rstrip(), indent + cost]
    is_old = source["quiet_s"] > DAY_S and not source["every_s"]
    last_seen = f"Last seen {show_duration(source['quiet_s'])} ago." if is_old else None
    for text in filter(None, (last_seen, source["file"], source["advice"])):
        yield from _wrapped(text, indent)


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def _hides_commands(source: dict[str, Any], watched_s: float) -> bool:
    is_constant = 0 < (source["every_s"] or 0) < 10 or source["busy_s"] > watched_s / 2
    return is_constant and "write" in source["access"]


def _summary(device: dict[str, Any]) -> str:
    if not device["watched_s"]:
        return "nothing has been seen yet"
    day, possible = device["last_day"], device["possible_asleep_share"]
    text = f"asleep {day['asleep_share']:.0%} of the last {show_duration(day['watched_s'])}"
    text = text if device["mode"] == "control" else f"would have been {text}"
    if device["avoidable_joules_per_day"] and possible > day["asleep_share"] + 0.01:
        text += f", where it could be {possible:.0%}"
    if not (device["sources"] or device.get("hindrance")):
        text += "; nothing keeps it awake"
    is_mended = device.get("mended") and not device["avoidable_joules_per_day"]
    never = "never rests" if device["mode"] == "control" else "would never rest"
    return f"{never}: {text}" if device["never_rests"] and not is_mended else text


def _cells(source: dict[str, Any]) -> tuple[str, str, str]:
    return words.when(source), words.access(source), words.who(source)
