"""What each configured device can do, and what is missing."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress

from governor.core.errors import GovernorError
from governor.core.policies import make_policy
from governor.core.units import show_duration
from governor.daemon.configuration import EMPTY, Config, DeviceConfig
from governor.daemon.store_disks import hidden_disks_warning
from governor.devices.disk.identity import locate, stable_name
from governor.devices.disk.media import may_spin, why_left_out
from governor.devices.disk.mounts import disks_under
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block, drives
from governor.devices.driver import Context
from governor.devices.errors import DeviceError
from governor.devices.kind import Finding
from governor.devices.settings import Paths
from governor.rivals.notices import Watched, notices
from governor.rivals.pollers import pollers
from governor.rivals.survey import survey
from governor.rivals.suspenders import suspenders
from governor.setup.docker import blind_spots
from governor.setup.governed import Governed
from governor.setup.move_notes import read_moves


def findings(
    paths: Paths, name: str, device: DeviceConfig, memory: dict[str, str]
) -> Iterator[Finding]:
    settings, profile = device.settings, device.profile
    yield from (Finding(True, note) for note in profile.notes)
    break_even_s = profile.costs_with_waiting(settings.wait_price_watts).break_even_s
    for state, after_s in zip(profile.states[1:], break_even_s, strict=True):
        text = f"{state.name} pays after {show_duration(after_s)}"
        if state.not_before_s:
            text += f", not before {show_duration(state.not_before_s)}"
        if state.max_entries_per_day is not None:
            text += f", at most {state.max_entries_per_day:g} times a day"
        yield Finding(True, text)
    timeout_s, floor_s = (
        make_policy(settings.policy, profile).promised_timeout_s,
        profile.costs.floors_s[-1],
    )
    if timeout_s and timeout_s < floor_s:
        mend = f"to stop as early as that timeout, set not_before_s = {timeout_s:g}"
        yield Finding(False, f"the floor of {floor_s:g} s outranks {settings.policy}; {mend}")
    try:
        if check := device.kind.check:
            yield from check(paths, Context(name, settings, profile, memory))
    except DeviceError as error:
        yield Finding(False, str(error))
    for program in dict.fromkeys(arguments[0] for arguments in settings.programs()):
        if not shutil.which(program):
            yield Finding(False, f"the program {program} is not found, or not executable")


def shared_findings(config: Config, memories: Mapping[str, dict[str, str]]) -> Iterator[str]:
    """Warnings that concern more than one device."""
    paths, owners = config.settings.paths, dict[Block, str]()
    for name, device in config.devices.items():
        if isinstance(device.settings, DiskSettings):
            with suppress(DeviceError):
                disk = locate(paths, device.settings.path, dict(memories.get(name, {})))
                if (owner := owners.setdefault(disk, name)) != name:
                    yield f"{owner!r} and {name!r} are both {disk.name}; only one will be governed"
    watched = [Watched(n, d, config.devices[n].settings.is_in_control) for d, n in owners.items()]
    if config.settings.discover:
        shared = config.settings.discover
        is_in_control = isinstance(shared, dict) and shared.get("mode") == "control"
        found = (d for d in drives(paths) if d not in owners and not why_left_out(d))
        watched += [Watched(stable_name(disk)[0], disk, is_in_control) for disk in found]
    if watched:
        yield from _about_rivals(paths, watched)
    if any(device.settings.kind == "host" for device in config.devices.values()):
        yield from (suspender.text for suspender in suspenders(paths))
    yield from _about_moves(config)
    if config.is_empty:
        yield EMPTY
    for disk in disks_under(paths, config.state_folder):
        if may_spin(disk) and (disk in owners or config.settings.discover):
            yield (
                f"the store lies on {disk.name}, so it is written only while that disk is busy, "
                "and a power cut loses what came since; "
                "better set paths.state to a folder on a solid-state disk"
            )
    if warning := hidden_disks_warning(config):
        yield warning


def _about_rivals(paths: Paths, watched: list[Watched]) -> Iterator[str]:
    in_force, failures, _ = survey(paths)
    yield from failures
    yield from (notice.text for notice in notices(in_force, watched))
    yield from (text for timers in in_force for text in timers.warnings)
    yield from pollers(paths, [each.disk for each in watched])
    yield from blind_spots(paths)


def _about_moves(config: Config) -> Iterator[str]:
    moves = []
    with suppress(OSError, GovernorError):  # Only root can read the note.
        moves = read_moves(config.path) if config.path else []
    if not moves:
        return
    governed = Governed(config)
    in_control = (name for name, each in governed.devices.items() if each.settings.is_in_control)
    known = {key for name in in_control for key in (name, governed.path_of(name))}
    for name, moved in (each for move in moves for each in move.devices.items()):
        if moved.had_rival and known.isdisjoint((name, moved.path or name)):
            yield (
                f"{name} was taken over, but is no longer in control, so nothing may stop it; "
                "`sudo governor hand-back` turns its old tool on again"
            )
