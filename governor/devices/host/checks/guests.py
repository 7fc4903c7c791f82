"""The container or the guest behind a virtual link is named, as far as the daemon may look."""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from governor.devices.host.checks.cgroups import Cgroups
from governor.devices.host.checks.interfaces import read_counts
from governor.devices.host.checks.sockets import address_text
from governor.system.attributes import read_attribute

SEARCH_AGAIN_S = 300.0
UNNAMED = "a container or guest on"

_PROXMOX = re.compile(r"(tap|veth)(\d+)i\d+")
_ESTABLISHED, _LISTENING = "01", "0A"


class Guest(NamedTuple):
    name: str
    net: Path | None = None
    """This is the folder in /proc that shows its network."""

    def peers(self) -> list[tuple[str, int | None]]:
        """Return each with its port, if it is a client. The one with most data waiting is first."""
        tables = (read_attribute(self.net / name) for name in ("tcp", "tcp6")) if self.net else ()
        rows = [line.split() for table in tables for line in table.splitlines()[1:]]
        served = {_endpoint(row[1])[1] for row in rows if row[3] == _LISTENING}
        rows.sort(key=lambda row: row[4], reverse=True)
        pairs = ((_endpoint(r[2])[0], _endpoint(r[1])[1]) for r in rows if r[3] == _ESTABLISHED)
        return list(dict.fromkeys((peer, port if port in served else None) for peer, port in pairs))


class Guests:
    def __init__(self, proc: Path, cgroups: Cgroups) -> None:
        self._proc, self._cgroups = proc, cgroups
        self._found: dict[str, tuple[float, Guest]] = {}

    def behind(self, link: str, now_s: float) -> Guest:
        self._found = {n: f for n, f in self._found.items() if now_s < f[0] + SEARCH_AGAIN_S}
        if link not in self._found:
            self._found[link] = now_s, next(self._search(link), _by_its_link(link))
        return self._found[link][1]

    def _search(self, link: str) -> Iterator[Guest]:
        """The two ends of a veth mirror each other's counters, which is all that links them."""
        own = self._proc / "net/dev"
        for cgroup in self._cgroups.units():
            net = self._proc / str(self._cgroups.any_process(cgroup)) / "net"
            with suppress(OSError, KeyError):
                before, theirs = read_counts(own)[link], read_counts(net / "dev")
                after = before if link in theirs else read_counts(own)[link]
                if link not in theirs and any(
                    before.sent_bytes <= end.received_bytes <= after.sent_bytes
                    and before.received_bytes <= end.sent_bytes <= after.received_bytes
                    for end in theirs.values()
                ):
                    yield Guest(self._cgroups.name(cgroup), net)


def _by_its_link(link: str) -> Guest:
    if proxmox := _PROXMOX.fullmatch(link):
        return Guest(f"{'Proxmox guest' if proxmox[1] == 'tap' else 'container'} {proxmox[2]}")
    return Guest(f"{UNNAMED} {link}")


def _endpoint(text: str) -> tuple[str, int]:
    """The kernel prints an address as 32-bit numbers in the machine's own order."""
    address, _, port = text.partition(":")
    words = (int(address[at : at + 8], 16) for at in range(0, len(address), 8))
    return address_text(b"".join(word.to_bytes(4, sys.byteorder) for word in words)), int(port, 16)
