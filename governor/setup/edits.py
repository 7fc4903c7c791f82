"""The owner's files are edited in place: whole or not at all, and saved the way they were."""

import os
import stat
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Table

from governor.config.text import encoded_like, read_text
from governor.config.toml import read_toml
from governor.core.errors import GovernorError
from governor.rivals.timers import Edit

Keys: TypeAlias = Mapping[str, Any]
"""These are some of a device's keys. None stands for one that is not in the file."""


def replace_file(file: Path, data: bytes, mode: int = 0o644) -> None:
    """A file that is there keeps its owner and its mode, and a link stays a link."""
    file = file.resolve()
    draft = file.with_name(f".{file.name}.new")
    if not file.parent.exists():
        file.parent.mkdir(parents=True)
        file.parent.chmod(0o755)  # The daemon has to look into it, whatever root's umask is.
    old = file.stat() if file.exists() else None
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as out:
            os.fchmod(out.fileno(), stat.S_IMODE(old.st_mode) if old else mode)
            with suppress(PermissionError):  # Root in a container may lack the capability.
                os.fchown(out.fileno(), *((old.st_uid, old.st_gid) if old else (-1, -1)))
            with suppress(OSError):  # ACLs and SELinux's labels are among them.
                for name in os.listxattr(file):
                    os.setxattr(out.fileno(), name, os.getxattr(file, name))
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
        data = edit.file.read_bytes()
        line_end = _encoded("\n", data)
        added = f"{edit.new}\n" if data.endswith(line_end) else f"\n{edit.new}"
        replace_file(edit.file, data + _encoded(added, data))
    elif not _replace_lines(edit.file, edit.old, edit.new):
        raise GovernorError(f"{edit.file} has changed meanwhile")


def undo_edit(edit: Edit) -> None:
    """Whatever else the owner has changed since stays. So does an edit that was never made."""
    if edit.old is None:
        edit.file.unlink(missing_ok=True)
        with suppress(OSError):
            edit.file.parent.rmdir()
    elif edit.file.exists() and not _replace_lines(edit.file, edit.new, edit.old):
        # The owner may have changed the lines around those that were added.
        old, new = edit.old.split("\n"), edit.new.split("\n")
        if set(old) <= set(new) and edit.old not in read_text(edit.file):
            _replace_lines(edit.file, "\n".join(line for line in new if line not in old), "")


def keys_in(config: Path, device: str) -> Keys | None:
    """Return a device's table as the file has it, or None if it has none."""
    table: Keys | None = read_toml(config).get("devices", {}).get(device)
    return table


def set_keys(config: Path, changes: Mapping[str, Keys | None]) -> None:
    """Set these keys of these devices. None in place of the keys removes the device."""
    text = before = read_text(config)
    try:
        for name, keys in changes.items():
            text = _with_device(text, name, keys)
    except TOMLKitError as error:
        raise GovernorError(f"{config} cannot be edited: {error}") from None
    if text != before:
        replace_file(config, encoded_like(text, config.read_bytes()))


def _with_device(text: str, name: str, keys: Keys | None) -> str:
    document = tomlkit.parse(text)
    if keys is None:
        document.get("devices", {}).pop(name, None)
        return document.as_string().rstrip("\n") + "\n"
    if name not in document.get("devices", {}):
        table = {key: value for key, value in keys.items() if value is not None}
        return f"{text}\n{tomlkit.dumps({'devices': {name: table}})}"
    for key, value in keys.items():
        # Anew for each key, since tomlkit loses track of a table of dotted keys after one change.
        document = tomlkit.parse(text)
        _set_key(document.get("devices", {})[name], key, value)
        text = document.as_string()
    return text


def _set_key(table: MutableMapping[str, Any], key: str, value: object) -> None:
    if value is None:
        table.pop(key, None)
    elif table.get(key) != value:
        # The comments at a table's end are about the next one, so a new key goes before them.
        body, trailing = table.value.body if isinstance(table, Table) else [], []
        while body and body[-1][0] is None:
            trailing.append(body.pop())
        table[key] = value
        body += reversed(trailing)


def _replace_lines(file: Path, old: str, new: str) -> bool:
    """Only whole lines match, so that a copy in a comment is left alone. No other byte changes."""
    data = file.read_bytes()
    mark, line_end = encoded_like("", data), _encoded("\n", data)
    padded = line_end + data.removeprefix(mark) + line_end
    before, found, after = padded.partition(_encoded(f"\n{old}\n", data))
    if found:
        whole = before + _encoded(f"\n{new}\n" if new else "\n", data) + after
        replace_file(file, mark + whole[len(line_end) : -len(line_end)])
    return bool(found)


def _encoded(part: str, data: bytes) -> bytes:
    return encoded_like(part, data).removeprefix(encoded_like("", data))
