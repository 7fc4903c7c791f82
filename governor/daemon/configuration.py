"""The configuration file: read, checked as a whole, and never half applied."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from governor.config.plugins import make_predictor
from governor.config.profiles import USUAL_PROFILE, load_profile
from governor.config.toml import Key, Model, error_at, read_toml, salvage_toml, validate
from governor.core.errors import InputError, suggest
from governor.core.policies import make_baseline, make_policy, promised_policy
from governor.core.profile import Profile, with_limits
from governor.devices.kind import Kind
from governor.devices.kinds import KINDS
from governor.devices.mqtt.settings import BrokerSettings
from governor.devices.settings import DeviceSettings, FilePath, Paths, SettingError
from governor.export.host_names import allowed_name
from governor.store.folder import store_digest

SYSTEM_RUNTIME_FOLDER = Path("/run/governor")
EMPTY = "the configuration has no device, so nothing is governed; `governor init` lists the disks"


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
    allowed_hosts: list[str] | None = Field(
        default=None,
        description="The [names](metrics.md#who-may-ask) that it answers to. Without it, any.",
    )
    show_files: bool = Field(
        default=False, description="Let `/api/why` tell the paths of files that keep a disk awake."
    )

    @field_validator("listen")
    @classmethod
    def _has_both(cls, text: str) -> str:
        _address(text)
        return text

    @field_validator("allowed_hosts")
    @classmethod
    def _are_names(cls, texts: list[str] | None) -> list[str] | None:
        return texts and [allowed_name(text) for text in texts]


class Control(Model):
    socket: FilePath | None = Field(
        default=None,
        description="For `wake`, `sleep` and `hold`. By default in the runtime folder.",
    )
    group: str | None = Field(default=None, description="Who may open it, beside root.")


class Exclusions(Model):
    exclude: list[str]


class Settings(Model):
    poll_interval_s: float = Field(default=1, ge=0.01, le=3_600, description="For disks and CPUs.")
    discover: bool | dict[str, Any] = Field(
        default=False,
        description="Also observe every other disk. Or a [table](disks.md#every-disk).",
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="`debug` logs every period and step; `warning` not even wakes."
    )
    price_per_kwh: float | None = Field(default=None, ge=0, description="Shows savings as money.")
    currency: str = Field(default="", description="Shown beside the money.")
    http: Http = Http()
    control: Control = Control()
    paths: Paths = Paths()
    mqtt: BrokerSettings | None = None
    devices: dict[str, dict[str, Any]] = Field(default={})

    @field_validator("discover", mode="before")
    @classmethod
    def _is_switch_or_table(cls, value: object) -> object:
        if not isinstance(value, bool | dict):
            raise ValueError(f"should be true, false or a table, not {value!r:.60}")
        return True if value == {} else value


@dataclass(frozen=True)
class DeviceConfig:
    settings: DeviceSettings
    profile: Profile

    @property
    def kind(self) -> Kind[Any]:
        return KINDS[self.settings.kind]


@dataclass(frozen=True)
class Config:
    path: Path | None
    settings: Settings
    devices: dict[str, DeviceConfig]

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
        return Path("/var/lib/governor") if self._is_system else self.path.parent / "state"

    @property
    def runtime_folder(self) -> Path:
        """It lies in memory, so it wakes no disk, and outlives the process but not a reboot."""
        if self._is_system and os.access(SYSTEM_RUNTIME_FOLDER, os.W_OK):
            return _given_runtime_folder() or SYSTEM_RUNTIME_FOLDER
        return _given_runtime_folder() or Path("/dev/shm")

    @property
    def socket(self) -> Path:
        name = f"governor-{store_digest(self.state_folder)}.sock"
        return self.settings.control.socket or self.runtime_folder / name

    @property
    def is_empty(self) -> bool:
        return not (self.devices or self.settings.discover)

    @property
    def exclusions(self) -> list[str]:
        table = self.settings.discover
        return table.get("exclude", []) if isinstance(table, dict) else []

    def discovered(self, path: Path, profile: str, *, may_control: bool = True) -> DeviceConfig:
        """A disk that was found, with the keys that all such disks share."""
        shared = self.settings.discover if isinstance(self.settings.discover, dict) else {}
        table = {"profile": profile, "policy": promised_policy(), **(shared if may_control else {})}
        table.pop("exclude", None)
        file = self.path or Path("governor.toml")
        return _Devices(file).device(("discover",), table | {"kind": "disk", "path": path})

    @property
    def notes_folder(self) -> Path:
        """For the kernel settings to put back. Never /dev/shm, where anybody could add some."""
        return _given_runtime_folder() or self.state_folder

    @property
    def _is_system(self) -> bool:
        return self.path is not None and self.path.is_relative_to("/etc")


def _given_runtime_folder() -> Path | None:
    folder = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    return Path(folder) if folder else None


def load_places(path: Path | None) -> Config:
    """Only where things are. It still works when the rest of the file is broken."""
    if path is None:
        return Config(None, Settings(), {})
    found, tables = salvage_toml(path), {}
    for name, model in (("http", Http), ("paths", Paths), ("control", Control)):
        if isinstance(table := found.get(name), dict):
            tables[name] = {key: table[key] for key in table.keys() & model.model_fields.keys()}
    return Config(path.absolute(), validate(Settings, tables, path), {})


def load_config(path: Path | None, *, with_secrets: bool = True) -> Config:
    """With no file, every disk is observed. Only the unit may have the broker's secrets."""
    if path is None:
        return Config(None, Settings(discover=True), {})
    settings = validate(Settings, read_toml(path), path)
    if with_secrets and settings.mqtt:
        with _blaming(path, (), "mqtt"):
            settings.mqtt.password()
            settings.mqtt.tls_context()
    maker, devices = _Devices(path), {}
    for name, table in settings.devices.items():
        if not name.strip():
            raise error_at(path, ("devices", name), "a device needs a name")
        devices[name] = device = maker.device(("devices", name), table)
        if device.kind.needs_broker and settings.mqtt is None:
            mend = "this kind of device needs a broker; add an [mqtt] table"
            raise error_at(path, ("devices", name, "kind"), mend)
        if (group := getattr(device.settings, "group", None)) in settings.devices:
            raise error_at(path, ("devices", name, "group"), f"{group!r} is a device's name")
    _refuse_overlaps(path, devices)
    config = Config(path.absolute(), settings, devices)
    if isinstance(shared := settings.discover, dict):
        validate(Exclusions, {"exclude": shared.get("exclude", [])}, path, ("discover",))
        for key in shared.keys() & {"kind", "path"}:
            raise error_at(path, ("discover", key), "each disk that is found has its own")
        config.discovered(Path("/dev/null"), USUAL_PROFILE)
    return config


class _Devices:
    """Makes devices of one file's tables. A fleet's share their profiles, and their checks."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._profile_named = cache(lambda name: load_profile(name, path.absolute().parent))
        self._tried: set[tuple[str, str, str]] = set()

    def device(self, at: Key, table: dict[str, Any]) -> DeviceConfig:
        path, kind = self._path, table.get("kind")
        if not isinstance(kind, str) or kind not in KINDS:
            problem = "this key is required" if kind is None else f"there is no kind {kind!r}"
            raise error_at(path, (*at, "kind"), f"{problem}; {suggest(str(kind), KINDS)}")
        device: DeviceSettings = validate(KINDS[kind].settings, table, path, at)
        with _blaming(path, at, "profile"):
            profile = device.adjusted(self._profile_named(device.profile))
            device.check_against(profile)
        if 0 < (device.max_spin_ups_per_day or 0) < 1:
            raise error_at(path, (*at, "max_spin_ups_per_day"), "should be 0, or 1 or more")
        makers: dict[str, Callable[[str, Profile], object]]
        makers = {"policy": make_policy, "baseline": make_baseline, "predictor": make_predictor}
        for key, make in makers.items():
            if (trial := (key, getattr(device, key), device.profile)) not in self._tried:
                with _blaming(path, at, key):
                    make(getattr(device, key), profile)
                self._tried.add(trial)
        limits = (device.not_before_s, device.max_spin_ups_per_day)
        return DeviceConfig(
            device, profile if limits == (None, None) else with_limits(profile, *limits)
        )


def _refuse_overlaps(path: Path, devices: Mapping[str, DeviceConfig]) -> None:
    for kind in KINDS.values():
        if kind.refuse_overlap:
            alike = [(name, each.settings) for name, each in devices.items() if each.kind is kind]
            for (first, one), (second, other) in combinations(alike, 2):
                try:
                    kind.refuse_overlap(other, first, one)
                except SettingError as error:
                    raise error_at(path, ("devices", second, error.key), str(error)) from None


@contextmanager
def _blaming(path: Path, table: Key, key: str) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise error_at(path, (*table, error.key), str(error)) from None
    except InputError as error:
        raise error_at(path, (*table, key), str(error)) from None
