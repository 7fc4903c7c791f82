"""`governor status`."""

import json
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from governor.cli.client import fetch, url_of, whole_url
from governor.cli.output import print_table, printable
from governor.core.errors import GovernorError, InputError, suggest
from governor.daemon.configuration import load_places
from governor.devices.disk.sysfs import Block
from governor.rivals.notices import Watched, notices
from governor.rivals.survey import survey

WIDTH = 96


def show_status(name: str | None, url: str | None, config: Path | None, as_json: bool) -> None:
    is_local = url is None
    status = fetch(url := url or url_of(config), "/api/status")
    if is_local:
        _add_rivals(status, config)
    if name is not None:
        names = [device["name"] for device in status["devices"]]
        if name not in names:
            raise InputError(f"there is no device {name!r}; {suggest(name, names)}")
        status["devices"] = [status["devices"][names.index(name)]]
    if as_json:
        print(json.dumps(status, indent=2))
        return
    if "summaries" not in status:
        raise GovernorError("the daemon is older than this command; restart it, or use --json")
    for problem in status["problems"]:
        print(printable(f"Problem: {problem}"), end="\n\n")
    for note in status.get("notes", ()):
        print(printable(f"Note: {note}"), end="\n\n")
    if name is None:
        print_overview(status)
    else:
        print_device(fetch(url, "/api/device", name=name))
    print(
        "",
        printable(f"Power and energy are estimates. The dashboard is at {whole_url(url)}"),
        sep="\n",
    )


def _add_rivals(status: dict[str, Any], config: Path | None) -> None:
    """The daemon's sandbox hides other users' processes, which this command can see."""
    paths = load_places(config).settings.paths
    watched = [
        Watched(each["name"], Block(paths, disk), each["mode"] == "control")
        for each in status["devices"]
        if (disk := each.get("details", {}).get("disk"))
    ]
    for notice in notices(survey(paths).timers, watched) if watched else ():
        told = status.setdefault("problems" if notice.is_conflict else "notes", [])
        if notice.text not in told:
            told.append(notice.text)


def print_overview(status: dict[str, Any]) -> None:
    for summary in status["summaries"]:
        print(_wrapped(f"{summary['title']}. {summary['verdict']}"), end="\n\n")
    if not (devices := status["devices"]):
        print("No devices.")
        return
    header = ["device", "now", "power", "asleep, 24 h", "spin-ups today", ""]
    print_table(header, map(_row, devices), numbers=(2, 3, 4))
    if awake := [each for each in devices if each["up"] and each["state"] != each["states"][-1]]:
        print(
            "",
            *(_wrapped(f"{each['name']}: {each['reason']}", "", "  ") for each in awake),
            sep="\n",
        )
    print("\n`governor status DEVICE` has the detail, and `governor why` what keeps disks awake.")


def _row(device: dict[str, Any]) -> list[str]:
    mode = "simulated" if device["simulated"] else "observed" * (device["mode"] == "observe")
    group = device["group"] and f"array {device['group']}"
    trouble = textwrap.shorten((device["trouble"] or "").partition(";")[0], 50)
    why = (device["promise"] or {}).get("not_kept")
    broken = why and f"promise not kept, because of {why}"
    return [
        device["name"],
        device["now"],
        f"{device['estimated_watts']:.1f} W" if device["up"] else "",
        f"{device['asleep_share']:.0%}",
        str(device["spin_ups_today"]),
        "; ".join(filter(None, (device.get("known_as"), mode, group, trouble, broken))),
    ]


def print_device(device: dict[str, Any]) -> None:
    """The daemon has worded all of it, as for the page. An older one has worded less."""
    speed = f" at {device['speed']:g} times real time" if device["speed"] != 1 else ""
    place = f", {known_as}" if (known_as := device.get("known_as")) else ""
    print(printable(f"{device['name']}{place} ({device['kind']}{speed}, {device['mode']})"))
    problem = [("Problem", device["problem"])] if device["problem"] and device["up"] else []
    _print_rows([("Now", device["now"]), ("", device["reason"]), *problem])
    print("", _wrapped(device["summary"]["verdict"]), sep="\n")
    for section in device.get("worded", ()):
        print("", printable(section["title"]), sep="\n")
        _print_rows(section["rows"])


def _print_rows(rows: Sequence[Sequence[str]]) -> None:
    width = max((len(label) for label, _ in rows), default=0)
    for label, text in rows:
        head = f"  {label:<{width}}  " if width else "  "
        print(_wrapped(text, head, " " * len(head)))


def _wrapped(text: str, head: str = "", indent: str = "") -> str:
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=head,
        subsequent_indent=indent,
        break_on_hyphens=False,
        break_long_words=False,
    )
