"""Each move is noted beside the configuration, with all that it takes to undo it.

Later releases have to read these notes, so they may only gain keys that have a default.
"""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from governor.core.errors import GovernorError
from governor.rivals.timers import Command, Edit
from governor.setup.edits import replace_file


class Moved(BaseModel):
    path: str | None
    """This is a disk's path, and None for the host."""
    keys: dict[str, Any]
    """The move has set these. None stands for one that it has removed."""
    old_keys: dict[str, Any] | None
    """This is None if the device had no table of its own."""
    had_rival: bool
    timer_command: Command | None = None
    """This turns the drive's own timer on again, if the move has turned that off."""


class RivalChange(BaseModel):
    edits: list[Edit]
    undo_commands: list[Command]


class Move(BaseModel):
    devices: dict[str, Moved]
    rivals: list[RivalChange]
    is_under_way: bool = True
    """This is true while it is being made or undone. governor.service looks for it."""


_MOVES = TypeAdapter(list[Move])


def read_moves(config: Path) -> list[Move]:
    file = note_of(config)
    try:
        return _MOVES.validate_json(file.read_bytes()) if file.exists() else []
    except ValidationError as error:
        why = error.errors()[0]["msg"]
        raise GovernorError(f"{file} is damaged ({why}), so nothing can be handed back") from None


def write_moves(config: Path, moves: list[Move]) -> None:
    if moves:  # A line of a crontab may hold a password.
        replace_file(note_of(config), _MOVES.dump_json(moves, indent=1), 0o600)
    else:
        note_of(config).unlink(missing_ok=True)


def note_of(config: Path) -> Path:
    return config.with_name(f"{config.stem}.moves.json")
