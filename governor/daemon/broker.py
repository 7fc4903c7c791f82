"""Everything that exists only while `[mqtt]` is set."""

import asyncio

from governor.devices.mqtt.link import Link
from governor.devices.mqtt.settings import BrokerSettings
from governor.export.announcements import Topics
from governor.export.home_assistant import HomeAssistant
from governor.export.source import Source


class Broker:
    def __init__(self, settings: BrokerSettings, source: Source) -> None:
        self.settings = settings
        topics = Topics(settings.node, settings.discovery_prefix)
        self.link = Link(settings, topics.client_id, topics.status)
        self._tasks = [asyncio.create_task(self.link.run())]
        self._assistant = HomeAssistant(self.link, topics, source)
        if settings.home_assistant:
            self._tasks.append(asyncio.create_task(self._assistant.run()))

    def changed(self, name: str) -> None:
        self._assistant.changed(name)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks, timeout=3)
