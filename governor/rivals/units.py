"""A rival's systemd unit is changed by a drop-in alone, so that the owner's files stay whole."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from governor.devices.settings import Paths
from governor.rivals.timers import TURNED_OFF, Command, Edit, TurnOff, as_named, on_machine
from governor.system.attributes import exists, is_link, read_attribute

OWN_FOLDER = "/etc/systemd/system"
DROP_IN = "zz-governor.conf"
"""It sorts after the owner's own, such as override.conf."""

_FOLDERS = (
    "/run/systemd/generator.late",
    "/usr/lib/systemd/system",
    "/lib/systemd/system",
    "/usr/local/lib/systemd/system",
    OWN_FOLDER,
)
"""A later one outranks an earlier. The first has the units that stand for init scripts."""
_NEVER_STARTS = "ConditionPathExists=!/"
RELOAD = ("systemctl", "daemon-reload")


def unit_files(paths: Paths, unit: str) -> list[Path]:
    """Return the unit's file, if there is one, and then its drop-ins."""
    files = [on_machine(paths, f"{folder}/{unit}") for folder in _FOLDERS]
    latest = {drop_in.name: drop_in for file in files for drop_in in drop_ins(file)}
    return [*filter(exists, files)][-1:] + [latest[name] for name in sorted(latest)]


def owners_services(paths: Paths) -> list[str]:
    """Return the services that the owner has written, changed or enabled."""
    own = on_machine(paths, OWN_FOLDER)
    files = (*own.glob("*.service"), *own.glob("*.service.d"), *own.glob("*.wants/*.service"))
    return sorted({file.name.removesuffix(".d") for file in files})


def is_generated(unit_file: Path) -> bool:
    """Such a unit only runs an init script, and says nothing of the program."""
    return unit_file.parent.name == Path(_FOLDERS[0]).name


def drop_ins(unit_file: Path) -> list[Path]:
    return sorted(unit_file.with_name(f"{unit_file.name}.d").glob("*.conf"))


def is_installed(paths: Paths, unit: str) -> bool:
    return any(file.name == unit for file in unit_files(paths, unit))


def is_gone(paths: Paths, unit: str) -> bool:
    """Return whether its owner has removed or masked it."""
    return _is_masked(paths, unit) or not is_installed(paths, unit)


def is_barred(paths: Paths, unit: str) -> bool:
    """Return whether it is masked, or has been turned off by `take-over`."""
    return _is_masked(paths, unit) or _NEVER_STARTS in read_attribute(_own_drop_in(paths, unit))


def is_overridden(paths: Paths, unit: str) -> bool:
    return exists(_own_drop_in(paths, unit))


def starts_at_boot(paths: Paths, unit: str) -> bool:
    folders = (on_machine(paths, folder) for folder in (OWN_FOLDER, _FOLDERS[0]))
    is_wanted = any(is_link(each / unit) for f in folders for each in f.glob("*.wants"))
    return is_wanted and not is_barred(paths, unit)


def has_processes(paths: Paths, unit: str) -> bool:
    """The daemon's sandbox hides other users' processes, but not their control groups."""
    events = read_attribute(paths.sys / f"fs/cgroup/system.slice/{unit}/cgroup.events")
    return "populated 1" in events


def barring(paths: Paths, unit: str, is_running: bool) -> TurnOff:
    """Return how to stop a unit for good. An upgrade of its package could undo `disable`."""
    edit = _drop_in(paths, unit, ["[Unit]", _NEVER_STARTS])
    return TurnOff(
        f"stop {unit}, and keep it from starting, in {as_named(paths, edit.file)}",
        [edit],
        [RELOAD, ("systemctl", "stop", unit)],
        _as_it_is(paths, unit, is_running),
        unit,
    )


def restarting_with(paths: Paths, unit: str, lines: Sequence[str], is_running: bool) -> TurnOff:
    """Return how to give a unit other command lines."""
    settings = (
        "# While this is here, no other options count.",
        "[Service]",
        "GuessMainPID=no",  # On one core, systemd takes the wrong fork of Debian's hd-idle for it.
        *(f"ExecStart={line}" for line in ("", *lines)),
    )
    edit = _drop_in(paths, unit, settings)
    restart, undo = _restart(unit, is_running), _as_it_is(paths, unit, is_running)
    description = f"leave {unit} only the other disks, in {as_named(paths, edit.file)}"
    return TurnOff(description, [edit], restart, undo, unit)


def quoted(words: Iterable[str]) -> str:
    """Return a command line from which systemd takes exactly these words."""
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    if re.fullmatch(r"[\w/:.,+=@!-]+", word):
        return word
    return '"' + re.sub(r'["\\]', r"\\\g<0>", re.sub("[%$]", r"\g<0>\g<0>", word)) + '"'


def _is_masked(paths: Paths, unit: str) -> bool:
    own = on_machine(paths, f"{OWN_FOLDER}/{unit}")
    return is_link(own) and own.readlink() == Path("/dev/null")


def _as_it_is(paths: Paths, unit: str, is_running: bool) -> list[Command]:
    """Its owner may disable it meanwhile, and the disks would have no tool after the next boot."""
    enable = [("systemctl", "enable", unit)] if starts_at_boot(paths, unit) else []
    return [*_restart(unit, is_running), *enable]


def _restart(unit: str, is_running: bool) -> list[Command]:
    """A simple unit counts as started before its program has read its options."""
    if not is_running:  # It may have been started by the time that this is undone.
        return [RELOAD, ("systemctl", "try-restart", unit)]
    return [
        RELOAD,
        ("systemctl", "restart", unit),
        ("sleep", "1"),
        ("systemctl", "is-active", unit),
    ]


def _drop_in(paths: Paths, unit: str, lines: Sequence[str]) -> Edit:
    return Edit(_own_drop_in(paths, unit), None, "\n".join((f"# {TURNED_OFF}", *lines, "")))


def _own_drop_in(paths: Paths, unit: str) -> Path:
    return on_machine(paths, f"{OWN_FOLDER}/{unit}.d/{DROP_IN}")
