"""Smart plugs on a real broker. Each speaks as its firmware does, and reports only when told."""

import json
import threading


class Plug:
    def __init__(self, client):
        self.watts, self.is_on = 20, True
        self.answers = self.obeys = True
        self.switched, self.asked = [], 0
        self._client = client
        client.on_message = self.hear

    def say(self, topic, payload, retain=False):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        self._client.send(topic, text, retain, wait=False)

    def is_asked(self):
        self.asked += 1
        return self.answers

    def told(self, is_on):
        self.switched.append(is_on)
        if self.obeys:
            self.press(is_on)

    @property
    def drawn(self):
        return self.watts * self.is_on

    @property
    def word(self):
        return "ON" if self.is_on else "OFF"


class Tasmota(Plug):
    keys = 'plug = "tasmota"\ntopic = "amp"'

    def report(self):
        self.say("tele/amp/SENSOR", {"Time": "x", "ENERGY": {"Power": self.drawn}})

    def chatter(self):
        self.say("tele/amp/STATE", {"Uptime": "0T01:00:00", "POWER": self.word})
        self.say("stat/amp/RESULT", {"TelePeriod": 300})

    def press(self, is_on):
        self.is_on = is_on
        self.say("stat/amp/RESULT", {"POWER": self.word})
        self.say("stat/amp/POWER", self.word)

    def leave(self):
        self.say("tele/amp/LWT", "Offline")

    def hear(self, topic, payload):
        if topic == "cmnd/amp/POWER":
            self.told(payload == "ON")
        elif topic == "cmnd/amp/Status" and self.is_asked():
            if payload == "10":
                self.say("stat/amp/STATUS10", {"StatusSNS": {"ENERGY": {"Power": self.drawn}}})
            else:
                self.say("stat/amp/STATUS11", {"StatusSTS": {"POWER": self.word}})


class Zigbee2Mqtt(Plug):
    keys = 'plug = "zigbee2mqtt"\ntopic = "amp"'

    def report(self):
        """With the old watts, even when it is off."""
        self.say("zigbee2mqtt/amp", {"power": self.watts, "state": self.word, "linkquality": 90})

    def chatter(self):
        self.say("zigbee2mqtt/amp", {"linkquality": 80})

    def repeat(self, old_watts):
        """Any other news goes out with the watts that it remembers."""
        self.say("zigbee2mqtt/amp", {"power": old_watts, "state": self.word, "voltage": 231})

    def press(self, is_on):
        self.is_on = is_on
        self.report()

    def leave(self):
        self.say("zigbee2mqtt/amp/availability", {"state": "offline"})

    def hear(self, topic, payload):
        if topic == "zigbee2mqtt/amp/set":
            self.told(json.loads(payload)["state"] == "ON")
        elif topic == "zigbee2mqtt/amp/get" and self.is_asked():
            self.report()


class Shelly(Plug):
    """As shipped, with no generic status updates."""

    keys = 'plug = "shelly"\ntopic = "amp"'

    def notify(self, **switch):
        params = {"ts": 1.7e9, "switch:0": {"id": 0, **switch}}
        self.say("amp/events/rpc", {"src": "amp", "method": "NotifyStatus", "params": params})

    def report(self):
        self.notify(apower=self.drawn)

    def chatter(self):
        self.notify(aenergy={"total": 12.5})

    def press(self, is_on):
        self.is_on = is_on
        self.notify(output=is_on, source="button")

    def leave(self):
        self.say("amp/online", "false")

    def hear(self, topic, payload):
        if topic != "amp/rpc":
            return
        call = json.loads(payload)
        if call["method"] == "Switch.Set":
            self.say(f"{call['src']}/rpc", {"id": call["id"], "result": {"was_on": self.is_on}})
            self.told(call["params"]["on"])
        elif self.is_asked():
            result = {"id": 0, "output": self.is_on, "apower": self.drawn}
            self.say(f"{call['src']}/rpc", {"id": call["id"], "src": "amp", "result": result})


class FirstShelly(Plug):
    keys = 'plug = "shelly"\ntopic = "shellies/amp"'

    def report(self):
        self.say("shellies/amp/relay/0/power", f"{self.drawn:.2f}")

    def chatter(self):
        self.say("shellies/amp/relay/0", self.word.lower())

    def press(self, is_on):
        self.is_on = is_on
        self.chatter()

    def leave(self):
        self.say("shellies/amp/online", "false")

    def hear(self, topic, payload):
        if topic == "shellies/amp/relay/0/command":
            self.told(payload == "on")
        elif (topic, payload) == ("shellies/amp/command", "update") and self.is_asked():
            self.chatter()
            self.report()


class TasmotaWithChannels(Tasmota):
    """Its `watts` are on the first channel of its meter, and `other_watts` on the further ones."""

    def __init__(self, client, relays, other_watts):
        self.other_relays = {f"POWER{number}": "ON" for number in range(2, relays + 1)}
        self.other_watts = other_watts
        super().__init__(client)

    @property
    def drawn(self):
        return [self.watts * self.is_on, *self.other_watts]

    @property
    def relays(self):
        return {"POWER1": self.word, **self.other_relays}

    def report(self):
        self.say("tele/amp/STATE", self.relays)
        super().report()

    def press(self, is_on):
        self.is_on = is_on
        self.say("stat/amp/RESULT", {"POWER1": self.word})
        self.say("stat/amp/POWER1", self.word)

    def hear(self, topic, payload):
        if (topic, payload) != ("cmnd/amp/Status", "11"):
            super().hear(topic, payload)
        elif self.is_asked():
            self.say("stat/amp/STATUS11", {"StatusSTS": self.relays})


ELECTRICAL, METERING = "haElectricalMeasurement", "seMetering"


class CataloguedZigbee(Plug):
    """A plug behind a bridge that describes it, remembers its state and answers `read`.

    `gangs` names the endpoints of its relays; all but the first carry 70 W. `meters` names those of
    its meters, where "" is one for the whole plug. `replies` are the clusters that answer a `read`,
    of which the bridge turns only the first into watts.
    """

    def __init__(
        self,
        client,
        *,
        has_get=False,
        gangs=("",),
        meters=None,
        clusters=(ELECTRICAL, METERING),
        replies=(ELECTRICAL,),
        base="zigbee2mqtt",
        name="amp",
    ):
        self.has_get, self.gangs, self.meters = has_get, gangs, meters or gangs
        self.clusters, self.replies, self.base, self.name = clusters, replies, base, name
        self.topic, self.meter_endpoint = f"{base}/{name}", "1"
        self.keys = f'plug = "zigbee2mqtt"\ntopic = {json.dumps(self.topic)}'
        self.is_optimistic = self.repeats_state = True
        self.other_watts, self.convert_after_s = 70, 0
        self.errors, self.reportings = [], []
        super().__init__(client)
        self.cache = {suffixed("state", gang): "ON" for gang in gangs} | self.measure(*self.meters)

    def describe(self, other_devices=0, has_light=False):
        def exposed(name, endpoint, access):
            return {"name": name, "property": suffixed(name, endpoint), "access": access}

        exposes = [{"type": "switch", "features": [exposed("state", g, 7)]} for g in self.gangs]
        exposes += [exposed("power", meter, 5 if self.has_get else 1) for meter in self.meters]
        if has_light:
            exposes.insert(0, {"type": "light", "features": [exposed("state", "led", 7)]})
        endpoints = {"1": {"clusters": {"input": ["genOnOff"]}, "configured_reportings": []}}
        endpoints[self.meter_endpoint] = {
            "clusters": {"input": ["genOnOff", *self.clusters]},
            "configured_reportings": [{"attribute": each} for each in self.reportings],
        }
        other = {"description": "x" * 5_000, "exposes": [exposed("power", "", 5)]}
        devices = [
            {"friendly_name": "Coordinator", "definition": None},
            *({"friendly_name": f"other {n}", "definition": other} for n in range(other_devices)),
            {
                "friendly_name": self.name,
                "definition": {"exposes": exposes},
                "endpoints": endpoints,
            },
        ]
        self._client.send(f"{self.base}/bridge/devices", json.dumps(devices), retain=True)
        return self

    def measure(self, *meters):
        watts = dict.fromkeys(self.gangs, self.other_watts) | {self.gangs[0]: self.drawn}
        return {suffixed("power", m): watts.get(m, sum(watts.values())) for m in meters}

    def publish(self, news):
        message = self.cache | news
        self.cache = {key: value for key, value in message.items() if not key.startswith("action_")}
        self.say(self.topic, message if self.repeats_state else news)

    def report(self):
        self.publish(self.measure(*self.meters))

    def chatter(self):
        self.publish({"voltage": 231})

    def press(self, is_on):
        self.is_on = is_on
        self.publish({suffixed("state", self.gangs[0]): self.word})

    def hear(self, topic, payload):
        if not (topic.startswith(f"{self.topic}/") and topic.endswith(("/get", "/set"))):
            return
        endpoint, _, verb = topic.removeprefix(f"{self.topic}/").rpartition("/")
        for key, value in json.loads(payload).items():
            name, _, suffix = key.partition("_")
            if (verb, key) == ("set", suffixed("state", self.gangs[0])):
                self.told(value == "ON")
            elif (verb, name) == ("set", "read"):
                self._read(suffix or endpoint, value)
            elif verb == "set" or (name == "power" and not self.has_get):
                self.errors.append(f"no converter to {verb} {key}")
            elif self.is_asked():
                relay = {suffixed("state", self.gangs[0]): self.word}
                self.publish(self.measure(suffix or self.meters[0]) if name == "power" else relay)

    def _read(self, endpoint, request):
        number = "1" if endpoint in ("", self.gangs[0]) else endpoint
        (attribute,), cluster = request["attributes"], request["cluster"]
        if number != self.meter_endpoint or cluster not in self.replies:
            self.errors.append(f"unsupported attribute {attribute}")
            return
        if not self.is_asked():
            return
        if self.is_optimistic:  # The raw value is in tenths of a watt.
            mark = suffixed(request["state_property"], endpoint)
            self.publish({mark: {attribute: 10 * self.drawn}})
        if cluster == self.replies[0]:
            watts = self.measure(self.meters[0])
            threading.Timer(self.convert_after_s, self.publish, [watts]).start()


def suffixed(name, endpoint):
    return f"{name}_{endpoint}" if endpoint else name
