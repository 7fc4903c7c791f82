"""A move takes devices from their rivals to governor, so that each always has one of the two.

A move is noted before anything changes. governor then takes control and shows that it can command,
and only after that are the rivals turned off. A move that does not get to its end is undone: by
this process after a failure, by a shell that waits beside it after a kill, and by governor's unit
at the boot after a power cut.
"""

import fcntl
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from governor.core.errors import GovernorError
from governor.daemon.configuration import load_config, load_places
from governor.rivals.survey import has_rival, timer_switch
from governor.setup.edits import apply_edit, set_keys
from governor.setup.hand_back import HandBack, forget_what_the_owner_has_undone
from governor.setup.move_notes import Move, note_of, read_moves, write_moves
from governor.setup.programs import run_all

_INTERRUPTIONS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


class Daemon(Protocol):
    def reload(self) -> None:
        """Have a daemon that runs take the configuration, or raise a `GovernorError`."""

    def confirm_control(self, names: Sequence[str]) -> None:
        """Raise a `GovernorError` unless it runs, and can command these devices."""


class Moves:
    def __init__(self, config: Path, daemon: Daemon) -> None:
        self._config, self._daemon = config, daemon
        self._paths = load_places(config).settings.paths
        self.noted: list[Move] = []

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Only one process at a time may make or undo moves."""
        file = note_of(self._config).with_suffix(".lock")
        try:
            lock = file.open("w")
        except OSError as error:
            mend = "run this as root" if isinstance(error, PermissionError) else "make it writable"
            raise GovernorError(f"{self._config.parent}: {error.strerror}; {mend}") from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_mine = os.path.samestat(os.fstat(lock.fileno()), file.stat())
            except OSError:
                is_mine = False
            if not is_mine:
                raise GovernorError("another take-over or hand-back is running")
            try:
                self.noted = read_moves(self._config)
                yield
            finally:
                file.unlink(missing_ok=True)

    def make(self, move: Move) -> None:
        with self._seen_through():
            self.noted.append(move)
            self._save()
            try:
                self._take_control(move)
                self._turn_rivals_off(move)
            except (GovernorError, OSError) as error:
                outcome = (
                    "; ".join(self._undo(releases_others=False).problems)
                    or "so it has all been undone"
                )
                raise GovernorError(f"{error}; {outcome}") from None
            move.is_under_way = False
            self._save()

    def undo_all(self) -> HandBack:
        load_config(self._config, with_secrets=False)  # The daemon would refuse to let go.
        if not any(move.is_under_way for move in self.noted):
            forget_what_the_owner_has_undone(self.noted, self._paths)
        with self._seen_through():
            for move in self.noted:
                move.is_under_way = True
            self._save()
            return self._undo(releases_others=True)

    def undo_cut_off(self) -> HandBack | None:
        if not any(move.is_under_way for move in self.noted):
            return None
        with self._seen_through():
            return self._undo(releases_others=True)

    def _take_control(self, move: Move) -> None:
        set_keys(self._config, {name: each.keys for name, each in move.devices.items()})
        self._daemon.reload()
        self._daemon.confirm_control(list(move.devices))

    def _turn_rivals_off(self, move: Move) -> None:
        # Once its settings are edited, a rival no longer says how it has set each timer.
        switches = {name: timer_switch(self._paths, m.path) for name, m in move.devices.items()}
        move.has_reached_rivals = True
        self._save()
        for edit in (edit for change in move.rivals for edit in change.edits):
            apply_edit(edit)
        run_all(command for each in move.rivals for command in each.commands)
        for name, moved in move.devices.items():
            if switch := switches[name]:
                moved.is_timer_off = True
                self._save()
                try:
                    run_all([switch.off])
                except GovernorError:
                    moved.is_timer_off = False
                    raise
            if has_rival(self._paths, moved.path, counts_next_boot=True):
                raise GovernorError(f"something else would still stop {name}; see `governor check`")
        self._daemon.reload()  # It tells of rivals by their settings, which it reads only then.

    def _undo(self, *, releases_others: bool) -> HandBack:
        moves = [move for move in self.noted if move.is_under_way]
        hand_back = HandBack(self._config, moves, self._daemon.reload)
        if hand_back.run(releases_others=releases_others):
            self.noted = [move for move in self.noted if not move.is_under_way]
        for move in moves:
            move.is_under_way = False
        self._save()
        return hand_back

    def _save(self) -> None:
        write_moves(self._config, self.noted)

    @contextmanager
    def _seen_through(self) -> Iterator[None]:
        """No signal interrupts this. If the process dies all the same, the shell cleans up."""
        handlers = {number: signal.signal(number, signal.SIG_IGN) for number in _INTERRUPTIONS}
        undo = (sys.executable, "-m", "governor", "finish-move", "-c", self._config.absolute())
        shell = ("/bin/sh", "-c", 'read -r _ || exec "$@" >/dev/null 2>&1', "sh", *undo)
        watcher = subprocess.Popen(shell, stdin=subprocess.PIPE, start_new_session=True)
        try:
            yield
        finally:
            # After an error that nobody has expected, the shell has to clean up too.
            if not any(move.is_under_way for move in read_moves(self._config)):
                watcher.communicate(b"\n")
            for number, handler in handlers.items():
                signal.signal(number, handler)
