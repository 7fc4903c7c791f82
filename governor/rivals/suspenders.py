"""Other programs may suspend this machine too."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from governor.devices.disk.monitors import settings_texts
from governor.devices.host.jobs import readable_crontabs
from governor.devices.settings import Paths
from governor.rivals import units
from governor.rivals.processes import running_names
from governor.rivals.timers import TurnOff

SERVICES = (
    "autosuspend",
    "autoshutdown",
    "circadian",
    "powernap",
    "sleepd",
    "s3_sleep",
    "desomnia",
)
DESKTOPS = {
    "gsd-power": "GNOME",
    "org_kde_powerde": "KDE",
    "xfce4-power-man": "Xfce",
    "csd-power": "Cinnamon",
    "mate-power-mana": "MATE",
}
"""These go by the names of their processes, as the kernel cuts them short."""
LOGIND_FILES = ("/etc/systemd/logind.conf", "/etc/systemd/logind.conf.d/*.conf")

_SUSPENDS = re.compile(
    r"\b(systemctl|loginctl)\s+(-\S+\s+)*(suspend|hibernate|hybrid-sleep|sleep)\b|\bpm-(suspend|hib)"
    r"|\brtcwake\b(?!.*(-m|--mode)[ =]*(no|show|disable)\b)|>\s*/sys/power/state"
)
_STARTS_A_SUSPEND = re.compile(
    r"^\s*Unit\s*=\s*(systemd-)?(suspend|hibernate|hybrid)", re.MULTILINE
)


class Suspender(NamedTuple):
    text: str
    turn_off: TurnOff | None = None
    is_sure: bool = True


def suspenders(paths: Paths) -> Iterator[Suspender]:
    running = running_names(paths)
    mend = "turn that off before you switch the host to control"
    for name in SERVICES:
        unit = f"{name}.service"
        is_running = name in running or units.has_processes(paths, unit)
        if is_running or units.starts_at_boot(paths, unit):
            off = (
                units.barring(paths, unit, is_running) if units.is_installed(paths, unit) else None
            )
            yield Suspender(f"{name} suspends or shuts down this machine too; {mend}", off)
    for process in sorted(DESKTOPS.keys() & running):
        text = f"{DESKTOPS[process]} may suspend this machine when nobody types; see its settings"
        yield Suspender(text, is_sure=False)
    yield from (Suspender(f"{text}; {mend}") for text in _in_settings(paths))


def _in_settings(paths: Paths) -> Iterator[str]:
    settings = "\n".join(text for _, text in settings_texts(paths, *LOGIND_FILES))
    action = ["", *re.findall(r"^\s*IdleAction\s*=\s*(\S+)", settings, re.MULTILINE)][-1]
    if action not in ("", "ignore", "lock"):
        yield f"logind has IdleAction={action}"
    for crontab, text in readable_crontabs(paths.root):
        if any(_SUSPENDS.search(line.command) for line in crontab.lines(text)):
            yield f"a {crontab.place} suspends this machine"
    for file, text in settings_texts(paths, "/etc/systemd/system/*.service"):
        if _SUSPENDS.search("\n".join(re.findall(r"^\s*ExecStart\s*=.*", text, re.MULTILINE))):
            yield f"{file.name} suspends this machine"
    for file, text in settings_texts(paths, "/etc/systemd/system/*.timer"):
        if _STARTS_A_SUSPEND.search(text):
            yield f"{file.name} suspends this machine"
