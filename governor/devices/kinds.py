"""The driver for each kind of device."""

from typing import TYPE_CHECKING

from governor.daemon.configuration import DeviceConfig
from governor.devices.cpu.driver import CpuDriver, CpuSettings
from governor.devices.cpu.journal import Journal
from governor.devices.disk.control import DiskCommander
from governor.devices.disk.diskstats import Diskstats
from governor.devices.disk.driver import DiskWatcher
from governor.devices.disk.settings import DiskSettings
from governor.devices.driver import Driver
from governor.devices.host import Host
from governor.devices.mqtt.driver import MqttDriver
from governor.devices.mqtt.settings import MqttSettings
from governor.devices.polled import PolledDriver, PolledSettings
from governor.devices.simulated import SimulatedDriver, SimulatedSettings

if TYPE_CHECKING:
    from governor.devices.mqtt.link import Link


def make_driver(
    name: str,
    device: DeviceConfig,
    host: Host,
    stats: Diskstats,
    journal: Journal,
    link: "Link | None",
) -> Driver:
    match settings := device.settings:
        case SimulatedSettings():
            return SimulatedDriver(host, settings)
        case DiskSettings(mode="control"):
            return DiskCommander(host, name, settings, device.profile, stats)
        case DiskSettings():
            return DiskWatcher(host, name, settings, device.profile, stats)
        case CpuSettings():
            return CpuDriver(host, settings, device.profile, journal)
        case MqttSettings() if link:
            return MqttDriver(host, settings, device.profile, link)
        case PolledSettings():
            return PolledDriver(host, name, settings)
    raise NotImplementedError(settings.kind)
