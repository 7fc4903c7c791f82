"""Some traffic and work is nobody's use: that of monitors, governor's own, and what is named."""

from ipaddress import ip_address, ip_network

from governor.devices.host.patterns import names_unit
from governor.devices.host.settings import HostSettings
from governor.devices.machine import Machine

OWN_UNITS = ("governor", "governor-*", "system-governor*", "systemd-suspend")
MONITORS = (
    *("prometheus*", "*exporter*", "cadvisor", "alloy", "grafana-agent", "vmagent", "telegraf"),
    *("netdata", "zabbix-agent*", "munin-node", "check-mk-agent*", "cmk-agent*", "beszel-agent"),
)
MONITOR_PORTS = (9100, 9134, 9633, 19999, 10050, 4949, 6556, 45876)
"""These are of the node, ZFS and smartctl exporters, Netdata, Zabbix, Munin, Checkmk and Beszel."""


class Ignored:
    def __init__(self, machine: Machine, settings: HostSettings) -> None:
        self._machine, self._ports = machine, {*MONITOR_PORTS, *settings.ignore_ports}
        self._units = (*OWN_UNITS, *MONITORS, *settings.ignore_units)
        self._networks = [ip_network(each) for each in settings.ignore_clients]

    def unit(self, name: str | None) -> bool:
        return names_unit(self._units, name)

    def peer(self, address: str, port: int | None) -> bool:
        """The port is that of the service, if the peer is its client."""
        if port in self._ports or (port and port == self._machine.page_port):
            return True
        return any(ip_address(address) in network for network in self._networks)
