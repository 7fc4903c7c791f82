"""These are the firmwares that `plug` can name."""

from collections.abc import Callable, Mapping

from governor.devices.mqtt.firmwares.firmware import Firmware
from governor.devices.mqtt.firmwares.shelly import Shelly
from governor.devices.mqtt.firmwares.tasmota import Tasmota
from governor.devices.mqtt.firmwares.zigbee2mqtt import Zigbee2Mqtt

PLUGS: Mapping[str, Callable[[str], Firmware]] = {
    "tasmota": Tasmota,
    "zigbee2mqtt": Zigbee2Mqtt,
    "shelly": Shelly,
}
