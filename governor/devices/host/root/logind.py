"""logind is reached with systemd's own programs, so that no library for the bus is needed."""

import json
from typing import Any

from governor.devices.host.inhibitors import blocks_sleep, inhibitor_name
from governor.devices.host.root.tools import records, run

_MANAGER = ("org.freedesktop.login1", "/org/freedesktop/login1", "org.freedesktop.login1.Manager")


def blocks() -> list[str]:
    (inhibitors,) = _ask("call", "ListInhibitors")
    return [
        inhibitor_name(who) for what, who, _, mode, *_ in inhibitors if blocks_sleep(what, mode)
    ]


def desktops_in_use() -> list[str]:
    """Typing on a desktop touches no terminal, but the desktop tells logind when it is idle."""
    (sessions,) = _ask("call", "ListSessions")
    if not (seated := [number for number, _, _, seat, _ in sessions if seat]):
        return []
    return [
        f"the desktop of {session.get('Name')}"
        for session in records(run("loginctl", "show-session", "--", *seated))
        if session.get("Type") in ("x11", "wayland")
        and (session.get("Class"), session.get("Active")) == ("user", "yes")
        and session.get("IdleHint") == "no"
    ]


def suspend() -> None:
    """This returns as soon as logind has begun."""
    run("busctl", "call", *_MANAGER, "Suspend", "b", "false")


def is_suspending() -> bool:
    return bool(_ask("get-property", "PreparingForSleep"))


def _ask(verb: str, member: str) -> Any:
    return json.loads(run("busctl", "--json=short", verb, *_MANAGER, member))["data"]
