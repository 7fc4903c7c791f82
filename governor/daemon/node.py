"""The daemon's name on the broker is stored, since a container has a new host name each time."""

import json
import math
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress

from governor.devices.mqtt.link import Link
from governor.devices.mqtt.settings import BrokerSettings
from governor.export.announcements import Topics, saved_kwh, slug
from governor.store.records import AllRecords

LATER_KWH = 0.02
"""A device may save this much between its last message and the exit: 1.2 kW for a minute."""


def node_name(settings: BrokerSettings, records: AllRecords) -> str:
    stored = (each.announcement.place[0] for each in records.values() if each.announcement.place)
    return settings.node if _is_given(settings) else next(stored, settings.node)


class StoredRegister:
    def __init__(
        self,
        settings: BrokerSettings,
        records: AllRecords,
        topics: Topics,
        link: Link,
        on_renamed: Callable[[], None],
    ) -> None:
        self._records, self._topics, self._link = records, topics, link
        self._on_renamed = on_renamed
        # Under a name that may be only for now, nothing is withdrawn or noted.
        self._is_sure = _is_given(settings) or records.is_loaded
        self._old_kwh = {
            slug(name): [saved_kwh(totals) for totals in each.history.calendar.lifetimes.values()]
            for name, each in records.items()
            if each.history.calendar.lifetimes
            and each.announcement.first_account is None
            and not _is_given(settings)
        }
        """A store of the first release kept no name, so each device's meters have to tell it."""

    async def settle(self) -> bool:
        if self._old_kwh:
            retained = await self._link.retained(["governor/+/status", "governor/+/+/state"])
            node = _former_node(retained, self._old_kwh)
            if node not in (None, slug(self._topics.node)):
                self.note(Topics(str(node), self._topics.discovery_prefix))
                self._on_renamed()
                return False
        return True

    def places(self) -> dict[str, Topics]:
        """Return where each device was announced, or the likelier name if that is not stored."""
        configured, own = self._records.configured, self._topics
        return {
            name: Topics(*records.announcement.place)
            if records.announcement.place
            else Topics(
                socket.gethostname() if name in configured else own.node, own.discovery_prefix
            )
            for name, records in self._records.items()
            if self._is_sure
        }

    def note(self, topics: Topics) -> None:
        place = (topics.node, topics.discovery_prefix)
        for records in self._records.values() if self._is_sure else ():
            if records.announcement.place != place:
                records.announcement.place = place
                records.note_change()


def _former_node(retained: Mapping[str, bytes], kwh: Mapping[str, list[float]]) -> str | None:
    """Return the node whose last meters were these, unless it is running."""
    misses: dict[str, float] = {}
    for topic, payload in retained.items():
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            _, node, device, _ = topic.split("/")
            last_kwh = json.loads(payload)["saved_kwh"]
            if retained.get(f"governor/{node}/status") != b"online" or node == _own_host():
                miss = min(abs(last_kwh - each) for each in kwh[device])
                misses[node] = max(misses.get(node, 0), miss)
    if _own_host() in misses:
        return _own_host()
    best = min(misses, key=misses.__getitem__, default="")
    return best if misses.get(best, math.inf) <= LATER_KWH else None


def _own_host() -> str:
    return slug(socket.gethostname())


def _is_given(settings: BrokerSettings) -> bool:
    return "node" in settings.model_fields_set
