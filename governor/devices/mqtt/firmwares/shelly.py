"""A Shelly names the relay in each topic or field, so only those of relay 0 are used."""

import json
from collections.abc import Sequence

from governor.devices.mqtt.firmwares.firmware import Firmware, Message, on_or_off


class Shelly(Firmware):
    def __init__(self, topic: str) -> None:
        """`topic` is its MQTT prefix. Under `shellies/` it may be of either generation."""
        self._topic, self._caller = topic, f"{topic}/governor"
        places = {
            f"{topic}/events/rpc": "params.switch:0.",
            f"{topic}/status/switch:0": "",
            f"{self._caller}/rpc": "result.",
        }
        self.meter = {f"{topic}/relay/0/power": None} | {t: f"{p}apower" for t, p in places.items()}
        self.relay = {f"{topic}/relay/0": [None], **{t: [f"{p}output"] for t, p in places.items()}}
        self.availability = [f"{topic}/online"]

    def ask_meter(self) -> Sequence[Message]:
        old = Message(f"{self._topic}/command", "update")
        return self._for_either(self._call("Switch.GetStatus"), old)

    def ask_relay(self) -> Sequence[Message]:
        return self.ask_meter()

    def switch(self, is_on: bool) -> Sequence[Message]:
        old = Message(f"{self._topic}/relay/0/command", on_or_off(is_on).lower())
        return self._for_either(self._call("Switch.Set", on=is_on), old)

    def _call(self, method: str, **named: object) -> Message:
        request = {"id": 1, "src": self._caller, "method": method, "params": {"id": 0, **named}}
        return Message(f"{self._topic}/rpc", json.dumps(request))

    def _for_either(self, new: Message, old: Message) -> list[Message]:
        return [new, old] if self._topic.startswith("shellies/") else [new]
