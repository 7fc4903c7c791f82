"""autosuspend's settings are carried over to the host's keys, as far as they have a match."""

import configparser
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from governor.config.profiles import HOST_PROFILE, load_profile
from governor.config.text import SMALL_BYTES, read_text
from governor.core.errors import InputError
from governor.core.units import DAY_S, HOUR_S
from governor.devices.host.chores import TIMERS
from governor.devices.host.kernel import LONGEST_ALARM_S
from governor.devices.host.settings import HostSettings

AUTOSUSPEND_CONF = "/etc/autosuspend.conf"

COVERED = {
    "check.ActiveConnection": "traffic to every port counts, and an idle connection does not",
    "check.Smb": "traffic to Samba counts, and an idle connection does not",
    "check.NetworkBandwidth": "requests and transfers count, and the network's chatter does not",
    "check.Load": "a unit that keeps half a core busy counts",
    "check.Users": "typing at a terminal counts, and an idle login does not",
    "check.LogindSessionsIdle": "typing at a terminal or a desktop counts",
    "check.SystemdInhibitors": "inhibitors are obeyed",
    "wakeup.SystemdScheduledShutdown": "it stays awake for a scheduled shutdown",
}
INSTEAD = {
    "check.ExternalCommand": "a `veto` can run it, but must exit with 0 when the machine is idle",
    "check.Ping": "a `veto` can ping, with the drop-in network.conf",
}
_PERIODIC_UNITS_S = {
    "seconds": 1,
    "minutes": 60,
    "hours": HOUR_S,
    "days": DAY_S,
    "weeks": 7 * DAY_S,
}
_PLAIN_SUSPEND = re.compile(r"(\S*/)?(systemctl|loginctl) suspend|(\S*/)?pm-suspend")


@dataclass
class Carried:
    timeout_s: float = 300.0
    keys: dict[str, float | list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Each names something that was left out, and so may permit a wrong suspend."""


def read_autosuspend(path: Path) -> Carried:
    parser = configparser.ConfigParser(
        interpolation=configparser.ExtendedInterpolation(), strict=False
    )
    # Only the first line is of no use when indented; any other would continue a value.
    text = read_text(path, SMALL_BYTES).replace("\xa0", " ").lstrip()
    carried = Carried()
    try:
        parser.read_string(text, path.name)
        if not parser.has_section("general"):
            raise ValueError("it has no [general]")
        _general(parser["general"], carried)
    except (configparser.Error, ValueError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())[:200]}") from None
    for name in parser.sections():
        try:
            if name.startswith(("check.", "wakeup.")) and parser[name].getboolean("enabled", False):
                _section(parser[name], carried)
        except (configparser.Error, ValueError, KeyError, re.error) as error:
            carried.warnings.append(f"autosuspend's [{name}] is not carried over: {error!r:.100}")
    return carried


def _general(general: configparser.SectionProxy, carried: Carried) -> None:
    carried.timeout_s = max(_seconds(general, "idle_time", 300), 1)
    if carried.timeout_s > load_profile(HOST_PROFILE).costs.floors_s[-1]:
        carried.keys["not_before_s"] = carried.timeout_s  # It may have been tuned to a player.
    shortest_s = _seconds(general, "min_sleep_time", 1_200)
    if shortest_s > _default("shortest_sleep_s"):
        carried.keys["shortest_sleep_s"] = min(shortest_s, LONGEST_ALARM_S)
    if (early_s := _seconds(general, "wakeup_delta", 30)) > _default("wake_early_s"):
        carried.keys["wake_early_s"] = min(early_s, HOUR_S)
    if not _PLAIN_SUSPEND.fullmatch(" ".join(general.get("suspend_cmd", "pm-suspend").split())):
        carried.warnings.append(
            "autosuspend's suspend_cmd is not carried over: governor only suspends to memory."
        )
    for key in ("notify_cmd_wakeup", "notify_cmd_no_wakeup"):
        if general.get(key, raw=True):
            carried.warnings.append(f"autosuspend's {key} is not carried over; see `on_sleep`.")


def _section(section: configparser.SectionProxy, carried: Carried) -> None:
    family, _, name = section.name.partition(".")
    kind, title = f"{family}.{section.get('class', name).strip()}", f"[{section.name}]"
    if kind in COVERED:
        carried.notes.append(f"autosuspend's {title} needs no key: {COVERED[kind]}.")
    elif kind == "check.Processes":
        _extend(
            carried, "busy_programs", [each.strip() for each in section["processes"].split(",")]
        )
        carried.notes.append(f"autosuspend's {title} is busy_programs, which takes `make names`.")
    elif kind == "wakeup.SystemdTimer":
        chores = [f"{each}.timer" for each in TIMERS.split()]
        matched = [each for each in chores if re.match(section["match"], each)]
        _extend(carried, "wake_for", ["*.timer"] if matched == chores else matched)
        carried.notes.append(f"autosuspend's {title}: only stock chores need naming in wake_for.")
    elif kind == "wakeup.Periodic":
        every_s = _seconds(section, "value", math.nan) * _PERIODIC_UNITS_S[section["unit"]]
        least_s = carried.keys.get("shortest_sleep_s", 60)
        assert not isinstance(least_s, list)
        carried.keys["longest_sleep_s"] = min(max(every_s, least_s), LONGEST_ALARM_S)
    else:
        instead = f"; {INSTEAD[kind]}" if kind in INSTEAD else ""
        carried.warnings.append(f"autosuspend's {title} is not carried over{instead}.")


def _extend(carried: Carried, key: str, names: list[str]) -> None:
    earlier = carried.keys.get(key, [])
    assert isinstance(earlier, list)
    if names := list(dict.fromkeys(filter(None, [*earlier, *names]))):
        carried.keys[key] = names


def _seconds(section: configparser.SectionProxy, key: str, default: float) -> float:
    try:
        seconds = section.getfloat(key, default)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < 1e9:
        raise ValueError(f"{key} should be a number, not {section.get(key)!r:.40}")
    return seconds


def _default(key: str) -> float:
    return float(HostSettings.model_fields[key].default)
