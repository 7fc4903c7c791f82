"""`governor why` asks the daemon, or else the store, and prints the answer."""

import json
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from governor.cli.client import TIMEOUT_S, NoDaemonError, call, fetch, url_of
from governor.cli.output import printable, tell
from governor.core.errors import InputError, suggest
from governor.core.units import DAY_S, HOUR_S, show_duration, show_interval, show_power
from governor.history.hours import last_day

WORTH_TELLING_WATTS = 0.005
ACCESSES = {
    "read": "reads",
    "write": "writes",
    "read and write": "reads and writes",
    "command": "commands",
    "wake": "wakes",
}
NO_NAMES = "To have the programs named, run `sudo make names` in governor's folder."
LOST = "The kernel dropped some events in a burst, so some names are missing or unsure."


def show_why(device: str | None, config: Path | None, url: str | None, as_json: bool) -> None:
    why = fetch(url, "/api/why", TIMEOUT_S, name=device) if url else _ask(device, config)
    if device and not why["devices"]:
        raise InputError(f"{device!r} is no disk, and only a disk's uses are recorded")
    if as_json:
        print(json.dumps(why, indent=2))
    else:
        print_why(why)


def print_why(why: dict[str, Any]) -> None:
    for device in why["devices"]:
        print(*map(printable, _lines(device, why["price_per_kwh"], why["currency"])), "", sep="\n")
    if not why["devices"]:
        print("No disk is being watched.")
        return
    unnamed = {d["tracing"] for d in why["devices"] if any(not s["is_sure"] for s in d["sources"])}
    for tracing, note in (("off", NO_NAMES), ("lost events", LOST)):
        if tracing in unnamed:
            print(note)
    print("Energy is an estimate: the history, replayed without each source in turn.")


def _ask(device: str | None, config: Path | None) -> dict[str, Any]:
    with suppress(NoDaemonError):
        return call(config, "GET", "/api/why", name=device)
    with suppress(NoDaemonError):
        return fetch(url_of(config), "/api/why", TIMEOUT_S, name=device)
    why = _from_store(device, config)
    tell("note: no daemon answers, so this is from what it has stored")
    return why


def _from_store(device: str | None, path: Path | None) -> dict[str, Any]:
    from governor.daemon.configuration import load_config
    from governor.daemon.discovery import discover
    from governor.daemon.why_answers import governing
    from governor.history.device import History
    from governor.history.uses import Uses
    from governor.store.format import blank
    from governor.store.reading import read_histories
    from governor.why.report import Question, answer

    config = load_config(path, with_secrets=False)
    stored = read_histories(config.state_folder, config.runtime_folder)
    devices = config.devices | (discover(config, {}, {}) if config.settings.discover else {})
    if device is not None and device not in devices:
        raise InputError(f"there is no device {device!r}; {suggest(device, devices)}")
    reports = []
    for name, each in devices.items():
        if device in (None, name) and each.settings.kind in ("disk", "simulated"):
            history = stored.get(name) or History(blank(), (), Uses())
            how = governing(each, each.profile)
            hours = history.calendar.hours.get(each.settings.account, {})
            rest = last_day(hours, (max(hours, default=0) + 1) * HOUR_S)
            question = Question(
                name, how, history.uses, history.running_use, rest, each.settings.mode
            )
            reports.append(answer(question))
    settings = config.settings
    return {
        "price_per_kwh": settings.price_per_kwh,
        "currency": settings.currency,
        "devices": reports,
    }


def _lines(device: dict[str, Any], price: float | None, currency: str) -> Iterator[str]:
    yield f"{device['name']}   {_summary(device)}"
    sources = sorted(device["sources"], key=lambda source: source["order"])
    rows = [(_when(s), ACCESSES.get(s["access"], "requests"), _who(s)) for s in sources]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    indent = " " * (widths[0] + 5) if widths else ""
    for source, row in zip(sources, rows, strict=True):
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        cost = _cost(source, sources[source["order"] :], price, currency)
        line = "  " + "   ".join(cells)
        yield from (
            [f"{line}   {cost}"] if len(line + cost) <= 97 else [line.rstrip(), indent + cost]
        )
        is_old = source["quiet_s"] > DAY_S and not source["every_s"]
        last_seen = f"Last seen {show_duration(source['quiet_s'])} ago." if is_old else None
        for text in filter(None, (last_seen, source["file"], source["advice"])):
            yield from textwrap.wrap(text, 100, initial_indent=indent, subsequent_indent=indent)
    if any(_hides_commands(source, device["watched_s"]) for source in sources):
        yield "  While it is written to this often, SMART polls cannot be seen."
    if any(not source["every_s"] for source in sources):
        yield f"  Counts and busy times are of the last {show_duration(device['watched_s'])}."
    if (avoidable := sum(source["is_avoidable"] for source in sources)) > 1:
        saving = show_power(device["avoidable_joules_per_day"] / DAY_S, price, currency)
        yield f"  Without the first {avoidable}: {saving} less."


def _hides_commands(source: dict[str, Any], watched_s: float) -> bool:
    is_constant = 0 < (source["every_s"] or 0) < 10 or source["busy_s"] > watched_s / 2
    return is_constant and "write" in source["access"]


def _summary(device: dict[str, Any]) -> str:
    if not device["watched_s"]:
        return "nothing has been seen yet"
    day, possible = device["last_day"], device["possible_asleep_share"]
    text = f"asleep {day['asleep_share']:.0%} of the last {show_duration(day['watched_s'])}"
    text = text if device["mode"] == "control" else f"would have been {text}"
    share = day["asleep_share"]
    if (
        any(s["wakes"] is None for s in device["sources"])
        and device["replayed_asleep_share"] < share - 0.05
    ):
        share = device["replayed_asleep_share"]
        text += f", or {share:.0%} if the commands wake it"
    if device["avoidable_joules_per_day"] and possible > share + 0.01:
        text += f", where it could be {possible:.0%}"
    if not device["sources"]:
        text += "; nothing keeps it awake"
    return f"never rests: {text}" if device["never_rests"] else text


def _when(source: dict[str, Any]) -> str:
    if source["every_s"]:
        return f"every {show_interval(source['every_s'])}"
    if source["busy_s"] > HOUR_S:
        return f"busy {show_duration(source['busy_s'])}"
    return "once" if source["count"] == 1 else f"{source['count']:,} times"


def _who(source: dict[str, Any]) -> str:
    if source["who"]:
        return str(source["who"] if source["is_sure"] else f"probably {source['who']}")
    return f"unknown, on {source['volume']}" if source["volume"] else "unknown"


def _cost(
    source: dict[str, Any], later: list[dict[str, Any]], price: float | None, currency: str
) -> str:
    watts = source["joules_per_day"] / DAY_S
    if watts < WORTH_TELLING_WATTS:
        is_waking = source["every_s"] and source["wakes"] is not False
        is_masked = is_waking and any(each["joules_per_day"] for each in later)
        return "nothing while those below go on" if is_masked else "next to nothing"
    conditions = ["once the above is gone"] * (source["order"] > 1)
    conditions += ["if they wake the drive"] * (source["wakes"] is None)
    return " ".join([show_power(watts, price, currency), ", ".join(conditions)]).rstrip()
