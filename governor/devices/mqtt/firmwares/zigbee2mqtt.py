"""Zigbee2MQTT repeats a plug's remembered watts in every message, so an answer needs a proof.

A `get` of the watts is used where the catalogue allows it. Any other plug ignores that, and is sent
a `read` of the attribute behind them. The bridge turns the reply into watts as it would a report,
and publishes the raw reply under a key that the question names. It never remembers a key that
begins with `action_`, so that key is the mark of a fresh answer. Its value has no known scale.
"""

import json
from collections.abc import Mapping, Sequence

from governor.devices.mqtt.firmwares.firmware import Firmware, Message, Proof, on_or_off
from governor.devices.mqtt.firmwares.zigbee_catalogue import Read, ZigbeePlug, find_plug
from governor.devices.mqtt.payloads import read_object

_MARK = "action_governor"


class Zigbee2Mqtt(Firmware):
    def __init__(self, topic: str) -> None:
        """`topic` is its friendly name, or its whole topic if that has a slash."""
        self._topic = own = topic if "/" in topic else f"zigbee2mqtt/{topic}"
        # The base topic may hold slashes as well as the name, so it may end at any of them.
        splits = [(own[:at], own[at + 1 :]) for at, letter in enumerate(own) if letter == "/"]
        self._names = {f"{base}/bridge/devices": name for base, name in splits}
        self.catalogues = list(self._names)
        self.availability = [f"{own}/availability", *(f"{b}/bridge/state" for b, _ in splits)]
        self._question_number = 0
        self._marked: set[Read] = set()
        """These reads have been answered since the last question."""
        self._adopt(None)

    def ask_meter(self) -> Sequence[Message]:
        if self._plug.has_get:
            return [Message(f"{self._topic}/get", _compact({str(self._plug.meter): ""}))]
        self._question_number += 1
        self._marked = set()
        return [self._read(each) for each in self._plug.reads]

    def ask_relay(self) -> Sequence[Message]:
        return [Message(f"{self._topic}/get", _compact({self._plug.relay: ""}))]

    def switch(self, is_on: bool) -> Sequence[Message]:
        return [Message(f"{self._topic}/set", json.dumps({self._plug.relay: on_or_off(is_on)}))]

    def learn(self, topic: str, payload: bytes) -> bool:
        if topic in self._names:
            plug = find_plug(payload, self._names[topic])
            if is_news := plug is not None and plug != self._described:
                self._adopt(plug)
            return is_news
        if self._described:
            self._note_marks(read_object(payload))
        else:
            self._notice_unknown_names(read_object(payload))
        return False

    @property
    def lacks_mark(self) -> bool:
        """Any read that the plug can answer may be the one that refreshes its watts."""
        return self.proof is Proof.MARK and not (self._marked and self._marked >= self._answerable)

    def _adopt(self, described: ZigbeePlug | None) -> None:
        self._described = described
        self._plug = plug = described or ZigbeePlug()
        self._answerable: set[Read] = set()
        self._has_sent_watts = False
        self.meter, self.relay = {self._topic: plug.meter or "power"}, {self._topic: [plug.relay]}
        self.why_no_meter = self.why_no_question = None
        if described is None:
            self.proof = Proof.SILENCE_AND_TWO_READINGS
        else:
            self.proof = Proof.TWO_READINGS if plug.has_get else Proof.MARK
        if plug.meter is None:
            self.why_no_meter = f"Zigbee2MQTT lists no `power` for the first relay, `{plug.relay}`"
        elif not (plug.has_get or plug.reads):
            self.why_no_question = f"it has no `get` of `{plug.meter}`, and no meter to `read`"

    def _read(self, read: Read) -> Message:
        topic = f"{self._topic}/{read.endpoint}" if read.endpoint else self._topic
        request = {
            "cluster": read.cluster,
            "attributes": [read.attribute],
            "state_property": self._mark(read),
        }
        return Message(f"{topic}/set", _compact({"read": request}))

    def _mark(self, read: Read) -> str:
        return f"{_MARK}_{read.attribute}_{self._question_number}"

    def _note_marks(self, message: Mapping[str, object]) -> None:
        """The bridge appends the endpoint's name to a mark, if the question went to one."""
        keys = [f"{key}_" for key, reply in message.items() if reply not in (None, {})]
        for read in self._plug.reads:
            if any(key.startswith(f"{_MARK}_{read.attribute}_") for key in keys):
                self._answerable.add(read)
            if any(key.startswith(f"{self._mark(read)}_") for key in keys):
                self._marked.add(read)

    def _notice_unknown_names(self, message: Mapping[str, object]) -> None:
        """A message does not say which of several relays is the first, or how to ask its meter."""
        if "power" in message:
            self._has_sent_watts, self.why_no_meter = True, None
        elif not self._has_sent_watts and any(key.startswith("state_") for key in message):
            self.why_no_meter = (
                "the plug sends no `power`, and Zigbee2MQTT's bridge/devices has not named "
                "its first relay's meter; let governor read that topic"
            )


def _compact(value: Mapping[str, object]) -> str:
    return json.dumps(value, separators=(",", ":"))
