"""Moves are undone whole or not at all. The rivals come back first, and then governor lets go.

If a rival is not seen to be back, they are all turned off again, and the notes stay for another
try. This can be repeated at any point, and needs nothing but the notes. So it serves `hand-back`,
a move that has failed, and a move that was cut off.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from governor.core.errors import GovernorError
from governor.daemon.configuration import load_config, load_places
from governor.devices.settings import Paths
from governor.rivals import units
from governor.rivals.survey import has_rival, stopped_disks, survey, timer_switch
from governor.rivals.timers import Switch, disks_at
from governor.setup.edits import (
    Keys,
    apply_edit,
    keys_in,
    replace_file,
    set_keys,
    still_in_place,
    undo_edit,
)
from governor.setup.governed import Governed
from governor.setup.move_notes import Move, Moved
from governor.setup.programs import run_all

STILL_TAKEN = (
    "so nothing is handed back. Mend that or remove the old tool, and run `governor hand-back`"
)


class _InControl(NamedTuple):
    name: str
    path: str | None
    moves: list[Moved]
    """These are in order. There are none if its owner has put it in control."""

    @property
    def had_rival(self) -> bool:
        return any(moved.had_rival for moved in self.moves)


def forget_what_the_owner_has_undone(moves: list[Move], paths: Paths) -> None:
    """A hand-back that fails must not do that again, nor fail on a unit that has been removed."""
    changes = [each for move in moves for each in move.rivals]
    in_place = still_in_place([edit for change in changes for edit in change.edits])
    for change in changes:
        change.edits = [edit for edit in change.edits if edit in in_place]
        if change.unit and units.is_gone(paths, change.unit):
            change.commands = change.undo_commands = [units.RELOAD]
        elif not change.edits:
            change.commands = []


class HandBack:
    def __init__(self, config: Path, moves: list[Move], reload: Callable[[], None]) -> None:
        """The moves are in the order in which they were made."""
        self._config, self._moves, self._reload = config, moves, reload
        self._paths = load_places(config).settings.paths
        self._changes = [each for move in moves if move.has_reached_rivals for each in move.rivals]
        self._switched_on: list[Switch] = []
        self._left_to_rivals = stopped_disks(self._paths)
        self.problems: list[str] = []
        self.observed: list[str] = []

    def run(self, *, releases_others: bool) -> bool:
        """Return whether they are undone. Other disks in control may have a rival again too."""
        failures = self._restore_rivals()
        try:
            governed = Governed(load_config(self._config, with_secrets=False))
            devices = list(self._in_control(governed))
            self._insist_on_rivals(devices, failures)
            self._restart_timers(devices)
            self._release(governed, [each for each in devices if each.moves or releases_others])
        except (GovernorError, OSError) as error:
            self.problems = [f"{error}, {STILL_TAKEN}"]
            self._turn_rivals_off_again()
            return False
        self.problems += failures
        return True

    def _restore_rivals(self) -> list[str]:
        failures: list[str] = []
        for edit in reversed([edit for change in self._changes for edit in change.edits]):
            with _noting_failure(failures):
                undo_edit(edit)
        for commands in dict.fromkeys(tuple(change.undo_commands) for change in self._changes):
            with _noting_failure(failures):
                run_all(commands)
        return failures

    def _insist_on_rivals(self, devices: list[_InControl], failures: list[str]) -> None:
        """A rival that is gone though nothing has failed has been removed by the owner."""
        found = survey(self._paths)
        causes = failures or ([] if found.is_whole else found.failures)
        if causes and (
            self._left_to_rivals - stopped_disks(self._paths)
            or any(each.had_rival and not has_rival(self._paths, each.path) for each in devices)
        ):
            raise GovernorError("; ".join(causes))

    def _restart_timers(self, devices: list[_InControl]) -> None:
        """Each gets the value that its settings have now."""
        for moved in (each for move in self._moves for each in move.devices.values()):
            if moved.is_timer_off and (switch := timer_switch(self._paths, moved.path)):
                if any(moved in each.moves for each in devices):
                    run_all([switch.on])
                    self._switched_on.append(switch)
                else:
                    with _noting_failure(self.problems):
                        run_all([switch.on])

    def _release(self, governed: Governed, devices: list[_InControl]) -> None:
        changes, before = self._keys_to_set(governed, devices), self._config.read_bytes()
        try:
            set_keys(self._config, changes)
            if not self._loads():  # A key that the owner has added relies on one of the move's.
                replace_file(self._config, before)
                set_keys(self._config, {name: _mode_of(keys) for name, keys in changes.items()})
            self._reload()
        except GovernorError:
            if self._changes:  # With no rival touched, the daemon never needed the new keys.
                replace_file(self._config, before)
                raise
        after = Governed(load_config(self._config, with_secrets=False)).devices
        self.observed = [n for n in changes if n in after and not after[n].settings.is_in_control]

    def _keys_to_set(self, governed: Governed, devices: list[_InControl]) -> dict[str, Keys | None]:
        changes: dict[str, Keys | None] = {}
        for device in devices:
            name, path, moves = device
            now, is_back = keys_in(self._config, name), has_rival(self._paths, path)
            if not moves and is_back and self._changes:
                changes[name] = {**({} if now else governed.keys_of(name)), "mode": "observe"}
            elif device.had_rival and is_back is False:
                self.problems.append(f"{name}'s old tool is gone, so governor keeps control of it")
            elif moves:
                must_observe = bool(is_back or device.had_rival)
                changes[name] = _old_keys(moves[0], now or {}, must_observe, governed)
        return changes

    def _loads(self) -> bool:
        try:
            load_config(self._config, with_secrets=False)
        except GovernorError:
            return False
        return True

    def _turn_rivals_off_again(self) -> None:
        failures: list[str] = []
        for edit in (edit for change in self._changes for edit in change.edits):
            with _noting_failure(failures):
                apply_edit(edit)
        last = {tuple(e.file for e in each.edits): each.commands for each in self._changes}
        for commands in (*last.values(), *([switch.off] for switch in self._switched_on)):
            with _noting_failure(failures):
                run_all(commands)
        if failures:
            self.problems.append(f"{failures[0]}, so see to the disks that the old tool had kept")

    def _in_control(self, governed: Governed) -> Iterator[_InControl]:
        for name, device in governed.devices.items():
            if device.settings.kind in ("disk", "host") and device.settings.is_in_control:
                path = governed.path_of(name)
                yield _InControl(name, path, list(self._moves_of(name, path)))

    def _moves_of(self, name: str, path: str | None) -> Iterator[Moved]:
        """A disk is known by itself, since its owner may have given the device another name."""
        disks = disks_at(self._paths, path) if path else set()
        for move in self._moves:
            for old_name, moved in move.devices.items():
                is_same_disk = moved.path and disks & disks_at(self._paths, moved.path)
                if is_same_disk or moved.path == path or (old_name == name and not disks):
                    yield moved


@contextmanager
def _noting_failure(failures: list[str]) -> Iterator[None]:
    try:
        yield
    except (GovernorError, OSError) as error:
        failures.append(str(error))


def _mode_of(keys: Keys | None) -> Keys | None:
    """A disk that was merely found needs its kind and path too, for a table of its own."""
    return keys and {key: value for key, value in keys.items() if key in ("kind", "path", "mode")}


def _old_keys(moved: Moved, now: Keys, must_observe: bool, governed: Governed) -> Keys | None:
    """Return the keys as they were, but for those that the owner has changed since."""
    if moved.old_keys is None:
        is_untouched = now == {key: value for key, value in moved.keys.items() if value is not None}
        needs_table = must_observe and governed.controls_by_default
        return None if is_untouched and not needs_table else {"mode": "observe"}
    keys: dict[str, Any] = {
        key: moved.old_keys.get(key) for key in moved.keys if now.get(key) == moved.keys[key]
    }
    return keys | {"mode": "observe"} if must_observe and keys.get("mode") == "control" else keys
