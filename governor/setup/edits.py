"""The owner's files are edited in place: whole or not at all, and saved the way they were."""

import os
import stat
from collections.abc import Mapping, MutableMapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Table

from governor.config.text import encoded_like, read_text
from governor.config.toml import read_toml
from governor.core.errors import GovernorError
from governor.rivals.timers import TURNED_OFF, Edit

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
    elif (changed := _with_lines(edit.file.read_bytes(), edit.old, edit.new)) is not None:
        replace_file(edit.file, changed)
    else:
        raise GovernorError(f"{edit.file} has changed meanwhile")


def undo_edit(edit: Edit) -> None:
    """Whatever else the owner has changed since stays. So does an edit that was never made."""
    if edit.old is None:
        edit.file.unlink(missing_ok=True)
        with suppress(OSError):
            edit.file.parent.rmdir()
    elif edit.file.exists() and (data := _without(edit.file.read_bytes(), edit)) is not None:
        replace_file(edit.file, data)


def still_in_place(edits: Sequence[Edit]) -> list[Edit]:
    """Return those that the owner has not undone by hand. One that was altered is an error."""
    rests = {edit.file: edit.file.read_bytes() for edit in edits if edit.file.exists()}
    found = []
    for edit in reversed(edits):
        if edit.file in rests and (rest := _without(rests[edit.file], edit)) is not None:
            rests[edit.file] = rest
            found.append(edit)
    for file, rest in rests.items():
        if _encoded(TURNED_OFF, rest) in rest:
            raise GovernorError(
                f"{file} has been edited where take-over had turned a timer off, so nothing is "
                "handed back. Undo that part yourself, remove its comment, and run this again"
            )
    return found


def _without(data: bytes, edit: Edit) -> bytes | None:
    """Return a file's bytes with the edit undone, or None if they do not have it."""
    if edit.old is None:
        return b""
    if (whole := _with_lines(data, edit.new, edit.old)) is not None:
        return whole
    # The owner may have changed the lines around those that were added.
    old, new = edit.old.split("\n"), edit.new.split("\n")
    if set(old) <= set(new) and _encoded(edit.old, data) not in data:
        return _with_lines(data, "\n".join(line for line in new if line not in old), "")
    return None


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


def add_allowed_hosts(config: Path, names: Sequence[str]) -> None:
    text = read_text(config)
    try:
        document = tomlkit.parse(text)
        if (http := document.get("http")) is None:
            text += "\n" + tomlkit.dumps({"http": {"allowed_hosts": names}})
        elif "allowed_hosts" in http:
            http["allowed_hosts"].extend(names)
            text = document.as_string()
        else:
            _set_key(http, "allowed_hosts", names)
            text = document.as_string()
    except TOMLKitError as error:
        raise GovernorError(f"{config} cannot be edited: {error}") from None
    replace_file(config, encoded_like(text, config.read_bytes()))


def _with_device(text: str, name: str, keys: Keys | None) -> str:
    document = tomlkit.parse(text)
    table = document.get("devices", {}).get(name)
    if keys is None:
        return text if table is None else _without_device(text, name, table.unwrap())
    if table is None:
        return text + _new_table(name, keys)
    for key, value in keys.items():
        # Anew for each key, since tomlkit loses track of a table of dotted keys after one change.
        document = tomlkit.parse(text)
        _set_key(document.get("devices", {})[name], key, value)
        text = document.as_string()
    return text


def _new_table(name: str, keys: Keys) -> str:
    table = {key: value for key, value in keys.items() if value is not None}
    return "\n" + tomlkit.dumps({"devices": {name: table}})


def _without_device(text: str, name: str, keys: Keys) -> str:
    """A table into which the owner has written stays, and is only observed."""
    before, found, after = text.partition(_new_table(name, keys))
    if not found:
        return _with_device(text, name, {"mode": "observe"})
    return before + ("\n" if after and not before.endswith("\n") else "") + after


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


def _with_lines(data: bytes, old: str, new: str) -> bytes | None:
    """Only whole lines match, so that a copy in a comment is left alone. No other byte changes."""
    mark, line_end = encoded_like("", data), _encoded("\n", data)
    padded = line_end + data.removeprefix(mark) + line_end
    before, found, after = padded.partition(_encoded(f"\n{old}\n", data))
    whole = before + _encoded(f"\n{new}\n" if new else "\n", data) + after
    return mark + whole[len(line_end) : -len(line_end)] if found else None


def _encoded(part: str, data: bytes) -> bytes:
    return encoded_like(part, data).removeprefix(encoded_like("", data))
