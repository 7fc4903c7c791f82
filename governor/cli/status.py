"""`governor status`."""

import json
import textwrap
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from governor.cli.client import fetch, url_of, whole_url
from governor.cli.output import print_table, printable
from governor.core.errors import GovernorError, InputError, suggest
from governor.core.promise import TRIFLE_JOULES
from governor.core.units import show_duration, show_kwh
from governor.daemon.configuration import load_places
from governor.devices.disk.sysfs import Block
from governor.export.host_words import show_time
from governor.export.status import reason_in_words
from governor.rivals.notices import Watched, notices
from governor.rivals.survey import survey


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
        print_device(status["devices"][0], status["price_per_kwh"], status["currency"])
        verdict = fetch(url, "/api/device", name=name)["summary"]["verdict"]
        print("", textwrap.fill(printable(verdict), 96), sep="\n")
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
        print(textwrap.fill(printable(f"{summary['title']}. {summary['verdict']}"), 96), end="\n\n")
    if not (devices := status["devices"]):
        print("No devices.")
        return
    header = ["device", "now", "power", "asleep, 24 h", "spin-ups today", ""]
    print_table(header, map(_row, devices), numbers=(2, 3, 4))
    print("\n`governor status DEVICE` has the detail, and `governor why` what keeps disks awake.")


def _row(device: dict[str, Any]) -> list[str]:
    mode = "simulated" if device["simulated"] else "observed" * (device["mode"] == "observe")
    group = device["group"] and f"array {device['group']}"
    trouble = textwrap.shorten((device["trouble"] or "").partition(";")[0], 50)
    why = (device["promise"] or {}).get("not_kept")
    notes = (mode, group, trouble, why and f"promise not kept, because of {why}")
    return [
        device["name"],
        device["now"],
        f"{device['estimated_watts']:.1f} W" if device["up"] else "",
        f"{device['asleep_share']:.0%}",
        str(device["spin_ups_today"]),
        "; ".join(filter(None, notes)),
    ]


def print_device(device: dict[str, Any], price: float | None = None, currency: str = "") -> None:
    speed = f" at {device['speed']:g} times real time" if device["speed"] != 1 else ""
    print(printable(f"{device['name']} ({device['kind']}{speed}, {device['mode']})"))
    for title, lines in (
        ("", (*_now(device), *_accounts(device, price, currency))),
        *_jobs(device),
        ("How it decides", _decisions(device)),
    ):
        print(f"\n{title}\n" if title else "", end="")
        for label, text in lines:
            print(printable(f"  {label:<9} {text}"))


def _now(device: dict[str, Any]) -> Iterator[tuple[str, str]]:
    unused = f", unused for {show_duration(device['idle_s'])}" if device["idle_s"] else ""
    yield "Now", f"{device['now']}{unused}"
    if used_by := (device.get("host") or {}).get("used_by"):
        yield "Used by", "; ".join(used_by)
    if address := (device.get("host") or {}).get("wake_address"):
        yield "Wake it", f"with a magic packet for {address['mac']}, sent to {address['broadcast']}"
    if device["plan"] or not device["up"]:
        yield "Next", device["reason"]
    if device["problem"] and device["up"]:
        yield "Problem", device["problem"]
    asleep = f"asleep {device['asleep_share']:.0%} of the last {show_duration(device['watched_s'])}"
    why = f"`governor why {device['name']}` says who keeps it awake"
    yield "Rest", f"never rests: {asleep}; {why}" if device["never_rests"] else asleep


def _jobs(device: dict[str, Any]) -> Iterator[tuple[str, Iterable[tuple[str, str]]]]:
    if not (host := device.get("host")):
        return
    now_s, woken, passed = time.time(), list[tuple[str, str]](), dict[str, list[str]]()
    for job in host["jobs"]:
        if job["not_woken"]:
            passed.setdefault(job["not_woken"], []).append(job["name"])
        else:
            woken.append((show_time(job["at_s"], now_s) if job["at_s"] else "later", job["name"]))
    notes = [("", note) for note in (not woken and "No job is known.", host["jobs_note"]) if note]
    yield "It wakes for" if device["mode"] == "control" else "It would wake for", woken + notes
    for why, names in passed.items():
        lines = textwrap.wrap(", ".join(names), 84, break_on_hyphens=False)
        yield f"It sleeps through these ({why})", [("", line) for line in lines]


def _decisions(device: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if forecast := _forecast(device):
        yield "Outlook", forecast
    if device["plan"]:
        yield "Plan", ", ".join(map(_step, device["plan"]))
    leader = device["leading_expert"]
    led = f", led by {leader['name']} ({leader['weight']:.0%})" if leader else ""
    yield "Policy", f"{device['policy']}{led}; predictor {device['predictor']}"
    if promise := device.get("promise"):
        yield from _promise(promise, device.get("asked_spin_ups", 0))
    for wear in device["wear"]:
        left = int(max(wear["left"], 0) + 1e-6)
        yield "Budget", f"for {wear['state']}: {left} left, of {wear['per_day']:g} a day"
    ratio = f", at {device['ratio']:.2f} times the optimum's energy" if device["ratio"] else ""
    yield "Periods", f"{device['periods']:,}{ratio}" if device["periods"] else "none yet"


def _forecast(device: dict[str, Any]) -> str | None:
    if not (forecast := device.get("forecast")) or forecast["chance"] is None:
        return None
    low, high = (each and show_duration(each) for each in forecast["likely_more_s"])
    likely = (
        f"; likely {low} to {high} more" if high else f"; likely over {low} more" if low else ""
    )
    pays = f"the {show_duration(forecast['pays_after_s'])} in which a stop pays"
    return f"{forecast['chance']:.0%} that it stays idle for {pays}{likely}"


def _promise(promise: dict[str, Any], asked_spin_ups: int) -> Iterator[tuple[str, str]]:
    in_hand = f"{_spin_ups(promise['credit_spin_ups'])} and {show_kwh(promise['credit_joules'])}"
    timeout = f"a timeout of {show_duration(promise['timeout_s'])}"
    if promise.get("not_kept"):
        yield "Promise", f"not kept against {timeout}, because of {promise['not_kept']}"
        yield "", f"the policy itself has {in_hand} in hand"
    else:
        yield "Promise", f"no worse than {timeout}, with {in_hand} in hand"
    if not promise["can_stop_early"]:
        yield "", "that is too little for an early stop, so it acts much as that timeout does"
    if promise.get("wakes_with_group") is False:
        yield "", "it sleeps on while its group is used, since it could not pay for a wake in vain"
    for reason, count in promise.get("excess_spin_ups", {}).items():
        yield "", f"but {reason_in_words(reason)} has cost {_spin_ups(count)} more than that"
    for reason, joules in promise["excess_joules"].items():
        if reason != "slow_command" or joules >= TRIFLE_JOULES:
            yield (
                "",
                f"but {reason_in_words(reason)} has cost {show_kwh(joules)} more than that",
            )
    if asked_spin_ups:
        yield "", f"but for {_spin_ups(asked_spin_ups)} that you asked for, counted apart"


def _spin_ups(count: float) -> str:
    return f"{count:,.0f} spin-up{'s' * (round(count) != 1)}"


def _step(step: dict[str, Any]) -> str:
    when = "never" if step["at_s"] is None else f"at {show_duration(step['at_s'])}"
    held = f" (held: {step['guard']['reason']})" if step["guard"] else ""
    return f"{step['state']} {when}{held}"


def _accounts(
    device: dict[str, Any], price: float | None, currency: str
) -> Iterator[tuple[str, str]]:
    always_on, baseline = (show_kwh(j, price, currency) for j in device["saved_joules"].values())
    verb = "saved" if device["mode"] == "control" else "would have saved"
    yield "Energy", f"{verb} {always_on} against always-on, {baseline} against {device['baseline']}"
    ours, theirs = (
        max(device[f"{side}spin_ups"] - device.get(f"{side}asked_spin_ups", 0), 0)
        for side in ("", "baseline_")
    )
    in_all = f"in all {ours:,}, where {device['baseline']} makes {theirs:,}"
    apart = f"; and {asked:,} that you asked for" if (asked := device.get("asked_spin_ups")) else ""
    yield (
        "Wakes" if device.get("is_host") else "Spin-ups",
        f"{device['spin_ups_today']} today; {in_all}{apart}",
    )
    if wait_s := device.get("measured_wait_s"):
        yield "Wait", f"the last wake kept a request waiting for {show_duration(wait_s)}"
    for wake in [wake for wake in device["wakes"] if wake["best_guess"]][:3]:
        when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(wake["at_s"]))
        was = device["words"].get(wake["state"], wake["state"])
        yield "Woke", f"{when}, when {was}; best guess: {wake['best_guess']}"
