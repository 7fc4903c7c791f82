"""Traffic is use if it is a request to one of the machine's services, or a transfer.

A request shows in the byte counts of a socket, so an idle connection and its keepalives do not. A
transfer is whatever else has passed the machine's edge, beyond a rate: to a container or a guest,
over UDP, on a connection that is gone again, or on one that the machine has made itself.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from governor.devices.errors import DeviceError
from governor.devices.host.checks import sockets
from governor.devices.host.checks.cgroups import Cgroups
from governor.devices.host.checks.guests import Guests
from governor.devices.host.checks.ignored import Ignored
from governor.devices.host.checks.interfaces import Flow, Interfaces, cards
from governor.devices.host.checks.sign import Sign, sign
from governor.devices.host.checks.sockets import TcpSocket
from governor.devices.host.settings import HostSettings
from governor.devices.settings import Paths
from governor.history.uses import NETWORK, OUTGOING
from governor.system.containers import is_container

REQUEST_BYTES = 2_000
"""The keepalives of SMB, NFS, SSH and web sockets are a few hundred bytes between two looks."""
GUESTS_REQUEST_BYTES = 10_000
"""A container's sockets tell no counts, so its link stands for them, with all its other chatter."""
SCRAPE_BYTES = 100_000
"""Ignored clients are taken to have fetched at most so much on connections that are gone."""
OTHER = "other traffic on"
HEADER_BYTES, SLACK = 100, 1.1
"""A socket's data takes at most so much more on the wire."""


class Talk(NamedTuple):
    """These connections are alike."""

    client: str | None
    """This and the port are None for a connection that the machine has made."""
    port: int | None
    unit: str | None

    def __str__(self) -> str:
        who = f"{self.client} on port {self.port}" if self.client else OUTGOING
        return f"{who} ({self.unit})" if self.unit else who


class Traffic:
    def __init__(
        self, paths: Paths, settings: HostSettings, cgroups: Cgroups, ignored: Ignored
    ) -> None:
        self._cgroups, self._ignored = cgroups, ignored
        self._interfaces, self._guests = Interfaces(paths), Guests(paths.proc, cgroups)
        self._transfer_bytes = settings.busy_above_bytes_a_second * settings.look_every_s
        self._sockets: dict[int, TcpSocket] | None = None
        self._is_shut_in = is_container(paths.root) and not cards(paths)

    def signs(self, now_s: float) -> Iterator[Sign]:
        if self._is_shut_in:
            raise DeviceError("it sees only its container's network; give it the host's")
        flow, listed = self._interfaces.flow(now_s), sockets.tcp_sockets()
        before, self._sockets = self._sockets, {each.cookie: each for each in listed}
        if before is None:
            return
        talks, closed, ignored_bytes = self._talks(listed, before)
        requests = [t for t, size in talks.most_common() if t.client and size >= REQUEST_BYTES]
        if requests:
            yield from (sign(NETWORK, str(talk)) for talk in requests)
            return
        flow = flow._replace(
            outside_bytes=flow.outside_bytes - ignored_bytes,
            sent_bytes=flow.sent_bytes - ignored_bytes,
        )
        if flow.outside_bytes >= self._transfer_bytes:
            yield from self._transfers(flow, talks, closed, now_s)
        else:
            yield from self._unmeasured_requests(flow, closed, now_s)

    def _talks(
        self, listed: list[TcpSocket], before: dict[int, TcpSocket]
    ) -> tuple[Counter[Talk], list[Talk], int]:
        """Return the bytes of those that count, those that have closed, and the others' bytes."""
        served = {each.port for each in listed if each.is_listening}
        talks, closed, ignored_bytes = Counter[Talk](), list[Talk](), 0.0
        for now in listed:
            then = before.get(now.cookie, TcpSocket(0, 0, ""))
            is_new = now.is_closed and not then.cookie
            if now.data_bytes <= then.data_bytes and not is_new:
                continue
            if now.is_to_itself or self._interfaces.is_inside(now.peer):
                continue
            port = now.port if now.port in served else None
            unit = self._cgroups.name_by_id(now.cgroup_id) if now.cgroup_id else None
            talk = Talk(now.peer if port else None, port, unit)
            size = now.data_bytes - then.data_bytes
            if is_new:
                closed += [talk] if port else []
            elif self._ignored.peer(now.peer, port) or self._ignored.unit(unit):
                ignored_bytes += SLACK * size + HEADER_BYTES * (now.packets - then.packets)
            else:
                talks[talk] += size
        return talks, list(dict.fromkeys(closed)), round(ignored_bytes)

    def _transfers(
        self, flow: Flow, talks: Counter[Talk], closed: list[Talk], now_s: float
    ) -> Iterator[Sign]:
        """Name whoever has moved enough, or else say that somebody has."""
        least_bytes, unknown_bytes = self._transfer_bytes / 2, flow.outside_bytes
        found = [(size, sign(NETWORK, str(talk))) for talk, size in talks.most_common(1)]
        for link, size in flow.guests_bytes.items():
            if size >= least_bytes:
                if guest := self._guest(link, now_s):
                    found.append((size, guest))
                else:
                    unknown_bytes -= size
        # An edge that is a virtual link is as likely to be the client as the server.
        found.sort(key=lambda each: (each[1].cause.is_sure, each[0]), reverse=True)
        if named := [each for size, each in found if size >= least_bytes]:
            yield named[0]
            return
        supposed = self._supposed(closed)
        if unknown_bytes - SCRAPE_BYTES * (len(supposed) < len(closed)) >= self._transfer_bytes:
            yield from supposed or [sign(NETWORK, f"{OTHER} {flow.edge}")]

    def _unmeasured_requests(self, flow: Flow, closed: list[Talk], now_s: float) -> Iterator[Sign]:
        """No socket tells the size of these, so it is enough that the machine has sent as much."""
        for link, size in flow.guests_bytes.items():
            if min(size, flow.sent_bytes) >= GUESTS_REQUEST_BYTES:
                yield from filter(None, [self._guest(link, now_s, needs_client=True)])
        if flow.sent_bytes >= REQUEST_BYTES:
            yield from self._supposed(closed)

    def _supposed(self, closed: list[Talk]) -> list[Sign]:
        """These have come and gone between two looks."""
        counted = (talk for talk in closed if not self._ignored.peer(talk.client or "", talk.port))
        return [sign(NETWORK, str(talk), is_sure=False) for talk in counted]

    def _guest(self, link: str, now_s: float, *, needs_client: bool = False) -> Sign | None:
        """Its traffic is ignored only if all of its connections are."""
        guest = self._guests.behind(link, now_s)
        peers = [each for each in guest.peers() if not self._interfaces.is_inside(each[0])]
        counted = [each for each in peers if not self._ignored.peer(*each)]
        if self._ignored.unit(guest.name) or (peers and not counted):
            return None
        if clients := [(address, port) for address, port in counted if port]:
            return sign(NETWORK, str(Talk(*clients[0], guest.name)), is_sure=len(clients) == 1)
        is_sure = not self._is_edge(link)
        return None if needs_client else sign(NETWORK, f"traffic ({guest.name})", is_sure=is_sure)

    def _is_edge(self, link: str) -> bool:
        return link in self._interfaces.other_edges
