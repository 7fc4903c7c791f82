"""A device behind a broker is a plug whose firmware is known, or a sensor on its own topics."""

import math
from collections.abc import Iterator

from governor.devices.driver import Context, Driver
from governor.devices.kind import Finding, Kind
from governor.devices.machine import Machine
from governor.devices.mqtt.plug import PlugDriver, unanswered_key
from governor.devices.mqtt.sensor import SensorDriver
from governor.devices.mqtt.settings import MqttSettings
from governor.devices.settings import Paths


def _driver(machine: Machine, context: Context[MqttSettings]) -> Driver:
    return (PlugDriver if context.settings.plug else SensorDriver)(machine, context)


def _check(paths: Paths, context: Context[MqttSettings]) -> Iterator[Finding]:
    settings = context.settings
    firmware = settings.new_firmware() if settings.plug else None
    topics = ", ".join(firmware.meter) if firmware else settings.activity_topic
    yield Finding(True, f"listens to {topics}")
    if firmware:
        yield Finding(True, "in control, the plug is asked before each step: no answer, no step")
        if firmware.catalogues:
            yield Finding(
                True,
                f"{' or '.join(firmware.catalogues)} must be readable, since it says whether to "
                "`get` or `read` the watts; with no proof that they are fresh, the plug stays on",
            )
        if settings.is_in_control and (why := context.memory.get(unanswered_key(settings))):
            yield Finding(False, f"it was last left on because {why}")
    elif (oldest_s := settings.oldest_reading_s) < math.inf:
        yield Finding(
            True,
            f"the sensor cannot be asked, so a step waits for a reading under {oldest_s:g} s old; "
            "set `plug` if it is one",
        )
    else:
        yield Finding(
            settings.busy_above is None,
            "the sensor cannot be asked and its last word stands, so it must report a use at once",
        )
    if settings.plug and "profile" not in settings.model_fields_set:
        yield Finding(True, "the estimates rest on guessed watts; `governor profile plug` has them")
    yield Finding(True, "the broker was not contacted")


MQTT = Kind(MqttSettings, _driver, _check, needs_broker=True)
