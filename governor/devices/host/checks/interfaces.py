"""The interfaces' counters tell how much has come from outside, and which guests were busy.

What containers say to each other, or to the machine, is nobody's use. So only traffic that passes
an edge counts: a network card, or a virtual link of which nobody knows where it leads.
"""

import math
import re
import socket
from collections.abc import Collection, Iterator
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from pathlib import Path
from typing import NamedTuple

import psutil

from governor.core.readings import WakeAddress
from governor.devices.settings import Paths
from governor.system.attributes import read_attribute

SORT_AGAIN_S = 60.0
ANSWERED_EVERY_PACKETS = 50
"""A download is acknowledged at least so often. What is not is a broadcast, or meant for others."""

_PRIVATE_BRIDGE = re.compile(
    r"docker(\d+|_gwbridge)|br-[0-9a-f]{12}|hassio|(cni-)?podman\d+|cni\d+|(lxc|lxd|incus|vir)br\d+"
)
_PROXMOX_BRIDGE = re.compile(r"(vm|fw)br.*")
_LINK_TYPES = re.compile(r"DEVTYPE=(bridge|vlan|bond|wireguard|macvlan|ppp)$", re.MULTILINE)


class Counts(NamedTuple):
    received_bytes: int
    received_packets: int
    sent_bytes: int
    sent_packets: int

    @property
    def exchanged_bytes(self) -> int:
        is_answered = self.received_packets <= ANSWERED_EVERY_PACKETS * self.sent_packets
        return self.sent_bytes + self.received_bytes * is_answered


class Flow(NamedTuple):
    """This much has moved between two looks."""

    edge: str = ""
    """This is the busiest edge."""
    outside_bytes: int = 0
    sent_bytes: int = 0
    guests_bytes: dict[str, int] = {}  # noqa: RUF012 (a default of a tuple)
    """Each link to a container or a guest has carried so much."""


def read_counts(file: Path) -> dict[str, Counts]:
    rows = (line.rpartition(":") for line in file.read_text(errors="replace").splitlines()[2:])
    fields = {name.strip(): numbers.split() for name, _, numbers in rows}
    return {name: Counts(*(int(f[at]) for at in (0, 1, 8, 9))) for name, f in fields.items()}


def cards(paths: Paths) -> list[str]:
    """Return the names of the interfaces that are hardware."""
    return sorted(device.parent.name for device in paths.sys.glob("class/net/*/device"))


def wake_address(paths: Paths, waking_cards: Collection[str] = ()) -> WakeAddress | None:
    """Return where a magic packet is to go. Where no card is known, a wired one comes first."""
    folders = [paths.sys / "class/net" / name for name in waking_cards or cards(paths)]
    linked = [each for each in folders if read_attribute(each / "carrier") == "1"]
    if not (card := min(linked, key=lambda each: (each / "wireless").exists(), default=None)):
        return None
    mac = read_attribute(card / "bonding_slave/perm_hwaddr") or read_attribute(card / "address")
    while (card / "master").exists():  # Its bond or its bridge has the IP address.
        card = (card / "master").resolve()
    with suppress(OSError):
        for network in _networks({card.name}):
            if network.version == 4:
                return WakeAddress(mac, str(network.broadcast_address))
    return WakeAddress(mac, "255.255.255.255")


class Interfaces:
    def __init__(self, paths: Paths) -> None:
        self._paths, self._folder = paths, paths.sys / "class/net"
        self._counts: dict[str, Counts] = {}
        self._sorted_s = -math.inf
        self._cards, self._guests, self.other_edges = list[str](), list[str](), list[str]()
        self._private_networks: list[IPv4Network | IPv6Network] = []

    def flow(self, now_s: float) -> Flow:
        before, self._counts = self._counts, read_counts(self._paths.proc / "net/dev")
        moved = {
            name: Counts(*(max(new - old, 0) for new, old in zip(now, before[name], strict=True)))
            for name, now in self._counts.items()
            if before.get(name, now) != now and name != "lo"
        }
        if before.keys() != self._counts.keys() or (
            moved and now_s > self._sorted_s + SORT_AGAIN_S
        ):
            self._sort(now_s)
        of_cards = {name: moved[name] for name in self._cards if name in moved}
        edges = [of_cards, *({name: moved[name]} for name in self.other_edges if name in moved)]
        # The same bytes may pass two edges, but not two cards, unless this is a router.
        busiest = max(edges, key=lambda edge: sum(each.exchanged_bytes for each in edge.values()))
        return Flow(
            max(busiest, key=lambda name: busiest[name].exchanged_bytes, default=""),
            sum(each.exchanged_bytes for each in busiest.values()),
            sum(each.sent_bytes for each in busiest.values()),
            {name: moved[name].exchanged_bytes for name in self._guests if name in moved},
        )

    def is_inside(self, peer: str) -> bool:
        """Return whether this is the machine itself, or one of its containers."""
        address = ip_address(peer)
        return address.is_loopback or any(address in each for each in self._private_networks)

    def _sort(self, now_s: float) -> None:
        self._sorted_s, self._cards = now_s, cards(self._paths)
        masters = {name: self._master(name) for name in self._counts}
        links = [name for name in self._counts if self._is_link(name)]
        with_cards = {master for name, master in masters.items() if name not in links}
        private = {n for n in self._counts if _PRIVATE_BRIDGE.fullmatch(n) and n not in with_cards}
        inner = (private | with_cards | set(filter(_PROXMOX_BRIDGE.fullmatch, masters))) - {None}
        self._guests = [name for name in links if not name.startswith(("fwpr", "fwln"))]
        self.other_edges = [name for name in links if masters[name] not in inner]
        self._private_networks = list(_networks(private)) if private else []

    def _master(self, name: str) -> str | None:
        link = self._folder / name / "master"
        return link.readlink().name if link.is_symlink() else None

    def _is_link(self, name: str) -> bool:
        """Return whether it is a virtual Ethernet link, such as a veth or a guest's tap."""
        folder = self._folder / name
        if name in self._cards or read_attribute(folder / "type") != "1":
            return False
        is_on_a_card = any(folder.glob("lower_*")) and not name.startswith("macvtap")
        return not (is_on_a_card or _LINK_TYPES.search(read_attribute(folder / "uevent")))


def _networks(names: set[str]) -> Iterator[IPv4Network | IPv6Network]:
    for name, addresses in psutil.net_if_addrs().items():
        for each in addresses if name in names else ():
            is_routed = each.family in (socket.AF_INET, socket.AF_INET6) and "%" not in each.address
            if is_routed and each.netmask:
                bits = int(ip_address(each.netmask)).bit_count()
                yield ip_network(f"{each.address}/{bits}", strict=False)
