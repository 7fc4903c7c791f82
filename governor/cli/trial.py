"""`governor try`."""

import json
import os
import platform
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from governor.cli.client import hold, request
from governor.cli.output import printable
from governor.core.errors import GovernorError, InputError, suggest
from governor.daemon.configuration import Config, load_config
from governor.devices.disk.identity import locate, stable_name
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block
from governor.devices.errors import DeviceError
from governor.setup.trial import Outcome, Trial
from governor.store.reading import read_memories

HELD_S = 900
HOST_WARNING = (
    "Be where you can reach it. If it is not back in three minutes, press its power button."
)


def run_trial(device: str, path: Path | None, is_agreed: bool) -> int:
    """Returns 0 if some command set works."""
    config = load_config(path, with_secrets=False)
    if device in config.devices and config.devices[device].settings.kind == "host":
        return _try_host(device, path, is_agreed)
    try:
        name, disk, settings = _find(config, device)
        print(printable(f"{disk.name} ({disk.read('device/model')}) will be stopped and woken."))
        print("Nothing is written to it, but a program that uses it meanwhile will have to wait.")
        insist_on_yes(is_agreed)
        memories = read_memories(config.state_folder, config.runtime_folder)
        outcomes = try_disk(name, disk, settings, memories.get(name, {}), path)
    except DeviceError as error:
        raise GovernorError(str(error)) from None
    print("", *map(printable, (*_verdict(outcomes[-1]), "", *_report(disk, outcomes))), sep="\n")
    return 0 if outcomes[-1].works else 1


def try_disk(
    name: str, disk: Block, settings: DiskSettings, memory: dict[str, str], config: Path | None
) -> list[Outcome]:
    for number in (signal.SIGTERM, signal.SIGHUP):  # so that the drive is left awake
        signal.signal(number, signal.default_int_handler)
    with _held(name, config):
        return list(Trial(disk, settings, memory).outcomes())


def _try_host(name: str, path: Path | None, is_agreed: bool) -> int:
    """The daemon makes the trial, so that it takes the very way of every later suspend."""
    print("This machine will be suspended now, and its alarm should wake it after a minute.")
    print(HOST_WARNING)
    insist_on_yes(is_agreed)
    if refusal := request(path, "try", name)[name]:
        raise GovernorError(f"{name}: {refusal}")
    print("\nIt works: the machine has slept, and its alarm has woken it.")
    print(printable(f"To let governor suspend it, run `sudo governor take-over {name}`."))
    return 0


def _find(config: Config, device: str) -> tuple[str, Block, DiskSettings]:
    paths, memories = (
        config.settings.paths,
        read_memories(config.state_folder, config.runtime_folder),
    )
    known = {
        n: d.settings for n, d in config.devices.items() if isinstance(d.settings, DiskSettings)
    }
    if device in known:
        return device, locate(paths, known[device].path, memories.get(device, {})), known[device]
    try:
        disk = locate(paths, Path("/dev", device), {})
    except DeviceError as error:
        raise InputError(
            str(error)
            if "/" in device
            else f"there is no disk {device!r}; {suggest(device, [*known, '/dev/sdX'])}"
        ) from None
    for name, settings in known.items():
        with suppress(DeviceError):
            if locate(paths, settings.path, memories.get(name, {})) == disk:
                return name, disk, settings
    return stable_name(disk)[0], disk, DiskSettings(kind="disk", path=Path("/dev", device))


def insist_on_yes(is_agreed: bool) -> None:
    with suppress(EOFError):
        is_agreed = is_agreed or input("Go on? [y/N] ").strip().lower() in ("y", "yes")
    if not is_agreed:
        raise GovernorError("nothing was sent; answer yes, or pass --yes")


@contextmanager
def _held(name: str, config: Path | None) -> Iterator[None]:
    """So that a running daemon does not stop the disk in the middle."""
    holder = os.urandom(8).hex()
    with suppress(GovernorError):
        hold(config, name, HELD_S, holder)
    try:
        yield
    finally:
        with suppress(GovernorError):
            hold(config, name, 0, holder)


def _verdict(last: Outcome) -> Iterator[str]:
    if last.is_unsafe:
        yield "After a stop, this drive fails reads until it is told to start. It has been started."
        yield 'Leave it at mode = "observe".'
    elif not last.works:
        yield "No safe command was seen to stop this drive. It is awake."
    else:
        yield "It works, and the drive is awake again. Set these keys on its device:"
        yield from (f"  {key} = {json.dumps(value)}" for key, value in last.keys.items())


def _report(disk: Block, outcomes: list[Outcome]) -> Iterator[str]:
    bus = f"USB {disk.usb_id or ''}".strip() if disk.is_usb else "SATA" if disk.is_ata else "SCSI"
    drivers = (folder / "driver" for folder in disk.folder.resolve().parents)
    names = [link.resolve().name for link in drivers if link.is_symlink()]
    drive = " ".join(disk.read(f"device/{part}") for part in ("vendor", "model", "rev")).strip()
    yield "For a bug report, with no serial number:"
    yield f"  governor {version('power-governor')}, Linux {platform.release()}"
    yield f"  {drive}; {bus}; drivers: {', '.join(names[:2]) or 'unknown'}"
    yield f"  restarted by the kernel: {'yes' if disk.is_restarted_by_kernel else 'no'}"
    for outcome in outcomes:
        yield f"  {outcome.commands}: {outcome.error or _findings(outcome)}"


def _findings(outcome: Outcome) -> str:
    if outcome.is_unsafe:
        return "stops, but then needs a start"
    says = "gives no state" if outcome.answer is None else f"says {outcome.answer.name.lower()}"
    query = "wakes it" if outcome.query_wakes else says
    stop = "stops" if outcome.works else "accepted, but no stop was seen"
    return f"{stop}; the query {query}; the first read took {outcome.read_s:.2f} s"
