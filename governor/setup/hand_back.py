"""Moves are undone by evidence: a device goes back to observing once its rival is seen again.

It can be repeated at any point, and needs nothing but the notes. So it serves `hand-back`, a move
that has failed, and a move that was cut off.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from governor.core.errors import GovernorError
from governor.daemon.configuration import load_config, load_places
from governor.rivals.survey import has_rival
from governor.rivals.timers import disks_at
from governor.setup.edits import Keys, apply_edit, keys_in, set_keys, undo_edit
from governor.setup.governed import Governed
from governor.setup.move_notes import Move, Moved, RivalChange
from governor.setup.programs import run_all


class HandBack:
    def __init__(self, config: Path, moves: list[Move]) -> None:
        """The moves are in the order in which they were made."""
        self._config, self._moves = config, moves
        self._paths = load_places(config).settings.paths
        self.problems: list[str] = []
        self.observed: list[str] = []
        self._failed: list[RivalChange] = []
        """These rivals have not started again."""

    def run(self) -> None:
        """Afterwards each move holds only the devices for which it is worth trying again."""
        self._restore_rivals()
        with self._noting_failure():
            self._release_devices()
        # Or else the next boot would bring such a rival back beside governor.
        for change in reversed(self._failed) if any(move.devices for move in self._moves) else ():
            with self._noting_failure():
                for edit in change.edits:
                    apply_edit(edit)

    def _restore_rivals(self) -> None:
        changes = [change for move in self._moves for change in move.rivals][::-1]
        for edit in (edit for change in changes for edit in reversed(change.edits)):
            with self._noting_failure():
                undo_edit(edit)
        for commands in dict.fromkeys(tuple(change.undo_commands) for change in changes):
            try:
                run_all(commands)
            except GovernorError as error:
                self.problems.append(str(error))
                self._failed += [each for each in changes if tuple(each.undo_commands) == commands]

    def _release_devices(self) -> None:
        governed = Governed(load_config(self._config, with_secrets=False))
        changes: dict[str, Keys | None] = {}
        waiting: list[Moved] = []
        for name, device in governed.devices.items():
            if device.settings.kind not in ("disk", "host") or not device.settings.is_in_control:
                continue
            path, now = governed.path_of(name), keys_in(self._config, name)
            moved = self._moved(name, path)
            is_back = has_rival(self._paths, path)
            if moved is None:  # It has come under control since, by its owner's hand.
                if is_back and any(change.edits for m in self._moves for change in m.rivals):
                    changes[name] = {**({} if now else governed.keys_of(name)), "mode": "observe"}
            elif is_back is False and moved.had_rival:
                self.problems.append(f"{name}'s old tool has not come back, so governor keeps it")
                waiting += [moved] if self._failed else []
            elif is_back and not self._restarts_timer(name, moved):
                waiting.append(moved)
            else:
                is_needed = governed.controls_by_default and (is_back or moved.had_rival)
                changes[name] = _old_keys(moved, now or {}, bool(is_back), is_needed)
        set_keys(self._config, changes)
        after = Governed(load_config(self._config, with_secrets=False)).devices
        self.observed = [n for n in changes if n in after and not after[n].settings.is_in_control]
        for move in self._moves:
            move.devices = {name: each for name, each in move.devices.items() if each in waiting}

    def _moved(self, name: str, path: str | None) -> Moved | None:
        """A disk is known by itself, since its owner may have given the device another name."""
        disks = disks_at(self._paths, path) if path else set()
        for move in self._moves:
            for old_name, moved in move.devices.items():
                is_same = moved.path == path or (
                    moved.path and disks & disks_at(self._paths, moved.path)
                )
                if is_same or (old_name == name and not disks):
                    return moved
        return None

    def _restarts_timer(self, name: str, moved: Moved) -> bool:
        try:
            run_all([moved.timer_command] if moved.timer_command else [])
        except GovernorError as error:
            self.problems.append(f"{error}; so governor keeps {name}")
            return False
        return True

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except (GovernorError, OSError) as error:
            self.problems.append(str(error))


def _old_keys(moved: Moved, now: Keys, has_rival: bool, needs_table: bool) -> Keys | None:
    """Return the keys as they were, but for those that the owner has changed since."""
    if moved.old_keys is None:
        is_untouched = now == {key: value for key, value in moved.keys.items() if value is not None}
        return None if is_untouched and not needs_table else {"mode": "observe"}
    keys: dict[str, Any] = {
        key: moved.old_keys.get(key) for key in moved.keys if now.get(key) == moved.keys[key]
    }
    is_conflict = keys.get("mode") == "control" and (has_rival or moved.had_rival)
    return keys | {"mode": "observe"} if is_conflict else keys
