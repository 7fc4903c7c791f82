"""The drives' own standby timers, as /etc/hdparm.conf sets them."""

import re
from collections.abc import Iterator
from pathlib import Path

from governor.config.text import SMALL_BYTES, read_text
from governor.core.baseline import AfterWake
from governor.core.errors import InputError
from governor.setup.timers import Scope, Timers

HDPARM_CONF = "/etc/hdparm.conf"
LAST_APM_THAT_STOPS = 127

_BLOCK = re.compile(r"([^\s{}]+)\s*\{([^{}]*)\}")
_KEY = re.compile(r"^\s*(?:force_)?(spindown_time|apm)\s*=\s*(\S*)", re.MULTILINE)
_FLAG = re.compile(r"\s-q?([SB])\s*(\S+)")


def is_hdparm_conf(text: str) -> bool:
    return bool(_KEY.search(text) or re.search(r"^\s*(/dev/\S+|command_line)\s*\{", text, re.M))


def read_hdparm(path: Path) -> Timers:
    timers = Timers("hdparm", AfterWake.RESTART)
    text = re.sub("#.*", "", whole := read_text(path, SMALL_BYTES))
    if re.search("[{}]", _BLOCK.sub("", text)):
        raise InputError(
            f"{path}: a {{ or a }} lacks its partner, so it is unclear which disk is meant"
        )
    if not (is_hdparm_conf(text) or "hdparm" in whole or "quiet" in text):
        raise InputError(f"{path}: it sets no spindown_time; is it an hdparm.conf?")
    if "command_line" in text:
        timers.warnings.append(f"{path}: newer versions of hdparm no longer run command_line.")
    for disk, key, value in _settings(text):
        if disk and not re.fullmatch(r"/dev/(?!cdrom|dvd|sr\d)[\w/:.+-]+", disk):
            timers.warnings.append(f"{path}: {disk} is not one disk, and is left out.")
            continue
        if not (value.isdecimal() and int(value[:4]) <= 255):
            raise InputError(f"{path}: {key} takes 0 to 255, not {value!r:.60}")
        whom = disk or "every drive"
        if key == "apm":
            if int(value) <= LAST_APM_THAT_STOPS:
                timers.warnings.append(
                    f"{path}: apm = {value} lets {whom} stop by itself, outside the wear budget; "
                    "128 or more does not."
                )
        elif (timeout_s := _timeout_s(int(value))) is None:
            timers.warnings.append(
                f"{path}: what {key} = {value} means is up to the drive's maker."
            )
        elif disk:
            timers.disks[disk] = Scope(timeout_s)
        else:
            timers.default = Scope(timeout_s)
    return timers


def _settings(text: str) -> Iterator[tuple[str | None, str, str]]:
    """What stands outside any block is for every drive."""
    yield from ((None, key, value) for key, value in _KEY.findall(_BLOCK.sub("", text)))
    for name, body in _BLOCK.findall(text):
        if name != "command_line":
            yield from ((name, key, value) for key, value in _KEY.findall(body))
            continue
        for command in body.splitlines():
            for disk in re.findall(r"/dev/\S+", command):
                for flag, value in _FLAG.findall(command):
                    yield disk, "spindown_time" if flag == "S" else "apm", value


def _timeout_s(value: int) -> int | None:
    """The ATA standby timer's own scale."""
    if value <= 240:
        return 5 * value
    return 1800 * (value - 240) if value <= 251 else {252: 1260, 255: 1275}.get(value)
