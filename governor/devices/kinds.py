"""Every kind of device, by its name in the configuration."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from governor.devices.command import COMMAND
from governor.devices.cpu.driver import CPU
from governor.devices.disk.driver import DISK
from governor.devices.host.kind import HOST
from governor.devices.kind import Kind
from governor.devices.mqtt.kind import MQTT
from governor.devices.plugin import PLUGIN
from governor.devices.simulated import SIMULATED

KINDS: Mapping[str, Kind[Any]] = {
    "simulated": SIMULATED,
    "disk": DISK,
    "host": HOST,
    "cpu": CPU,
    "mqtt": MQTT,
    "command": COMMAND,
    "plugin": PLUGIN,
}


def restore_from_notes(folder: Path, boot_id: str) -> None:
    for kind in KINDS.values():
        if kind.restore_from_notes:
            kind.restore_from_notes(folder, boot_id)
