"""The link and the announcements exist only while `[mqtt]` is set."""

from collections.abc import Callable

from governor.daemon.node import StoredRegister, node_name
from governor.devices.mqtt.link import Link
from governor.devices.mqtt.settings import BrokerSettings
from governor.export.announcements import Topics
from governor.export.home_assistant import HomeAssistant
from governor.export.service_view import ServiceView
from governor.store.records import AllRecords
from governor.system.supervisor import Supervisor

LINK, ANNOUNCING = "the link to the broker", "announcing to Home Assistant"


class Broker:
    def __init__(
        self,
        settings: BrokerSettings,
        service: ServiceView,
        records: AllRecords,
        supervisor: Supervisor,
        on_renamed: Callable[[], None],
    ) -> None:
        self._settings, self._records, self._supervisor = settings, records, supervisor
        self._topics = topics = Topics(node_name(settings, records), settings.discovery_prefix)
        self.link = Link(settings, topics.client_id, topics.status)
        register = StoredRegister(settings, records, topics, self.link, on_renamed)
        self.home_assistant = HomeAssistant(self.link, topics, service, register)
        supervisor.start(LINK, self.link.run)
        if settings.home_assistant:
            supervisor.start(ANNOUNCING, self.home_assistant.run)

    def fits(self, settings: BrokerSettings | None) -> bool:
        if settings is None or settings != self._settings:
            return False
        return node_name(settings, self._records) == self._topics.node

    async def close(self) -> None:
        await self._supervisor.stop(LINK, ANNOUNCING)
