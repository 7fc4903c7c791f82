"""Zigbee2MQTT repeats a plug's remembered watts in every message, so an answer needs a proof.

A `get` of the watts is used where the catalogue allows it. Any other plug ignores that, and is sent
a `read` of the attribute behind them. The bridge turns the reply into watts as it would a report,
and publishes the raw reply under a key that the question names. It never remembers a key that
begins with `action_`, so that key is the mark of a fresh answer. Its value has no known scale.
The watts come in a message of their own, which `debounce` delays and `throttle` may drop.
"""

import json
from collections.abc import Mapping, Sequence
from itertools import product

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
        self._has_load = self._has_new_watts = False
        """Since then, some reply was not 0; and watts have come in a message with no mark."""
        self._adopt(None)

    def ask_meter(self) -> Sequence[Message]:
        if self._plug.has_get:
            return [Message(f"{self._topic}/get", _compact({str(self._plug.meter): ""}))]
        self._question_number += 1
        self._marked, self._has_load, self._has_new_watts = set(), False, False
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
        """Any read that the plug can answer may be the one that refreshes its watts.

        A reply of 0 is no load on any scale, and the bridge holds back a Tuya plug's 0 W for long.
        """
        is_answered = self._marked and self._marked >= self._answerable
        lacks_watts = self._has_load and not self._has_new_watts
        return self.proof is Proof.MARK and (not is_answered or lacks_watts)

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
        replies = {f"{k}_": v for k, v in message.items() if k.startswith(_MARK) and v is not None}
        self._has_new_watts |= not replies and self._plug.meter in message
        for read, (key, reply) in product(self._plug.reads, replies.items()):
            if reply != {} and key.startswith(f"{_MARK}_{read.attribute}_"):
                self._answerable.add(read)
                if key.startswith(f"{self._mark(read)}_"):
                    self._marked.add(read)
                    self._has_load |= reply != {read.attribute: 0}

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
