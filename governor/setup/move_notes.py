"""Each move is noted beside the configuration, with all that it takes to undo it.

Later releases have to read these notes, so they may only gain keys that have a default.
"""

import json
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
    is_timer_off: bool = False
    """This is true if the move has turned the drive's own timer off."""


class RivalChange(BaseModel):
    edits: list[Edit]
    commands: list[Command]
    undo_commands: list[Command]
    unit: str = ""


class Move(BaseModel):
    devices: dict[str, Moved]
    rivals: list[RivalChange]
    has_reached_rivals: bool = False
    """Until then only governor's own configuration has changed."""
    is_under_way: bool = True
    """This is true while it is being made or undone. governor.service looks for it."""


_MOVES = TypeAdapter(list[Move])


def read_moves(config: Path) -> list[Move]:
    file = note_of(config)
    try:
        return _MOVES.validate_python(json.loads(file.read_bytes())) if file.exists() else []
    except ValueError as error:
        why = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
        raise GovernorError(f"{file} is damaged ({why}), so nothing can be handed back") from None


def write_moves(config: Path, moves: list[Move]) -> None:
    if moves:
        # Unlike pydantic, json can write what stands for the bytes that are not UTF-8.
        text = json.dumps(_MOVES.dump_python(moves), indent=1, default=str)
        replace_file(note_of(config), text.encode(), 0o600)  # A crontab may hold a password.
    else:
        note_of(config).unlink(missing_ok=True)


def note_of(config: Path) -> Path:
    return config.with_name(f"{config.stem}.moves.json")
