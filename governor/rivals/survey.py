"""All that stops this machine's disks is found here, in settings and among the processes."""

import re
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from typing import NamedTuple

from governor.core.baseline import AfterWake
from governor.core.errors import InputError
from governor.devices.disk.monitors import settings_texts
from governor.devices.settings import Paths
from governor.rivals import units
from governor.rivals.boot_lines import BootLine, boot_lines
from governor.rivals.boot_timers import boot_timer
from governor.rivals.drive_timers import timer_scope
from governor.rivals.hd_idle import USUAL_UNIT, HdIdle, installed_hd_idle, running_hd_idle
from governor.rivals.hd_idle_files import PROGRAM
from governor.rivals.hd_idle_options import known_words
from governor.rivals.hdparm_conf import HDPARM_CONF, read_hdparm
from governor.rivals.processes import processes
from governor.rivals.spindown_script import spindown_script
from governor.rivals.timers import Scope, Timers, as_named, disks_at, on_machine

_MAY_BE_SCRIPT = re.compile(r"^(ba|z|da)?sh$|spindow")
_TLP_FILES = ("/etc/tlp.conf", "/etc/tlp.d/*.conf")


class Survey(NamedTuple):
    timers: list[Timers]
    failures: list[str]
    """These say which settings could not be read."""


class Settings:
    """The files are read once, so that the daemon can ask again without waking their disk."""

    def __init__(self, paths: Paths) -> None:
        self._paths, self._failures = paths, list[str]()
        self._hd_idle_failure: list[str] = []
        self._programs: list[Timers] = []
        """These act only while they run."""
        self._drive_timers: list[Timers] = []
        try:
            self._programs += installed_hd_idle(paths)
        except InputError as error:
            self._hd_idle_failure.append(f"hd-idle's settings cannot be read: {error}")
        try:
            if (conf := on_machine(paths, HDPARM_CONF)).exists():
                self._drive_timers.append(read_hdparm(conf))
        except InputError as error:
            self._failures.append(f"hdparm's settings cannot be read: {error}")
        for line in boot_lines(paths):
            self._drive_timers += filter(None, [boot_timer(line, paths)])
            self._programs += _started_by(line, paths)
        self._drive_timers += _desktop_timers(paths)

    def survey(self) -> Survey:
        """A program that runs counts as it runs, and any other as it would start."""
        paths, failures = self._paths, list(self._failures)
        # Reading a command line can fetch a page from swap, so only likely ones are read.
        shells = (each for each in processes(paths) if _MAY_BE_SCRIPT.search(each.name))
        scripts = (spindown_script(process.words) for process in shells)
        # A script's subshells have its command line too.
        running: list[Timers] = list({repr(each): each for each in scripts if each}.values())
        try:
            running[:0] = running_hd_idle(paths)
        except InputError as error:
            failures.append(f"hd-idle's settings cannot be read: {error}")
        running = [timers for timers in running if timers.is_enabled]
        names = {timers.program for timers in running}
        waiting = [copy(each) for each in self._programs if each.program not in names]
        for timers in waiting:
            unit = timers.unit if isinstance(timers, HdIdle) else ""
            timers.is_running = bool(unit) and units.has_processes(paths, unit)
        failures += [] if "hd-idle" in names else self._hd_idle_failure
        found = (*running, *waiting, *self._drive_timers)
        return Survey([timers for timers in found if timers.is_enabled], failures)


def survey(paths: Paths) -> Survey:
    return Settings(paths).survey()


def _started_by(line: BootLine, paths: Paths) -> Iterator[Timers]:
    """hd-idle's usual unit and init script are read elsewhere, with their settings."""
    name = line.file.parent.stem if line.file.suffix == ".conf" else line.file.name
    unit = name if name.endswith(".service") else ""
    for words in line.commands if name not in (USUAL_UNIT, "hd-idle") else ():
        timers = spindown_script(words)
        if PROGRAM.fullmatch(words[0]) and not any("$" in word for word in words):
            with suppress(ValueError):
                timers = hd_idle = HdIdle(known_words(words[1:]), paths)
                hd_idle.unit = unit
        # A drop-in of `take-over` has replaced the unit's own lines.
        is_replaced = unit and units.is_overridden(paths, unit) and line.file.name != units.DROP_IN
        if timers and not is_replaced:
            timers.starts_at_boot = not unit or units.starts_at_boot(paths, unit)
            yield timers


def _desktop_timers(paths: Paths) -> Iterator[Timers]:
    """udisks has a file for each drive, whose name ends in its serial number."""
    for file, text in settings_texts(paths, "/etc/udisks2/*.conf"):
        if found := re.search(r"^StandbyTimeout\s*=\s*([1-9]\d{0,2})\b", text, re.MULTILINE):
            links = (
                f"/dev/disk/by-id/*[_-]{re.sub(r'[^A-Za-z0-9]', '?', file.stem.split('-')[-1])}*"
            )
            scope = timer_scope(min(int(found[1]), 255))
            timers = Timers(as_named(paths, file), AfterWake.RESTART, disks={links: scope})
            if not disks_at(paths, links):
                timers.warnings.append(
                    f"{file} sets a standby timer, for a drive that is not found"
                )
            yield timers
    for file, text in settings_texts(paths, *_TLP_FILES):
        if re.search(r"^DISK_SPINDOWN_TIMEOUT\w*=.*[1-9]", text, re.MULTILINE):
            unknown = Scope(None, doubt="TLP's timers are not read")
            yield Timers(as_named(paths, file), AfterWake.RESTART, default=unknown)
