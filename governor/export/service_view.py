"""The exporters get their data through this view of the service."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from governor.export.snapshot import Snapshot

SLICE = 4
PAUSE_S = 0.002
"""Each slice ends in a pause. A step takes many turns of the event loop, and a write on a thread;
one turn for each slice would make it wait for most of a large scrape."""


@dataclass(frozen=True)
class Overview:
    price_per_kwh: float | None
    currency: str
    problems: Sequence[str]
    notes: Sequence[str] = ()
    """These are worth knowing, though nothing is wrong."""


class ServiceView(Protocol):
    def names(self) -> list[str]: ...

    def snapshot(self, name: str) -> Snapshot | None:
        """Return None for a device that is being replaced, or is gone."""

    def overview(self) -> Overview: ...

    @property
    def shows_files(self) -> bool:
        """This is true if the paths of files may go out over HTTP."""

    async def why(self, name: str, *, is_owner: bool = False) -> dict[str, Any] | None:
        """Return None for a device whose uses are not recorded. A viewer may have to wait."""

    def keep_awake(self, name: str, is_on: bool) -> None: ...

    async def save(self, names: Sequence[str]) -> None:
        """Store these devices' totals now, unless that would wake a disk."""


async def slices(service: ServiceView) -> AsyncIterator[list[Snapshot]]:
    names = service.names()
    for first in range(0, len(names), SLICE):
        yield [each for each in map(service.snapshot, names[first : first + SLICE]) if each]
        await asyncio.sleep(PAUSE_S)
