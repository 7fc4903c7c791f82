"""The keys for the broker, and for a device behind it."""

import math
import os
import socket
import ssl
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

from governor.config.text import SMALL_BYTES, read_text
from governor.config.toml import Model
from governor.core.errors import InputError
from governor.core.profile import Profile
from governor.devices.mqtt.firmwares import PLUGS
from governor.devices.mqtt.firmwares.firmware import Firmware
from governor.devices.settings import DeviceSettings, FilePath, SettingError, check_state_names

METER_SILENT_AFTER_S = 900.0
"""Three of Tasmota's default telemetry periods."""
FRESH_S = 5.0
_FOR_OWN_TOPICS = {
    "activity_topic",
    "activity_field",
    "command_topic",
    "payloads",
    "wake_payload",
    "fresh_within_s",
}


def _one_topic(text: str) -> str:
    if not text or not text.isprintable() or set(text) & set("+#") or len(text) > 1_000:
        raise ValueError(f"{text!r:.60} is not a topic; write it out in full, without + or #")
    return text


Topic: TypeAlias = Annotated[str, AfterValidator(_one_topic)]


class BrokerSettings(Model):
    host: str = Field(
        default="127.0.0.1", min_length=1, description="The broker's name or address."
    )
    port: int | None = Field(
        default=None, ge=1, le=65_535, description="By default 1883; 8883 with TLS."
    )
    username: str | None = Field(default=None, description="The user to log in as.")
    password_file: FilePath | None = Field(
        default=None, description="A file that holds the password."
    )
    password_env: str | None = Field(
        default=None, description="Or the environment variable that does."
    )
    tls: bool = Field(
        default=False, description="Use TLS. The broker's certificate is always verified."
    )
    ca_file: FilePath | None = Field(
        default=None, description="The authority to trust in place of the system's. Implies `tls`."
    )
    node: str = Field(
        default_factory=lambda: socket.gethostname(),
        min_length=1,
        description="This daemon's name on the broker. By default its first host name.",
    )
    home_assistant: bool = Field(
        default=True, description="Announce every device to Home Assistant."
    )
    discovery_prefix: Topic = Field(
        default="homeassistant", description="As set in Home Assistant."
    )

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.password_file and self.password_env:
            raise ValueError("give password_file or password_env, not both")
        if (self.password_file or self.password_env) and self.username is None:
            raise ValueError("a password needs a username; add one")
        return self

    def password(self) -> str | None:
        """Read when needed and never kept, so that no dump of the settings can show it."""
        if self.password_env and self.password_env not in os.environ:
            raise InputError(f"password_env: the variable {self.password_env} is not set")
        if self.password_file:
            return read_text(self.password_file, SMALL_BYTES).rstrip("\n")
        return os.environ[self.password_env] if self.password_env else None

    def tls_context(self) -> ssl.SSLContext | None:
        try:
            if self.ca_file:
                read_text(self.ca_file)  # for its limit: OpenSSL would read on for ever
            wanted = self.tls or self.ca_file
            context = ssl.create_default_context(cafile=self.ca_file) if wanted else None
        except InputError as error:
            raise InputError(f"ca_file: {error}") from None
        except OSError as error:
            raise InputError(f"ca_file: {self.ca_file} cannot be used: {error}") from None
        if context:
            # Python 3.13 also wants extensions that an authority made by mosquitto's manual lacks.
            # The chain, the dates and the name are checked without this too.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context


class MqttSettings(DeviceSettings):
    profile: str = Field(default="plug", description="Required, unless `plug` is set.")
    plug: Literal["tasmota", "zigbee2mqtt", "shelly"] | None = Field(
        default=None, description="`tasmota`, `zigbee2mqtt` or `shelly`. It needs `busy_above`."
    )
    topic: Topic | None = Field(default=None, description="The plug's own [topic](mqtt.md#plugs).")
    activity_topic: Topic | None = Field(
        default=None,
        description="Without `plug`: says busy/idle, on/off, 1/0 or true/false, or a number.",
    )
    activity_field: str | None = Field(
        default=None, description='Where the value is in a JSON payload, like `"ENERGY.Power"`.'
    )
    busy_above: float | None = Field(default=None, description="A number above this means busy.")
    awake_above: float | None = Field(
        default=None,
        description="Without `plug`: a number above this means awake, even if it was put to sleep.",
    )
    silent_after_s: float | None = Field(
        default=None,
        ge=0,
        description="Activity is unknown after this long with no message; 0 for never. "
        "By default 900 with `busy_above` and no `plug`, and otherwise never.",
    )
    fresh_within_s: float | None = Field(
        default=None,
        ge=0,
        description="Without `plug`: a step waits for a reading this fresh; 0 for any. "
        "By default 5 with `busy_above`, and otherwise any.",
    )
    availability_topic: Topic | None = Field(
        default=None, description="Activity is unknown while this says `offline`."
    )
    command_topic: Topic | None = Field(default=None, description="Receives each state's payload.")
    payloads: dict[str, str] = Field(
        default={}, description="By state. The default is the state's name."
    )
    wake_payload: str | None = Field(
        default=None, description="Sent when activity finds it asleep."
    )

    def new_firmware(self) -> Firmware:
        firmware = PLUGS[str(self.plug)](str(self.topic).rstrip("/"))
        if self.availability_topic:
            firmware.availability = [self.availability_topic]
        return firmware

    @property
    def longest_silence_s(self) -> float:
        return self._for_a_bare_meter(self.silent_after_s, METER_SILENT_AFTER_S)

    @property
    def oldest_reading_s(self) -> float:
        return self._for_a_bare_meter(self.fresh_within_s, FRESH_S)

    def check_against(self, profile: Profile) -> None:
        check_state_names("payloads", self.payloads, profile)
        if self.awake_above is not None and self.busy_above is None:
            raise SettingError("awake_above", "it applies only with busy_above")
        if self.plug:
            self._check_plug()
        else:
            self._check_own_topics()

    def _check_plug(self) -> None:
        if not self.topic:
            raise SettingError(
                "topic", "a plug needs the topic that is set in its firmware; add it"
            )
        if self.busy_above is None:
            raise SettingError("busy_above", "a plug needs the watts above which it is in use")
        for key in self.model_fields_set & _FOR_OWN_TOPICS:
            raise SettingError(key, "`plug` stands for this key; give one or the other")
        if "%topic%" in self.topic:
            raise SettingError("topic", "put the plug's own Topic in place of %topic%")
        if self.plug == "tasmota" and self.topic.startswith(("tele/", "stat/", "cmnd/")):
            own = self.topic.split("/")[1]
            raise SettingError("topic", f"give only the plug's own part, like {own!r}")

    def _check_own_topics(self) -> None:
        if self.topic:
            raise SettingError("plug", f"`topic` needs one of {', '.join(PLUGS)} here")
        for key in ("activity_topic", "profile"):
            if key not in self.model_fields_set:
                raise SettingError(key, "this key is required; add it, or `plug` and `topic`")
        if self.is_in_control and not self.command_topic:
            raise SettingError("command_topic", "control needs a topic to publish to; add it")
        if self.command_topic == self.activity_topic:
            raise SettingError("command_topic", "commands would read as activity; use two topics")

    def _for_a_bare_meter(self, given_s: float | None, default_s: float) -> float:
        """A plug can be asked, and a sensor that says a word says it when it changes."""
        if given_s is None and self.busy_above is not None and not self.plug:
            return default_s
        return given_s or math.inf
