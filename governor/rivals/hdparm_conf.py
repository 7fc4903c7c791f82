"""/etc/hdparm.conf is read as Debian's own script reads it, which is more strictly than it looks.

That script takes a line as a key, a sign and a value, and gives up at the first that it does not
understand. A disk gets its first block, with the keys that stand before all blocks.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from governor.config.text import SMALL_BYTES, read_text
from governor.core.baseline import AfterWake
from governor.core.errors import InputError
from governor.devices.disk.identity import stable_name
from governor.devices.disk.sysfs import Block, udev_folders
from governor.rivals.drive_timers import Setter, apm_warnings, timer_scope, timer_value
from governor.rivals.timers import (
    TURNED_OFF,
    Edit,
    Scope,
    Switch,
    Taking,
    Timers,
    TurnOff,
    as_named,
    disks_at,
)

HDPARM_CONF = "/etc/hdparm.conf"

_TIMER, _FORCED_TIMER = "spindown_time", "force_spindown_time"
_OTHER_KEYS = re.compile(
    "read_ahead_sect|lookahead|bus|apm|apm_battery|io32_support|dma|defect_mana|cd_speed|ROOTFS"
    "|mult_sect_io|prefetch_sect|read_only|write_read_verify|poweron_standby|interrupt_unmask"
    "|write_cache|transfer_mode|acoustic_management|keep_(settings|features)_over_reset"
    "|chipset_pio_mode|security_(unlock|pass|disable|mode)|user-master"
)
_SWITCHES = ("quiet", "standby", "sleep", "disable_seagate", "security_freeze")
_KEY = re.compile(r"^[^#\n]*\b((?:force_)?spindown_time|apm)\s*=", re.MULTILINE)
_MEANS_A_TIMER = re.compile(r"^[^#\n]*(spindown_time|\s-q?S\s*\d)")
_NOT_APPLIED = Scope(is_applied=False)


@dataclass
class _Keys:
    timer: int | None = None
    is_forced: bool = False
    text: str = ""
    """This is the whole block, as it stands in the file."""


class HdparmConf(Timers):
    def __init__(self, file: Path, text: str) -> None:
        super().__init__("hdparm", AfterWake.RESTART)
        self._file, self._lines = file, text.split("\n")
        self._blocks: dict[str, _Keys] = {}
        self._shared = _Keys()
        self._unapplied = {n for n, line in enumerate(self._lines) if _MEANS_A_TIMER.match(line)}
        self._read()
        self.disks = {
            path: self._scope(keys) or _NOT_APPLIED for path, keys in self._blocks.items()
        }
        self.default = self._scope(self._shared)
        if numbers := ", ".join(str(index + 1) for index in sorted(self._unapplied)):
            self.warnings.append(
                f"{file}: Debian never applies the timer on line {numbers}, so it is left out. "
                "Only a disk's first block counts, and only the keys before all blocks are for all."
            )

    @property
    def named_paths(self) -> list[str]:
        return [path for path in super().named_paths if self._blocks[path].timer is not None]

    def scope_of(self, disk: Block) -> Scope | None:
        keys = self._keys_of(disk)
        scope = self._scope(keys)
        if not (scope and scope.stops):
            return scope
        if not re.fullmatch(r"[sh]d[a-z]", disk.name):
            return replace(_NOT_APPLIED, doubt="Debian sets timers only for sda to sdz")
        return scope if keys.is_forced else _without_force(scope, disk)

    def switch_of(self, disk: Block) -> Switch:
        return Setter("hdparm", self._keys_of(disk).timer or 0).switch(disk)

    def turn_off(self, taking: Taking) -> TurnOff:
        """The last timer in a block counts, so one more line will do."""
        edits = []
        for disk in filter(self.stops, taking.disks):
            keys, path = self._keys_of(disk), stable_name(disk)[1]
            lines = f"\t# {TURNED_OFF} (for {path.name})\n\t{_TIMER} = 0"
            if keys.text:
                body, _, brace = keys.text.rpartition("\n")
                edits.append(Edit(self._file, keys.text, f"{body}\n{lines}\n{brace}"))
            else:
                edits.append(Edit(self._file, "", f"{path} {{\n{lines}\n}}"))
        where = as_named(taking.paths, self._file)
        return TurnOff(f"turn the drives' own timers off, now and in {where}", edits, [], [])

    def _keys_of(self, disk: Block) -> _Keys:
        own = (keys for path, keys in self._blocks.items() if disk in disks_at(disk.paths, path))
        return next(own, self._shared)

    def _scope(self, keys: _Keys) -> Scope | None:
        if keys.timer is None:
            return _NOT_APPLIED if self._unapplied else None
        return timer_scope(keys.timer)

    def _read(self) -> None:
        shared, shared_lines = _Keys(), set[int]()
        name, keys, lines, first = None, shared, shared_lines, 0
        is_command_line = False
        for index, line in enumerate(self._lines):
            key, sign, value = (*line.split(), "", "", "")[:3]
            if not key or key.startswith("#") or (key in _SWITCHES and not sign):
                continue
            if (key, sign) == ("command_line", "{"):
                name, keys, lines, is_command_line = None, shared, shared_lines, True
                self.warnings.append(f"{self._file}: hdparm's script no longer runs command_line.")
            elif sign == "{":
                name, keys, lines, first = key, replace(shared), set(), index
            elif sign == "=" and (key in (_TIMER, _FORCED_TIMER) or _OTHER_KEYS.fullmatch(key)):
                self._set(keys, key, value, name)
                lines.add(index)
            elif (key, sign) == ("}", "") and (name or is_command_line):
                text, is_command_line = "\n".join(self._lines[first : index + 1]), False
                if name and self._add_block(name, replace(keys, text=text)):
                    self._unapplied -= lines | shared_lines
            elif sign == "=" or not is_command_line:
                self._give_up(index)
                return
        self._shared = shared
        self._unapplied -= shared_lines

    def _set(self, keys: _Keys, key: str, text: str, name: str | None) -> None:
        if key not in (_TIMER, _FORCED_TIMER, "apm"):
            return
        if (value := timer_value(text)) is None:
            raise InputError(f"{self._file}: {key} takes 0 to 255, not {text!r:.60}")
        if key == "apm":
            self.warnings += apm_warnings(str(self._file), value, name or "every drive")
        else:
            keys.timer, keys.is_forced = value, keys.is_forced or key == _FORCED_TIMER

    def _add_block(self, name: str, keys: _Keys) -> bool:
        """A link may lead to a partition, but a kernel name has to be that of the disk."""
        if not re.fullmatch(r"/dev/(?!cdrom|dvd|sr\d|[sh]d[a-z]+\d)[\w/:.+@-]+", name):
            self.warnings.append(f"{self._file}: {name} is not one disk, and is left out.")
            return False
        return self._blocks.setdefault(name, keys) is keys

    def _give_up(self, index: int) -> None:
        line = self._lines[index].strip()
        mend = "it takes known keys as `key = value`, `DISK {` and `}`, each on a line of its own"
        self.warnings.append(
            f"{self._file}: Debian stops reading at line {index + 1}, {line!r:.60}; "
            + ("that brace lacks its partner." if line == "}" else f"{mend}.")
        )


def is_hdparm_conf(text: str) -> bool:
    return bool(_KEY.search(text) or re.search(r"^[ \t]*(/dev/\S+|command_line)\s*\{", text, re.M))


def read_hdparm(path: Path) -> HdparmConf:
    text = read_text(path, SMALL_BYTES)
    if not (is_hdparm_conf(text) or "hdparm" in text or "quiet" in text):
        raise InputError(f"{path}: it sets no spindown_time; is it an hdparm.conf?")
    return HdparmConf(path, text)


def _without_force(scope: Scope, disk: Block) -> Scope:
    """Debian then sets a timer only on a drive that has APM, and not behind a PCI card's USB."""
    facts, unless = disk.udev_facts, f"unless it is given as {_FORCED_TIMER}"
    route = facts.get("ID_PATH") or ("pci-0-usb-0" if disk.is_usb else "")
    if re.match(r"pci-.*-(usb|ieee1394)-", route):
        return replace(_NOT_APPLIED, doubt=f"Debian sets no timer over USB or FireWire, {unless}")
    if not udev_folders(disk.paths):
        return replace(scope, doubt="Debian sets it only if the drive has APM, which is not known")
    if facts.get("ID_ATA_FEATURE_SET_APM") != "1":
        return replace(_NOT_APPLIED, doubt=f"Debian sets no timer on a drive without APM, {unless}")
    return scope
