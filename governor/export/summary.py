"""A summary answers an owner's questions for all devices that are alike, as JSON."""

from collections.abc import Iterable
from typing import Any

from governor.export.alike import Alike, DeviceTotal
from governor.export.service_view import Overview
from governor.export.words.answers import answers
from governor.export.words.baselines import baseline_name, timeout_s
from governor.export.words.verdict import covers, lead, verdict

TITLES = {
    ("control", "disk"): "Disks",
    ("observe", "disk"): "Disks that are only observed",
    ("control", "host"): "The whole machine",
    ("observe", "host"): "The whole machine, which is only observed",
    ("control", "other"): "Other devices",
    ("observe", "other"): "Other devices that are only observed",
    ("simulated", "disk"): "Simulated disks",
    ("simulated", "host"): "A simulated machine",
}
"""They come in this order, unless the host leads."""


def summaries(devices: Iterable[DeviceTotal], overview: Overview) -> list[dict[str, Any]]:
    """Those with a verdict come first, and real ones before those that are simulated."""
    by_title: dict[tuple[str, str], list[DeviceTotal]] = {key: [] for key in TITLES}
    for device in devices:
        by_title[device.account, device.sort].append(device)
    found = [Alike(each) for each in by_title.values() if each]

    def rank(alike: Alike) -> tuple[bool, bool, bool]:
        peers = (other for other in found if other.is_simulated == alike.is_simulated)
        leads = alike.sort == "host" and alike is max(peers, key=lambda each: each.savable_watts)
        return alike.figures is None, alike.is_simulated, not leads

    return [summary(alike, overview) for alike in sorted(found, key=rank)]


def summary(alike: Alike, overview: Overview) -> dict[str, Any]:
    timeouts_s = {timeout_s(each.baseline) for each in alike.devices}
    return {
        "title": TITLES[alike.account, alike.sort],
        "account": alike.account,
        "devices": [each.name for each in alike.devices],
        "left_out": [each.name for each in alike.devices if not each.is_judged],
        "baseline": baseline_name(alike.baselines),
        "timeout_s": timeouts_s.pop() if len(timeouts_s) == 1 else None,
        "wear": alike.wear,
        "figures": _figures(alike),
        "verdict": verdict(alike, overview),
        "worded": {
            "lead": lead(alike, overview),
            "covers": covers(alike),
            "answers": [answer._asdict() for answer in answers(alike, overview)],
        },
    }


def _figures(alike: Alike) -> dict[str, Any] | None:
    if alike.figures is None:
        return None
    worn = {"name": alike.most_worn.name, "a_day": alike.most_worn.spin_ups_a_day}
    return alike.figures._asdict() | {"most_spin_ups": worn}
