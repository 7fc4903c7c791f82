"""Tasmota lists the meters of several relays just as it lists the phases of one."""

import re
from collections.abc import Sequence

from governor.devices.mqtt.firmwares.firmware import Firmware, Message, on_or_off
from governor.devices.mqtt.payloads import read_object

_FIRST_RELAY = ("POWER", "POWER1")
"""It has the second name with SetOption26, or beside other relays."""
_NUMBERED_RELAY = re.compile(r"POWER([0-9]{1,2})")


class Tasmota(Firmware):
    def __init__(self, topic: str) -> None:
        """`topic` is its Topic, or its FullTopic with `%prefix%` left in."""
        pattern = topic if "%prefix%" in topic else f"%prefix%/{topic}"
        self._cmnd, stat, tele = (pattern.replace("%prefix%", p) for p in ("cmnd", "stat", "tele"))
        self.meter = {
            f"{tele}/SENSOR": "ENERGY.Power",
            f"{stat}/STATUS10": "StatusSNS.ENERGY.Power",
        }
        self.relay = {
            **{f"{stat}/{name}": [None] for name in _FIRST_RELAY},
            f"{stat}/RESULT": _FIRST_RELAY,
            f"{tele}/STATE": _FIRST_RELAY,
            f"{stat}/STATUS11": [f"StatusSTS.{name}" for name in _FIRST_RELAY],
        }
        self.availability = [f"{tele}/LWT"]
        self._lists_of_relays = {f"{tele}/STATE": None, f"{stat}/STATUS11": "StatusSTS"}
        self._relay_count = 1

    def ask_meter(self) -> Sequence[Message]:
        return [Message(f"{self._cmnd}/Status", "10")]

    def ask_relay(self) -> Sequence[Message]:
        return [Message(f"{self._cmnd}/Status", "11")]

    def switch(self, is_on: bool) -> Sequence[Message]:
        """With no number this switches the first relay alone; `POWER0` would switch all."""
        return [Message(f"{self._cmnd}/POWER", on_or_off(is_on))]

    def learn(self, topic: str, payload: bytes) -> bool:
        if topic not in self._lists_of_relays:
            return False
        keys = read_object(payload, self._lists_of_relays[topic])
        if not any(name in keys for name in _FIRST_RELAY):
            return False
        numbers = (int(found[1]) for key in keys if (found := _NUMBERED_RELAY.fullmatch(key)))
        before, self._relay_count = self._relay_count, max(numbers, default=1)
        return self._relay_count != before

    def watts_of(self, channels_watts: Sequence[float]) -> float:
        """Unless each relay has its own meter, any of them may measure the first one's load."""
        if len(channels_watts) == self._relay_count:
            return channels_watts[0]
        return super().watts_of(channels_watts)
