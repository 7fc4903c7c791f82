"""`governor why` asks the daemon, or else the store, and prints the answer."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from governor.cli.client import TIMEOUT_S, NoDaemonError, call, fetch, url_of
from governor.cli.output import tell
from governor.cli.why_text import print_why
from governor.core.errors import InputError, suggest


def show_why(device: str | None, config: Path | None, url: str | None, as_json: bool) -> None:
    why = fetch(url, "/api/why", TIMEOUT_S, name=device) if url else _ask(device, config)
    if device and not why["devices"]:
        raise InputError(
            f"{device!r} is no disk, and only a disk's and the host's uses are recorded"
        )
    if as_json:
        print(json.dumps(why, indent=2))
    else:
        print_why(why)


def _ask(device: str | None, config: Path | None) -> dict[str, Any]:
    with suppress(NoDaemonError):
        return call(config, "GET", "/api/why", name=device)
    with suppress(NoDaemonError):
        return fetch(url_of(config), "/api/why", TIMEOUT_S, name=device)
    why = _from_store(device, config)
    tell("note: no daemon answers, so this is from what it has stored")
    return why


def _from_store(device: str | None, path: Path | None) -> dict[str, Any]:
    from governor.daemon.configuration import load_config
    from governor.daemon.discovery import discover
    from governor.daemon.why_questions import MachineFacts, question_about
    from governor.history.device import History
    from governor.history.uses import Uses
    from governor.store.format import blank
    from governor.store.reading import read_histories
    from governor.why.report import answer

    config = load_config(path, with_secrets=False)
    stored, facts = (
        read_histories(config.state_folder, config.runtime_folder),
        MachineFacts.of(config),
    )
    devices = config.devices | (discover(config, {}, {}) if config.settings.discover else {})
    if device is not None and device not in devices:
        raise InputError(f"there is no device {device!r}; {suggest(device, devices)}")
    reports = []
    for name, each in devices.items():
        if device in (None, name) and each.settings.kind in ("disk", "host", "simulated"):
            history = stored.get(name) or History(blank(), (), Uses())
            reports.append(answer(question_about(name, each, history, facts, each.profile)))
    settings = config.settings
    return {
        "price_per_kwh": settings.price_per_kwh,
        "currency": settings.currency,
        "devices": reports,
    }
