"""A move takes devices from their rivals to governor, so that each always has one of the two.

A move is noted beside the configuration before anything changes. governor then takes control and
shows that it can command, and only after that are the rivals turned off. Undoing goes the other
way, and a device goes back to observing only once its rival is seen again.

Undoing can be repeated, and needs nothing but the note. So one function serves `hand-back`, a move
that fails, and a move that was cut off: by a kill, for a shell that waits beside it, or by a power
cut, for governor's unit at the next boot.
"""

import fcntl
import signal
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from pydantic import BaseModel, TypeAdapter, ValidationError

from governor.core.errors import GovernorError
from governor.daemon.configuration import load_places
from governor.devices.settings import Paths
from governor.rivals.survey import survey
from governor.rivals.suspenders import suspenders
from governor.rivals.timers import Edit, disks_at
from governor.setup.edits import apply_edit, keys_in, replace_file, set_keys, undo_edit

COMMAND_TIMEOUT_S = 120.0
_INTERRUPTIONS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


class Daemon(Protocol):
    def reload(self) -> None:
        """Have a daemon that runs take the configuration, or raise a `GovernorError`."""

    def confirm_control(self, names: Sequence[str]) -> None:
        """Raise a `GovernorError` unless it runs, and can command these devices."""


class Moved(BaseModel):
    path: str | None
    """This is a disk's path, and None for the host."""
    keys: dict[str, Any]
    old_keys: dict[str, Any] | None
    """This is None if the device had no table of its own."""
    had_rival: bool


class Move(BaseModel):
    """Later releases have to read this, so it may only gain keys that have a default."""

    devices: dict[str, Moved]
    edits: list[Edit]
    undo_commands: list[list[tuple[str, ...]]]
    """Each rival has a list of its own."""
    is_whole: bool = False
    """This is false while the move is being made or undone."""


_MOVES = TypeAdapter(list[Move])


class Moves:
    def __init__(self, config: Path, daemon: Daemon) -> None:
        self._config, self._daemon = config, daemon
        self._paths = load_places(config).settings.paths
        self.noted: list[Move] = []

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Only one process at a time may make or undo moves."""
        try:
            lock = _note_of(self._config).with_suffix(".lock").open("w")
        except OSError as error:
            mend = "run this as root" if isinstance(error, PermissionError) else "make it writable"
            raise GovernorError(f"{self._config.parent}: {error.strerror}; {mend}") from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise GovernorError("another take-over or hand-back is running") from None
            self.noted = noted_moves(self._config)
            yield

    def make(self, move: Move, commands: Iterable[tuple[str, ...]]) -> None:
        with self._seen_through():
            self.noted.append(move)
            self._save()
            try:
                self._switch(move, commands)
            except (GovernorError, OSError) as error:
                outcome = "; ".join(self._undo_cut_off()) or "everything is as it was"
                raise GovernorError(f"{error}; {outcome}") from None
            move.is_whole = True
            self._save()

    def undo_all(self) -> list[str]:
        """Return what has gone wrong."""
        with self._seen_through():
            for move in self.noted:
                move.is_whole = False
            self._save()
            return self._undo_cut_off()

    def undo_cut_off(self) -> list[str]:
        if all(move.is_whole for move in self.noted):
            return []
        with self._seen_through():
            return self._undo_cut_off()

    def _switch(self, move: Move, commands: Iterable[tuple[str, ...]]) -> None:
        set_keys(self._config, {name: each.keys for name, each in move.devices.items()})
        self._daemon.reload()
        self._daemon.confirm_control(list(move.devices))
        for edit in move.edits:
            apply_edit(edit)
        _run(commands)
        for name, each in move.devices.items():
            if has_rival(self._paths, each.path, counts_next_boot=True):
                raise GovernorError(f"something else would still stop {name}; see `governor check`")
        self._daemon.reload()  # It tells of rivals by their settings, which it reads only then.

    def _undo_cut_off(self) -> list[str]:
        moves, problems = [move for move in reversed(self.noted) if not move.is_whole], list[str]()

        def attempt(work: Callable[..., None], *arguments: object) -> None:
            try:
                work(*arguments)
            except (GovernorError, OSError) as error:
                problems.append(str(error))

        for edit in (edit for move in moves for edit in reversed(move.edits)):
            attempt(undo_edit, edit)
        for commands in dict.fromkeys(tuple(c) for move in moves for c in move.undo_commands):
            attempt(_run, commands)
        for move in moves:
            attempt(self._release, move)
        attempt(self._daemon.reload)
        self.noted = [move for move in self.noted if move.devices]
        self._save()
        return problems

    def _release(self, move: Move) -> None:
        """A device whose rival has not come back stays with governor, and in the note."""
        changes, kept = {}, {}
        for name, each in move.devices.items():
            if (now := keys_in(self._config, name)) is None or now.get("mode") != "control":
                continue
            if each.had_rival and has_rival(self._paths, each.path) is False:
                kept[name] = each
            else:
                changes[name] = _released(each, dict(now))
        set_keys(self._config, changes)
        move.devices, move.is_whole = kept, True
        if kept:
            raise GovernorError(
                f"the old tool has not come back for {', '.join(kept)}, so governor keeps control; "
                'mend that tool and run `governor hand-back`, or set mode = "observe" yourself'
            )

    def _save(self) -> None:
        if self.noted:  # A line of a crontab may hold a password.
            replace_file(_note_of(self._config), _MOVES.dump_json(self.noted, indent=1), 0o600)
        else:
            _note_of(self._config).unlink(missing_ok=True)

    @contextmanager
    def _seen_through(self) -> Iterator[None]:
        """No signal interrupts this. If the process dies all the same, the shell cleans up."""
        handlers = {number: signal.signal(number, signal.SIG_IGN) for number in _INTERRUPTIONS}
        undo = (
            sys.executable,
            "-m",
            "governor",
            "finish-move",
            "--config",
            self._config.absolute(),
        )
        shell = ("/bin/sh", "-c", 'read -r _ || exec "$@" >/dev/null 2>&1', "sh", *undo)
        watcher = subprocess.Popen(shell, stdin=subprocess.PIPE, start_new_session=True)
        try:
            yield
        finally:
            # After an error that nobody has expected, the shell has to clean up too.
            if all(move.is_whole for move in self.noted) or not _note_of(self._config).exists():
                watcher.communicate(b"\n")
            for number, handler in handlers.items():
                signal.signal(number, handler)


def noted_moves(config: Path) -> list[Move]:
    file = _note_of(config)
    try:
        return _MOVES.validate_json(file.read_bytes()) if file.exists() else []
    except ValidationError as error:
        why = error.errors()[0]["msg"]
        raise GovernorError(f"{file} is damaged ({why}), so nothing can be handed back") from None


def has_rival(paths: Paths, path: str | None, *, counts_next_boot: bool = False) -> bool | None:
    """Return whether something else stops that disk, or the host. For a disk away, None."""
    if path is None:
        return any(each.is_sure for each in suspenders(paths))
    if not (disks := disks_at(paths, path)):
        return None
    active = (each for each in survey(paths).timers if each.is_running or counts_next_boot)
    return any(timers.stops(disk) for timers in active for disk in disks)


def _released(moved: Moved, now: dict[str, Any]) -> dict[str, Any] | None:
    """Return the keys as they were, but for those that the owner has changed since."""
    if moved.old_keys is None:
        return None if now == moved.keys else {"mode": "observe"}
    keys = {key: moved.old_keys.get(key) for key in moved.keys if now.get(key) == moved.keys[key]}
    return keys | {"mode": "observe" if "mode" in moved.old_keys else None}


def _note_of(config: Path) -> Path:
    return config.with_name(f"{config.stem}.moves.json")


def _run(commands: Iterable[tuple[str, ...]]) -> None:
    for command in commands:
        try:
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=COMMAND_TIMEOUT_S,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            why = getattr(error, "strerror", None) or "it does not end"
            raise GovernorError(f"`{' '.join(command)}` failed: {why}") from None
        if done.returncode:
            said = (done.stderr.strip() or done.stdout.strip()).splitlines()
            why = said[0] if said else f"exit status {done.returncode}"
            raise GovernorError(f"`{' '.join(command)}` failed: {why}")
