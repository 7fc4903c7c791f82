"""Everything that exists only while `[mqtt]` is set."""

from governor.devices.mqtt.link import Link
from governor.devices.mqtt.settings import BrokerSettings
from governor.export.announcements import Topics
from governor.export.home_assistant import HomeAssistant
from governor.export.source import Source
from governor.system.supervisor import Supervisor

LINK, ANNOUNCING = "the link to the broker", "announcing to Home Assistant"


class Broker:
    def __init__(self, settings: BrokerSettings, source: Source, supervisor: Supervisor) -> None:
        self.settings, self._supervisor = settings, supervisor
        topics = Topics(settings.node, settings.discovery_prefix)
        self.link = Link(settings, topics.client_id, topics.status)
        self.home_assistant = HomeAssistant(self.link, topics, source)
        supervisor.start(LINK, self.link.run)
        if settings.home_assistant:
            supervisor.start(ANNOUNCING, self.home_assistant.run)

    async def close(self) -> None:
        await self._supervisor.stop(LINK, ANNOUNCING)
