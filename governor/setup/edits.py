"""The owner's files are edited in place: whole or not at all, and saved the way they were."""

import os
import stat
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import tomlkit

from governor.config.text import encoded_like, read_text
from governor.core.errors import GovernorError
from governor.rivals.timers import Edit

Keys: TypeAlias = Mapping[str, Any]
"""These are some of a device's keys. None stands for one that is not in the file."""


def replace_file(file: Path, data: bytes, mode: int = 0o644) -> None:
    """A file that is there keeps its owner and its mode, and a link stays a link."""
    file = file.resolve()
    draft = file.with_name(f".{file.name}.new")
    file.parent.mkdir(parents=True, exist_ok=True)
    old = file.stat() if file.exists() else None
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as out:
            os.fchmod(out.fileno(), stat.S_IMODE(old.st_mode) if old else mode)
            with suppress(PermissionError):  # Root in a container may lack the capability.
                os.fchown(out.fileno(), *((old.st_uid, old.st_gid) if old else (-1, -1)))
            out.write(data)
            out.flush()
            os.fsync(out.fileno())
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(file.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def as_it_applies(edit: Edit) -> Edit:
    """Return the edit in a form that can be undone, also if it overwrites an earlier one."""
    if edit.old is None and edit.file.exists():
        return Edit(edit.file, read_text(edit.file).rstrip("\n"), edit.new.rstrip("\n"))
    return edit


def apply_edit(edit: Edit) -> None:
    if edit.old is None:
        replace_file(edit.file, edit.new.encode())
    elif not edit.old:
        text = read_text(edit.file)
        _rewrite(edit.file, text + "\n" * (not text.endswith("\n")) + f"{edit.new}\n")
    elif not _replace_lines(edit.file, edit.old, edit.new):
        raise GovernorError(f"{edit.file} has changed meanwhile")


def undo_edit(edit: Edit) -> None:
    """Whatever else the owner has changed since stays. So does an edit that was never made."""
    if edit.old is None:
        edit.file.unlink(missing_ok=True)
        with suppress(OSError):
            edit.file.parent.rmdir()
    elif edit.file.exists():
        _replace_lines(edit.file, edit.new, edit.old)


def keys_in(config: Path, device: str) -> Keys | None:
    """Return a device's table as the file has it, or None if it has none."""
    table = tomlkit.parse(read_text(config)).unwrap().get("devices", {}).get(device)
    return table if isinstance(table, dict) else None


def set_keys(config: Path, changes: Mapping[str, Keys | None]) -> None:
    """Set these keys of these devices. None in place of the keys removes the device."""
    text = read_text(config)
    document = tomlkit.parse(text)
    devices, added = document.get("devices", {}), {}
    for name, keys in changes.items():
        if keys is None:
            devices.pop(name, None)
        elif name in devices:
            _update(devices[name], keys)
        else:
            added[name] = {key: value for key, value in keys.items() if value is not None}
    changed = document.as_string() + (f"\n{tomlkit.dumps({'devices': added})}" if added else "")
    if changed != text:
        _rewrite(config, changed)


def _update(table: MutableMapping[str, Any], keys: Keys) -> None:
    for key, value in keys.items():
        if value is None:
            table.pop(key, None)
        elif table.get(key) != value:
            table[key] = value


def _replace_lines(file: Path, old: str, new: str) -> bool:
    """Only whole lines match, so that a copy in a comment is left alone."""
    before, found, after = f"\n{read_text(file)}\n".partition(f"\n{old}\n")
    if found:
        _rewrite(file, "\n".join((before, *[new] * bool(new), after))[1:-1])
    return bool(found)


def _rewrite(file: Path, text: str) -> None:
    replace_file(file, encoded_like(text, file.read_bytes()))
