"""The commands that look at this machine: check, init, history and restore."""

import math
from pathlib import Path

from governor.cli.output import printable, tell
from governor.core.errors import InputError
from governor.daemon.configuration import load_config, load_places
from governor.daemon.discovery import discover
from governor.devices.settings import Paths
from governor.setup.check import findings, shared_findings
from governor.setup.hd_idle import read_hd_idle
from governor.setup.hdparm import read_hdparm
from governor.setup.init import FirstConfig
from governor.setup.restore import restore
from governor.store.reading import read_history, read_memories


def show_check(path: Path | None, with_secrets: bool) -> None:
    """A device that is missing now may come later, so only a bad file is a failure."""
    if path is None:
        raise InputError("there is no governor.toml here or in /etc/governor; pass --config FILE")
    config = load_config(path, with_secrets=with_secrets)
    memories, warnings = read_memories(config.state_folder, config.runtime_folder), 0
    has_table = isinstance(config.settings.discover, dict)
    for name, device in (
        config.devices | (discover(config, {}, memories) if has_table else {})
    ).items():
        settings = device.settings
        print(printable(f"{name} ({settings.kind}, {settings.mode}, policy {settings.policy})"))
        for is_well, text in findings(config.settings.paths, name, device, memories.get(name, {})):
            warnings += not is_well
            print(printable(f"  {text}" if is_well else f"  warning: {text}"))
    for text in shared_findings(config, memories):
        warnings += 1
        print(printable(f"warning: {text}"))
    if config.settings.discover is True:
        print("Every other disk is observed.")
    print(printable(f"{path} is valid. Devices: {len(config.devices)}. Warnings: {warnings}."))


def show_init(root: Path, hd_idle: Path | None, hdparm: Path | None) -> None:
    paths = Paths(**{key: root.absolute() / key for key in ("proc", "sys", "dev")})
    given = read_hd_idle(hd_idle, paths) if hd_idle else []
    first = FirstConfig(paths, [*given, read_hdparm(hdparm)] if hdparm else given)
    print(first.text.encode(errors="replace").decode().rstrip())
    for warning in first.warnings:
        tell(f"warning: {warning}")


def show_history(device: str, path: Path | None) -> None:
    places = load_places(path)
    periods = read_history(places.state_folder, places.runtime_folder, device)
    if not periods:
        tell("note: no period is stored yet; docs/store.md says when they are written")
    print("start_s,idle_s,predicted_s")
    ended_s = -math.inf
    for period in periods:
        # A small step of the clock is not mended, but a trace has to run forward.
        start_s = max(period.start_s, ended_s)
        ended_s = start_s + period.idle_s
        predicted = "" if period.predicted_s is None else f"{period.predicted_s:.6f}"
        print(f"{start_s:.6f},{period.idle_s:.6f},{predicted}")


def run_restore(path: Path | None) -> None:
    for problem in restore(path):
        tell(f"warning: {problem}")
