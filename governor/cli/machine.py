"""The commands that look at this machine: check, init, history and restore."""

import math
from pathlib import Path

from governor.cli.output import printable, tell
from governor.core.errors import InputError
from governor.daemon.configuration import load_config, load_places
from governor.daemon.discovery import discover
from governor.devices.settings import Paths
from governor.rivals.hd_idle import read_hd_idle
from governor.rivals.hdparm_conf import read_hdparm
from governor.setup.check import findings, shared_findings
from governor.setup.docker import compose_override, control_flags
from governor.setup.edits import replace_file
from governor.setup.init import FirstConfig
from governor.setup.own_names import any_name_note
from governor.setup.restore import restore
from governor.store.reading import read_history, read_memories


def show_check(path: Path, with_secrets: bool) -> None:
    """A device that is missing now may come later, so only a bad file is a failure."""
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
    if config.settings.http.allowed_hosts is None:
        print(printable(any_name_note(config.settings.paths)))
    print(printable(f"{path} is valid. Devices: {len(config.devices)}. Warnings: {warnings}."))


def first_config(
    root: Path, hd_idle: Path | None = None, hdparm: Path | None = None
) -> FirstConfig:
    paths = Paths(**{key: root.absolute() / key for key in ("proc", "sys", "dev")})
    given = read_hd_idle(hd_idle, paths) if hd_idle else []
    given += [read_hdparm(hdparm)] if hdparm else []
    for timers in given:  # Nothing says that a file which is named is in force.
        timers.is_running = False
    return FirstConfig(paths, given)


def show_init(first: FirstConfig, output: Path | None) -> None:
    text = first.text.encode(errors="replace").rstrip() + b"\n"
    if output is None:
        print(text.decode(), end="")
    elif output.exists():
        raise InputError(f"{output} is there already; move it away, or leave out --output")
    else:
        try:
            replace_file(output, text)
        except OSError as error:
            raise InputError(f"{output}: cannot be written: {error.strerror}") from None
        lines = (f"Wrote {output}, in which every device is only observed.", *first.summary)
        print(*map(printable, lines), sep="\n  ", flush=True)
    for warning in first.warnings:
        tell(f"warning: {warning}")


def show_control_flags(first: FirstConfig, *, for_compose: bool) -> None:
    if not first.disks:
        raise InputError("no spinning disk was found, so there is none to hand to a container")
    print(compose_override(first.disks) if for_compose else control_flags(first.disks))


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
