"""These are Home Assistant's topics and messages."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from governor.core.units import KWH_JOULES
from governor.export.host_status import sleep_in_words
from governor.export.snapshot import Snapshot
from governor.export.words.situation import trouble

DETAIL = "{{ {'detail': value_json.problem | default(None)} | tojson }}"
BROADCAST = "{{ {'broadcast_address': value_json.broadcast_address} | tojson }}"
IS_ASLEEP = "{{ 'offline' if value_json.sleep | default('awake') == 'awake' else 'online' }}"
LONGEST_STATE = 255
"""Home Assistant refuses more."""


def slug(text: str) -> str:
    """Return a text that is safe in a topic and as an ID, and distinct for distinct texts."""
    if re.fullmatch(r"[A-Za-z0-9_-]{1,64}", text):
        return text
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:48] + f"-{digest}"


@dataclass(frozen=True)
class Topics:
    node: str
    discovery_prefix: str

    @property
    def client_id(self) -> str:
        return f"governor-{slug(self.node)}"

    @property
    def status(self) -> str:
        return f"governor/{slug(self.node)}/status"

    def id(self, device: str) -> str:
        return f"governor_{slug(self.node)}_{slug(device)}"

    def config(self, device: str) -> str:
        return f"{self.discovery_prefix}/device/{self.id(device)}/config"

    def state(self, device: str) -> str:
        return f"governor/{slug(self.node)}/{slug(device)}/state"

    def switch(self, device: str) -> str:
        return f"governor/{slug(self.node)}/{slug(device)}/keep_awake/set"


def saved_kwh(lifetime: Mapping[str, float]) -> float:
    return round((lifetime.get("always_on", 0) - lifetime.get("governed", 0)) / KWH_JOULES, 9)


def state(s: Snapshot) -> dict[str, Any]:
    # Lifetime totals, so that a restart does not look like a meter that was reset.
    return {
        # Home Assistant shows null as unknown.
        "state": None if s.activity == "unknown" else s.state,
        "watts": None if s.activity == "unknown" else s.watts,
        "saved_kwh": None if s.is_lifetime_partial else saved_kwh(s.lifetime),
        "spin_ups": None if s.is_lifetime_partial else int(s.lifetime["spin_ups"]),
        "keep_awake": "ON" if s.keep_awake else "OFF",
        "mode": s.account,
        "spin_ups_today": s.spin_ups_today,
        "last_wake": (s.wakes[-1].best_guess or "not known")[:LONGEST_STATE] if s.wakes else None,
        "problem": trouble(s),
        **_of_host(s),
    }


def _of_host(s: Snapshot) -> dict[str, Any]:
    if (host := s.host) is None:
        return {}
    until_s = host.back_s if host.is_suspending else None
    return {
        "sleep": sleep_in_words(s),
        "asleep_until": until_s and datetime.fromtimestamp(round(until_s), UTC).isoformat(),
        "mac": host.wake_address and host.wake_address.mac,
        "broadcast_address": host.wake_address and host.wake_address.broadcast,
    }


def discovery(s: Snapshot, topics: Topics) -> dict[str, Any]:
    def entity(key: str, name: str, **fields: object) -> dict[str, object]:
        return {
            "platform": "sensor",
            "unique_id": f"{topics.id(s.name)}_{key}",
            "name": name,
            "value_template": f"{{{{ value_json.{key} | default(None) }}}}",
            **fields,
        }

    def meters(account: str) -> dict[str, object]:
        """Each mode has its own, which are unknown in any other. So none ever seems to fall."""
        suffix = "" if account == s.accounts[0] else f"_{account}"

        def meter(key: str, name: str, **fields: object) -> dict[str, object]:
            value = f"{{{{ value_json.{key} if value_json.mode == '{account}' else None }}}}"
            return entity(key + suffix, name, value_template=value, state_class="total", **fields)

        is_real = account == "control"
        return {
            f"energy_saved{suffix}": meter(
                "saved_kwh",
                "Estimated energy saved" if is_real else "Estimated energy it would have saved",
                device_class="energy",
                unit_of_measurement="kWh",
            ),
            f"spin_ups{suffix}": meter(
                "spin_ups", "Spin-ups it would have made" if account == "observe" else "Spin-ups"
            ),
        }

    state_name = "State" if s.mode == "control" else "State it would be in"
    message: dict[str, Any] = {
        "device": {
            "identifiers": [topics.id(s.name)],
            "name": s.name + (" (simulated)" if s.kind == "simulated" else ""),
            "model": f"{s.kind}, {s.mode}",
        },
        "origin": {"name": "governor"},
        "availability_topic": topics.status,
        "state_topic": topics.state(s.name),
        "components": {
            "state": entity("state", state_name, device_class="enum", options=s.profile.names),
            "power": entity(
                "watts",
                "Estimated idle power",
                device_class="power",
                state_class="measurement",
                unit_of_measurement="W",
            ),
            **{key: meter for account in s.accounts for key, meter in meters(account).items()},
            "spin_ups_today": entity("spin_ups_today", "Spin-ups today"),
            "last_wake": entity("last_wake", "Cause of the last wake"),
            "problem": entity(
                "problem",
                "Problem",
                platform="binary_sensor",
                device_class="problem",
                value_template="{{ 'ON' if value_json.problem | default(None) else 'OFF' }}",
                json_attributes_topic=topics.state(s.name),
                json_attributes_template=DETAIL,
            ),
            "keep_awake": entity(
                "keep_awake", "Keep awake", platform="switch", command_topic=topics.switch(s.name)
            ),
        },
    }
    if s.kind != "host":
        return message
    # The daemon is offline while the machine sleeps, which is just when the host's own are wanted.
    status = message.pop("availability_topic")
    for each in message["components"].values():
        each["availability_topic"] = status
    is_asleep = {"topic": topics.state(s.name), "value_template": IS_ASLEEP}
    message["components"] |= {
        "sleep": entity(
            "sleep", "Sleep", availability=[{"topic": status}, is_asleep], availability_mode="any"
        ),
        "asleep_until": entity("asleep_until", "Asleep until", device_class="timestamp"),
        "mac": entity(
            "mac",
            "MAC address",
            json_attributes_topic=topics.state(s.name),
            json_attributes_template=BROADCAST,
        ),
    }
    return message
