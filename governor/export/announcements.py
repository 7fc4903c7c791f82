"""Home Assistant's topics and messages."""

import hashlib
import re
from dataclasses import dataclass
from typing import Any

from governor.core.snapshot import Snapshot
from governor.core.units import KWH_JOULES


def slug(text: str) -> str:
    """Safe in a topic and as an ID, and still distinct for distinct texts."""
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


def state(s: Snapshot) -> dict[str, Any]:
    # Lifetime totals, so that a restart does not look like a meter that was reset.
    saved_kwh = round((s.lifetime["always_on"] - s.lifetime["governed"]) / KWH_JOULES, 9)
    return {
        # Home Assistant shows null as unknown.
        "state": None if s.activity == "unknown" else s.state,
        "watts": None if s.activity == "unknown" else s.watts,
        "saved_kwh": None if s.is_lifetime_partial else saved_kwh,
        "spin_ups": None if s.is_lifetime_partial else int(s.lifetime["spin_ups"]),
        "keep_awake": "ON" if s.keep_awake else "OFF",
    }


def discovery(s: Snapshot, topics: Topics) -> dict[str, Any]:
    is_real = s.mode == "control" and s.kind != "simulated"

    def entity(key: str, name: str, **fields: object) -> dict[str, object]:
        return {
            "platform": "sensor",
            "unique_id": f"{topics.id(s.name)}_{key}",
            "name": name,
            "value_template": f"{{{{ value_json.{key} }}}}",
            **fields,
        }

    state_name = "State" if s.mode == "control" else "State it would be in"
    saved_name = "Estimated energy saved" if is_real else "Estimated energy it would have saved"
    return {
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
            "energy_saved": entity(
                "saved_kwh",
                saved_name,
                device_class="energy",
                state_class="total",
                unit_of_measurement="kWh",
            ),
            "spin_ups": entity("spin_ups", "Spin-ups", state_class="total"),
            "keep_awake": entity(
                "keep_awake", "Keep awake", platform="switch", command_topic=topics.switch(s.name)
            ),
        },
    }
