"""A plan says which devices can be taken over, and how their rivals are turned off for them."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from governor.core.errors import GovernorError, InputError, suggest
from governor.daemon.configuration import Config, DeviceConfig
from governor.devices.disk.media import may_spin
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.survey import is_system_disk
from governor.devices.disk.sysfs import Block
from governor.devices.errors import DeviceError
from governor.devices.host.objections import why_unable
from governor.rivals.survey import has_rival, survey
from governor.rivals.suspenders import suspenders
from governor.rivals.timers import CannotTurnOffError, Taking, TurnOff, disks_at
from governor.setup.edits import Keys, as_it_applies, keys_in
from governor.setup.governed import Governed
from governor.setup.move_notes import Move, Moved, RivalChange


class Left(NamedTuple):
    """A device is left as it is."""

    why: str
    is_failure: bool = True


class Plan:
    def __init__(self, config: Config, wanted: Sequence[str]) -> None:
        """With none named, every disk is wanted, and the host is not."""
        self._config, self.paths = config, config.settings.paths
        self._governed = Governed(config)
        self.devices, self.memories = self._governed.devices, self._governed.memories
        self._in_force, failures, is_whole = survey(self.paths)
        if not is_whole:
            raise GovernorError(f"it is not known what else stops the disks: {'; '.join(failures)}")
        self.warnings = list(
            dict.fromkeys(text for each in self._in_force for text in each.warnings)
        )
        self.taken: dict[str, Block | None] = {}
        """Each device that is to be taken over has its disk here, and the host has None."""
        self.left: dict[str, Left] = {}
        self.turn_offs: list[TurnOff] = []
        disks = [name for name, each in self.devices.items() if each.settings.kind == "disk"]
        for name in dict.fromkeys([n for word in wanted for n in self._meant(word)] or disks):
            self._consider(name, is_named=bool(wanted))
        self._settle()

    def drop(self, name: str, why: str) -> None:
        """Leave a device as it is, and with it all that cannot be taken over without it."""
        self._leave(name, why)
        self._settle()

    def move(self, keys: Mapping[str, Keys]) -> Move:
        """Return the move that gives each device these keys, and control."""
        return Move(
            devices={name: self._moved(name, keys[name]) for name in self.taken},
            rivals=[
                RivalChange(
                    edits=[*map(as_it_applies, each.edits)],
                    commands=[*each.commands],
                    undo_commands=[*each.undo_commands],
                    unit=each.unit,
                )
                for each in self.turn_offs
            ],
        )

    def _moved(self, name: str, keys: Keys) -> Moved:
        assert self._config.path
        path, old = self._governed.path_of(name), keys_in(self._config.path, name)
        # A disk that was merely found gets a table of its own, with the keys that it had.
        new = (self._governed.keys_of(name) if old is None else {}) | {"mode": "control", **keys}
        return Moved(
            path=path,
            keys=new,
            old_keys=None if old is None else {key: old[key] for key in new if key in old},
            had_rival=bool(has_rival(self.paths, path)),
        )

    def _meant(self, word: str) -> list[str]:
        """A word is a device, a group or a disk's path. A member stands for its whole group."""
        groups = {name: _group_of(each) for name, each in self.devices.items()}
        named = [word] if word in self.devices else [n for n in groups if groups[n] == word]
        if not named and (disks := disks_at(self.paths, str(Path("/dev", word)))):
            named = [name for name in self.devices if self._governed.disk_of(name) in disks]
        if not named:
            known = [*self.devices, *filter(None, groups.values())]
            raise InputError(f"there is no device or group {word!r}; {suggest(word, known)}")
        wanted = {groups[name] for name in named} - {None}
        return [*named, *(name for name in groups if groups[name] in wanted)]

    def _consider(self, name: str, *, is_named: bool) -> None:
        settings = self.devices[name].settings
        if settings.kind not in ("disk", "host"):
            raise InputError(f'{name} is neither a disk nor the host; set its mode = "control"')
        try:
            disk = self._governed.locate(name)
        except DeviceError as error:
            self.left[name] = Left(str(error), is_named)
            return
        path = self._governed.path_of(name)
        if settings.is_in_control and not has_rival(self.paths, path, counts_next_boot=True):
            self.left[name] = Left("governor is in control of it already", False)
        elif settings.policy.strip() == "never":
            self.left[name] = Left("its policy is never to stop it", is_named)
        elif why := _why_unfit(disk, is_named) if disk else why_unable(self.paths):
            self.left[name] = Left(why, is_named)
        else:
            self.taken[name] = disk

    def _settle(self) -> None:
        """Each device that is left may leave others, so this goes on until none is."""
        count = None
        while count != len(self.taken):
            count = len(self.taken)
            self.turn_offs = [*self._off_for_disks(), *self._off_for_host()]
            self._leave_broken_groups()

    def _off_for_disks(self) -> Iterator[TurnOff]:
        disks = {name: disk for name, disk in self.taken.items() if disk}
        observed = (name for name, each in self.devices.items() if not each.settings.is_in_control)
        others = [path for name in observed if (path := self._governed.path_of(name))]
        taking, drop_ins = Taking(self.paths, list(disks.values()), others), set[Path]()
        for timers in self._in_force:
            if not (names := [name for name, disk in disks.items() if timers.stops(disk)]):
                continue
            try:
                turn_off = timers.turn_off(taking)
            except CannotTurnOffError as error:
                for name in names:
                    self._leave(name, str(error))
                continue
            # One unit may start several programs, and each of them gives the whole drop-in.
            whole = {edit.file for edit in turn_off.edits if edit.old is None}
            if not whole & drop_ins:
                drop_ins |= whole
                yield turn_off

    def _off_for_host(self) -> Iterator[TurnOff]:
        for name in [name for name, disk in self.taken.items() if disk is None]:
            for suspender in suspenders(self.paths):
                if suspender.turn_off:
                    yield suspender.turn_off
                elif suspender.is_sure:
                    self._leave(name, suspender.text)

    def _leave_broken_groups(self) -> None:
        for other, device in self.devices.items():
            is_outside = other not in self.taken and not device.settings.is_in_control
            if is_outside and (group := _group_of(device)):
                for name in [n for n in self.taken if _group_of(self.devices[n]) == group]:
                    self._leave(name, f"its array stops as one, and {other} is left")

    def _leave(self, name: str, why: str) -> None:
        self.taken.pop(name, None)
        self.left.setdefault(name, Left(why))


def _group_of(device: DeviceConfig) -> str | None:
    return device.settings.group if isinstance(device.settings, DiskSettings) else None


def _why_unfit(disk: Block, is_named: bool) -> str | None:
    """If its owner names a disk that only looks solid-state, the trial decides."""
    if not (disk.is_said_to_rotate if is_named else may_spin(disk)):
        return "it is a solid-state disk"
    return "it holds the system, and cannot be tried" if is_system_disk(disk) else None
