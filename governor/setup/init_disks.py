"""Each spinning disk gets a table in the first configuration, with the timeout that it has now."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from governor.config.profiles import USUAL_PROFILE, load_profile
from governor.config.toml import toml_comment, toml_key, toml_text
from governor.core.baseline import AfterWake
from governor.core.policies import USUAL_TIMEOUT_S, promised_policy
from governor.core.units import show_duration
from governor.devices.disk.arrays import array_names
from governor.devices.disk.identity import stable_name
from governor.devices.disk.media import has_no_spindle_here, is_virtual, why_left_out
from governor.devices.disk.survey import is_system_disk, suited_profile
from governor.devices.disk.sysfs import Block, drives
from governor.devices.settings import Paths
from governor.rivals.timers import Scope, Timers, disks_at


class Earlier(NamedTuple):
    """This is what stops one disk today."""

    timers: Timers
    scope: Scope

    @property
    def stops(self) -> bool:
        return self.timers.is_enabled and self.scope.stops

    @property
    def baseline(self) -> str:
        return f"timeout:{self.scope.timeout_s or USUAL_TIMEOUT_S}" if self.stops else "never"

    @property
    def origin(self) -> str:
        """This says where the baseline comes from, and how sure it is."""
        timers, scope = self.timers, self.scope
        who = f"the timer that {timers.program} sets" if timers.is_drives_own else timers.program
        if not scope.is_applied:
            return f"{who} is not applied"
        if scope.timeout_s is None:
            return f"a guess at {who}"
        if scope.doubt:
            return f"not sure, but likely for {who}"
        return f"what {who} does today" if timers.is_running else f"as {who} is set up"


class DiskTables:
    def __init__(
        self, paths: Paths, in_force: Sequence[Timers], warn: Callable[[str], str]
    ) -> None:
        """`warn` notes a warning, and returns it as a comment."""
        self._paths, self._in_force, self._warn = paths, in_force, warn
        self._arrays = array_names(paths)
        self.names: set[str] = set()
        self.disks: list[Block] = []
        self.summary: list[str] = []
        """Each line tells of one disk that was found."""

    def lines(self) -> Iterator[str]:
        paths, in_force = self._paths, self._in_force
        named = {path: disks_at(paths, path) for each in in_force for path in each.named_paths}
        by_name = [disk for disks in named.values() for disk in disks]
        for disk in dict.fromkeys([*(d for d in drives(paths) if d.is_first_route), *by_name]):
            yield from self._attached(disk, is_named=disk in by_name)
        for path in (path for path, disks in named.items() if not disks):
            earlier = _earliest((each, each.scope_if_away(path)) for each in in_force)
            yield self._warn(f"{path} is not attached now; governor will wait for it.")
            yield from self._table(Path(path).name, Path(path), None, earlier)
        if not self.names:
            yield self._warn("No spinning disk was found.") + "\n"

    def _attached(self, disk: Block, *, is_named: bool) -> Iterator[str]:
        name, stable = stable_name(disk)
        # An owner who has given a virtual disk a timer may know that its stops get through.
        if (why := why_left_out(disk)) and not (is_named and has_no_spindle_here(disk)):
            self.summary.append(f"{name}: left out, since {why}")
            yield toml_comment(f"{name} is left out: {why}.") + "\n"
            return
        self.disks.append(disk)
        size_gb = int(disk.read("size") or 0) * 512 / 1e9
        model = disk.read("device/model") or "A disk"
        yield toml_comment(f"{model}, {size_gb:,.0f} GB, now {disk.name}")
        if is_virtual(disk):
            yield self._warn(f"{name} is a virtual disk, so a stop may not reach any drive.")
        if is_system_disk(disk):
            yield self._warn(f"{name} holds the system, which seldom lets a disk rest.")
        earlier = _earliest((timers, timers.scope_of(disk)) for timers in self._in_force)
        yield from self._table(name, stable, disk, earlier)

    def _table(
        self, name: str, path: Path, disk: Block | None, earlier: Earlier | None
    ) -> Iterator[str]:
        name, profile = unique(name, self.names), suited_profile(disk) if disk else USUAL_PROFILE
        if path.parent == Path("/dev"):
            yield self._warn(f"{path} is a kernel name, which may mean another disk after a boot.")
        yield f"[devices.{toml_key(name)}]"
        yield 'kind = "disk"'
        yield f"path = {toml_text(str(path))}"
        yield f'profile = "{profile}"  # estimates; docs/disks.md shows how to measure'
        yield 'mode = "observe"'
        if disk and disk in self._arrays:
            yield f"group = {toml_text(self._arrays[disk])}  # its array sleeps and wakes as one"
        if earlier:
            yield from self._timeouts(name, profile, earlier)
            yield from self._commands(name, disk, earlier.scope)
        else:
            yield policy_line(USUAL_TIMEOUT_S)
            yield f'baseline = "timeout:{USUAL_TIMEOUT_S}"  # a guess; "never" if you had none'
        yield ""
        self.summary.append(f"{name} ({disk.name if disk else 'not attached'}): {_told(earlier)}")

    def _timeouts(self, name: str, profile: str, earlier: Earlier) -> Iterator[str]:
        timers, scope = earlier
        if scope.doubt:
            yield self._warn(f"{name}: {scope.doubt}.")
        if scope.timeout_s == 0:
            yield f'policy = "never"  {toml_comment(f"{timers.program} never stops this disk")}'
        else:
            timeout_s = (earlier.stops and scope.timeout_s) or USUAL_TIMEOUT_S
            yield policy_line(timeout_s)
            if timeout_s < (floor_s := load_profile(profile).costs.floors_s[-1]):
                yield self._warn(
                    f"{name}: to spare the drive it waits {floor_s:g} s all the same. To stop "
                    f"as early as {timers.program} does, add not_before_s = {timeout_s:g}."
                )
        yield f'baseline = "{earlier.baseline}"  {toml_comment(earlier.origin)}'
        if earlier.stops and timers.after_wake is not AfterWake.STAY_AWAKE:
            why = "it stops the disk again after a wake with no I/O"
            yield f'timeout_after_wake = "{timers.after_wake}"  # {why}'

    def _commands(self, name: str, disk: Block | None, scope: Scope) -> Iterator[str]:
        if scope.command_type == "ata":
            yield 'commands = "ata"'
        elif scope.power_condition in (2, 3, 10, 11):
            yield 'commands = "scsi"'
            yield f"power_condition = {scope.power_condition}"
            if scope.power_condition in (2, 10):
                yield self._warn(f"{name}: this is an idle condition; 3 stops the spindle.")
        elif scope.power_condition:
            yield self._warn(f"{name}: -p {scope.power_condition} saves no power, and is left out.")
        elif scope.command_type == "scsi" and disk and not (disk.is_ata or disk.is_usb):
            yield 'commands = "scsi"'
            yield self._warn(
                f"{name}: a plain stop can make it fail reads; standby is used instead."
            )
        elif scope.command_type == "scsi":
            yield 'commands = "scsi-stop"'
            if disk is None:
                yield self._warn(f'{name}: if it is a SAS drive, change commands to "scsi".')


def policy_line(timeout_s: float) -> str:
    why = f"never worse than a timeout of {show_duration(timeout_s)}"
    return f'policy = "{promised_policy(timeout_s)}"  # {why}'


def unique(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "+"
    taken.add(name)
    return name


def _earliest(scopes: Iterable[tuple[Timers, Scope | None]]) -> Earlier | None:
    """Of two programs, the one that stops a disk first counts. But a drive has only one timer."""
    given = [Earlier(timers, scope) for timers, scope in scopes if scope]
    stopping = [each for each in given if each.stops]
    first = min(stopping or given, key=_timeout_s, default=None)
    own = [each for each in given if each.timers.is_drives_own and each.scope.is_applied]
    if first in own and first and len(set(map(_timeout_s, own))) > 1:
        setters = " and ".join(dict.fromkeys(each.timers.program for each in own))
        doubt = f"its timer is set in several ways, by {setters}, and the last to run counts"
        return Earlier(first.timers, replace(first.scope, doubt=doubt))
    return first


def _timeout_s(earlier: Earlier) -> float:
    return math.inf if earlier.scope.timeout_s is None else earlier.scope.timeout_s


def _told(earlier: Earlier | None) -> str:
    usual = show_duration(USUAL_TIMEOUT_S)
    if earlier is None:
        return f"no timeout was found, so it is compared with a guess of {usual}"
    after = show_duration(earlier.scope.timeout_s or USUAL_TIMEOUT_S)
    return f"{f'stopped after {after}' if earlier.stops else 'never stopped'} ({earlier.origin})"
