"""All that stops this machine's disks is found here, in settings and among the processes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from itertools import dropwhile
from typing import NamedTuple

from governor.config.text import SMALL_BYTES, read_text
from governor.core.baseline import AfterWake
from governor.core.errors import InputError
from governor.devices.disk.monitors import settings_texts
from governor.devices.disk.sysfs import Block, drives
from governor.devices.settings import Paths
from governor.rivals import units
from governor.rivals.boot_lines import BootLine, boot_lines
from governor.rivals.boot_timers import boot_timer
from governor.rivals.drive_timers import timer_scope
from governor.rivals.hd_idle import (
    USUAL_UNIT,
    HdIdle,
    hd_idle_from,
    installed_hd_idle,
    running_hd_idle,
)
from governor.rivals.hd_idle_files import PROGRAM
from governor.rivals.hdparm_conf import HDPARM_CONF, HdparmConf
from governor.rivals.processes import processes
from governor.rivals.spindown_script import STARTERS, spindown_script
from governor.rivals.suspenders import suspenders
from governor.rivals.timers import Scope, Switch, Timers, as_named, disks_at, on_machine
from governor.system.attributes import is_file

_HD_IDLE = "hd-idle's settings"
_MAY_BE_SCRIPT = re.compile(r"^(ba|z|da)?sh$|spindow")
_TLP_FILES = ("/etc/tlp.conf", "/etc/tlp.d/*.conf")


class Survey(NamedTuple):
    timers: list[Timers]
    failures: list[str]
    """These say which settings could not be read."""
    is_whole: bool
    """This is false if one of those may hide a rival that is at work."""


class Settings:
    """The files are read once, so that the daemon can ask again without waking their disk."""

    def __init__(self, paths: Paths) -> None:
        self._paths, self._failures = paths, dict[str, str]()
        self._programs: list[Timers] = []
        """These act only while they run."""
        self._drive_timers: list[Timers] = []
        self._hd_idle_starts = False
        with _contained(self._failures, _HD_IDLE):
            self._hd_idle_starts = units.starts_at_boot(paths, USUAL_UNIT)
            self._programs += installed_hd_idle(paths)
        with _contained(self._failures, "hdparm's settings"):
            if is_file(conf := on_machine(paths, HDPARM_CONF)):
                self._drive_timers.append(HdparmConf(conf, read_text(conf, SMALL_BYTES)))
        with _contained(self._failures, "the boot scripts"):
            for line in boot_lines(paths):
                self._drive_timers += filter(None, [boot_timer(line, paths)])
                self._programs += _started_by(line, paths)
        with _contained(self._failures, "the settings of udisks or TLP"):
            self._drive_timers += _desktop_timers(paths)

    def survey(self) -> Survey:
        """A program that runs counts as it runs, and any other as it would start."""
        paths, failures, running = self._paths, dict(self._failures), list[Timers]()
        with _contained(failures, "the running programs"):
            running += _running_scripts(paths)
            running += (timers for timers in running_hd_idle(paths) if timers.is_enabled)
        if any(isinstance(timers, HdIdle) for timers in running):
            failures.pop(_HD_IDLE, None)
        waiting = [copy(each) for each in self._programs if not _is_replaced(each, running)]
        for timers in waiting:
            unit = timers.unit if isinstance(timers, HdIdle) else ""
            timers.is_running = bool(unit) and units.has_processes(paths, unit)
        found = [each for each in (*running, *waiting, *self._drive_timers) if each.is_enabled]
        is_whole = not any(what != _HD_IDLE or self._hd_idle_starts for what in failures)
        return Survey(found, list(failures.values()), is_whole)


def survey(paths: Paths) -> Survey:
    return Settings(paths).survey()


def has_rival(paths: Paths, path: str | None, *, counts_next_boot: bool = False) -> bool | None:
    """Return whether something else stops that disk, or the host.

    The answer is None for a disk that is away, if a rival may know it by another name.
    """
    if path is None:
        return any(each.is_sure for each in suspenders(paths))
    active = [each for each in survey(paths).timers if each.is_running or counts_next_boot]
    if disks := disks_at(paths, path):
        return any(timers.stops(disk) for timers in active for disk in disks)
    if any((scope := timers.scope_if_away(path)) and scope.stops for timers in active):
        return True
    named = ((name, scope) for timers in active for name, scope in timers.disks.items())
    return None if any(s.stops and not disks_at(paths, name) for name, s in named) else False


def stopped_disks(paths: Paths) -> set[Block]:
    """Return the attached disks that a rival stops now."""
    active = [each for each in survey(paths).timers if each.is_running]
    return {disk for disk in drives(paths) if any(timers.stops(disk) for timers in active)}


def timer_switch(paths: Paths, path: str | None) -> Switch | None:
    """Return how to switch the timer that a rival sets in that drive, if it is attached."""
    disks = disks_at(paths, path) if path else set()
    found = (t.switch_of(disk) for t in survey(paths).timers for disk in disks if t.stops(disk))
    return next(filter(None, found), None)


@contextmanager
def _contained(failures: dict[str, str], what: str) -> Iterator[None]:
    """Nothing in another program's files may end the daemon, or fail its reload."""
    try:
        yield
    except Exception as error:
        why = str(error) if isinstance(error, InputError | OSError) else repr(error)
        failures[what] = f"{what} cannot be read: {why}"


def _running_scripts(paths: Paths) -> list[Timers]:
    """Reading a command line can fetch a page from swap, so only likely ones are read."""
    lines = (each.words for each in processes(paths) if _MAY_BE_SCRIPT.search(each.name))
    # A script's subshells have its command line too.
    found = map(spindown_script, dict.fromkeys(map(tuple, lines)))
    return [timers for timers in found if timers and timers.is_enabled]


def _is_replaced(installed: Timers, running: list[Timers]) -> bool:
    """Return whether a running program says better what these settings would."""
    alike = [each for each in running if each.program == installed.program]
    if not (isinstance(installed, HdIdle) and installed.starts_at_boot):
        return bool(alike)
    return any(
        isinstance(each, HdIdle)
        and (each.options == installed.options or each.unit == installed.unit != "")
        for each in alike
    )


def _started_by(line: BootLine, paths: Paths) -> Iterator[Timers]:
    """hd-idle's usual unit and init script are read elsewhere, with their settings."""
    if line.unit == USUAL_UNIT or line.file.name == "hd-idle":
        return
    # A drop-in of `take-over` replaces the unit's own lines.
    if line.unit and units.is_overridden(paths, line.unit) and line.file.name != units.DROP_IN:
        return
    for words in line.commands:
        timers, command = spindown_script(words), list(dropwhile(STARTERS.fullmatch, words))
        if command and PROGRAM.fullmatch(command[0]):
            timers = hd_idle_from(command[1:], paths)
            timers.unit = line.unit
        if timers:
            timers.starts_at_boot = not (line.unit and line.doubt)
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
