"""The configuration file: read, checked as a whole, and never half applied."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from governor.config.plugins import make_predictor
from governor.config.profiles import load_profile
from governor.config.toml import Key, Model, error_at, read_toml, validate
from governor.core.errors import InputError, suggest
from governor.core.policies import make_policy
from governor.core.profile import Profile
from governor.devices.cpu.driver import CpuSettings
from governor.devices.disk.settings import DiskSettings
from governor.devices.mqtt.settings import BrokerSettings, MqttSettings
from governor.devices.polled import CommandSettings, PluginSettings
from governor.devices.settings import DeviceSettings, Paths, SettingError
from governor.devices.simulated import SimulatedSettings

KINDS: Mapping[str, type[DeviceSettings]] = {
    "simulated": SimulatedSettings,
    "disk": DiskSettings,
    "cpu": CpuSettings,
    "mqtt": MqttSettings,
    "command": CommandSettings,
    "plugin": PluginSettings,
}


def _address(text: str, source: str = "") -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and int(port) <= 65_535):
        raise InputError(f"{source}{text!r} is not HOST:PORT; write it like '127.0.0.1:19750'")
    return host.strip("[]"), int(port)


class Http(Model):
    listen: str = Field(
        default="127.0.0.1:19750",
        description="For the dashboard and metrics. `$GOVERNOR_LISTEN` overrides it.",
    )

    @field_validator("listen")
    @classmethod
    def _has_both(cls, text: str) -> str:
        _address(text)
        return text


class Settings(Model):
    poll_interval_s: float = Field(default=1, ge=0.01, le=3_600, description="For disks and CPUs.")
    discover: bool = Field(
        default=False, description="Also observe every disk that is not configured."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="`debug` logs every period and step; `warning` not even wakes."
    )
    price_per_kwh: float | None = Field(default=None, ge=0, description="Shows savings as money.")
    currency: str = Field(default="", description="Shown beside the money.")
    http: Http = Http()
    paths: Paths = Paths()
    mqtt: BrokerSettings | None = None
    devices: dict[str, dict[str, Any]] = Field(default={})


@dataclass(frozen=True)
class DeviceConfig:
    settings: DeviceSettings
    profile: Profile


@dataclass(frozen=True)
class Config:
    path: Path | None
    settings: Settings
    devices: Mapping[str, DeviceConfig]

    @property
    def address(self) -> tuple[str, int]:
        if listen := os.environ.get("GOVERNOR_LISTEN"):
            return _address(listen, "GOVERNOR_LISTEN: ")
        return _address(self.settings.http.listen)

    @property
    def state_folder(self) -> Path:
        if self.settings.paths.state:
            return self.settings.paths.state
        if folders := os.environ.get("STATE_DIRECTORY"):
            return Path(folders.partition(":")[0])
        if self.path is None:
            return Path(
                os.environ.get("XDG_STATE_HOME") or "~/.local/state", "governor"
            ).expanduser()
        is_system = self.path.is_relative_to("/etc")
        return Path("/var/lib/governor") if is_system else self.path.parent / "state"

    @property
    def runtime_folder(self) -> Path:
        """For what need not outlive a reboot. systemd's lies in memory, so it wakes no disk."""
        return Path(os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0] or self.state_folder)


def load_places(path: Path | None) -> Config:
    """Only where things are. It still works when a profile or a secret cannot be read."""
    if path is None:
        return Config(None, Settings(), {})
    table = {key: value for key, value in read_toml(path).items() if key in ("http", "paths")}
    return Config(path.absolute(), validate(Settings, table, path), {})


def load_config(path: Path | None) -> Config:
    """With no file, every disk is observed."""
    if path is None:
        return Config(None, Settings(discover=True), {})
    settings = validate(Settings, read_toml(path), path)
    profile_named = cache(lambda name: load_profile(name, path.absolute().parent))

    @cache
    def try_out(key: str, name: str, profile: str) -> None:
        (make_predictor if key == "predictor" else make_policy)(name, profile_named(profile))

    devices = {}
    for name, table in settings.devices.items():
        device = _device_settings(path, name, table)
        with _blaming(path, ("devices", name), "profile"):
            profile = profile_named(device.profile)
            device.check_against(profile)
            if isinstance(device, MqttSettings) and settings.mqtt is None:
                raise SettingError("kind", "an mqtt device needs a broker; add an [mqtt] table")
        for key in ("policy", "baseline", "predictor"):
            with _blaming(path, ("devices", name), key):
                try_out(key, getattr(device, key), device.profile)
        devices[name] = DeviceConfig(device, profile)
    _refuse_overlaps(path, devices)
    return Config(path.absolute(), settings, devices)


def _device_settings(path: Path, name: str, table: dict[str, Any]) -> DeviceSettings:
    if not name.strip():
        raise error_at(path, ("devices", name), "a device needs a name")
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        problem = "this key is required" if kind is None else f"there is no kind {kind!r}"
        raise error_at(path, ("devices", name, "kind"), f"{problem}; {suggest(str(kind), KINDS)}")
    return validate(KINDS[kind], table, path, ("devices", name))


def _refuse_overlaps(path: Path, devices: Mapping[str, DeviceConfig]) -> None:
    real = [(n, d.settings) for n, d in devices.items() if d.settings.kind in ("disk", "cpu")]
    for (first, one), (second, other) in combinations(real, 2):
        match one, other:
            case DiskSettings(), DiskSettings() if one.path == other.path:
                raise error_at(path, ("devices", second, "path"), f"{first!r} has it too")
            case CpuSettings(), CpuSettings() if one.overlaps(other):
                raise error_at(
                    path, ("devices", second, "cpus"), f"{first!r} has some of these too"
                )


@contextmanager
def _blaming(path: Path, table: Key, key: str) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise error_at(path, (*table, error.key), str(error)) from None
    except InputError as error:
        raise error_at(path, (*table, key), str(error)) from None
