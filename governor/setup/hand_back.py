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
from governor.rivals.survey import has_rival, survey
from governor.rivals.timers import Switch, disks_at
from governor.setup.edits import Keys, apply_edit, keys_in, replace_file, set_keys, undo_edit
from governor.setup.governed import Governed
from governor.setup.move_notes import Move, Moved
from governor.setup.programs import run_all

STILL_TAKEN = (
    "so nothing is handed back. Mend that and run `governor hand-back`; "
    'it goes on regardless for a device that you have set to mode = "observe"'
)


class _InControl(NamedTuple):
    name: str
    path: str | None
    moved: Moved | None
    """This is None if its owner has put it in control."""


class HandBack:
    def __init__(self, config: Path, moves: list[Move], reload: Callable[[], None]) -> None:
        """The moves are in the order in which they were made."""
        self._config, self._moves, self._reload = config, moves, reload
        self._paths = load_places(config).settings.paths
        self._changes = [each for move in moves if move.has_reached_rivals for each in move.rivals]
        self._switched_on: list[Switch] = []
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
            self._release(governed, [each for each in devices if each.moved or releases_others])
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
        for _, path, moved in devices if causes else ():
            if moved and moved.had_rival and not has_rival(self._paths, path):
                raise GovernorError("; ".join(causes))

    def _restart_timers(self, devices: list[_InControl]) -> None:
        for moved in (each for move in self._moves for each in move.devices.values()):
            if moved.switch and has_rival(self._paths, moved.path):
                try:
                    run_all([moved.switch.on])
                    self._switched_on.append(moved.switch)
                except GovernorError as error:
                    if any(each.moved is moved for each in devices):
                        raise
                    self.problems.append(str(error))

    def _release(self, governed: Governed, devices: list[_InControl]) -> None:
        changes: dict[str, Keys | None] = {}
        for name, path, moved in devices:
            now, is_back = keys_in(self._config, name), has_rival(self._paths, path)
            if moved is None and is_back and self._changes:
                changes[name] = {**({} if now else governed.keys_of(name)), "mode": "observe"}
            elif moved and moved.had_rival and is_back is False:
                self.problems.append(f"{name}'s old tool is gone, so governor keeps control of it")
            elif moved:
                must_observe = bool(is_back or moved.had_rival)
                changes[name] = _old_keys(moved, now or {}, must_observe, governed)
        before = self._config.read_bytes()
        set_keys(self._config, changes)
        try:
            self._reload()
        except GovernorError:
            if self._changes:  # With no rival touched, the daemon never needed the new keys.
                replace_file(self._config, before)
                raise
        after = Governed(load_config(self._config, with_secrets=False)).devices
        self.observed = [n for n in changes if n in after and not after[n].settings.is_in_control]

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
                yield _InControl(name, path, self._moved(name, path))

    def _moved(self, name: str, path: str | None) -> Moved | None:
        """A disk is known by itself, since its owner may have given the device another name."""
        disks = disks_at(self._paths, path) if path else set()
        for move in self._moves:
            for old_name, moved in move.devices.items():
                is_same_disk = moved.path and disks & disks_at(self._paths, moved.path)
                if is_same_disk or moved.path == path or (old_name == name and not disks):
                    return moved
        return None


@contextmanager
def _noting_failure(failures: list[str]) -> Iterator[None]:
    try:
        yield
    except (GovernorError, OSError) as error:
        failures.append(str(error))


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
