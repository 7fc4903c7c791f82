"""aiomqtt's client, with a bounded queue, the broker's reason for a refusal, and a way to abort.

Its older name is asyncio-mqtt, whose last release does not work with paho-mqtt 2.
"""

import asyncio
import logging
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from governor.devices.mqtt.settings import BrokerSettings

MAX_PAYLOAD_BYTES = 65_536
MAX_QUEUED = 256
KEEPALIVE_S = 15
TIMEOUT_S = 5.0


class Client(aiomqtt.Client):
    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        status_topic: str,
        protocol: aiomqtt.ProtocolVersion,
        drop: Callable[[aiomqtt.Message, str], None],
        arrived: Callable[[aiomqtt.Message], None],
    ) -> None:
        """`arrived` sees each message at once, before it is queued or dropped."""

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            """Drops the oldest message when full, since the newest says what is true now."""

            def put_nowait(self, message: aiomqtt.Message) -> None:
                arrived(message)
                if len(message.payload) > MAX_PAYLOAD_BYTES:
                    drop(message, "too_large")
                    return
                if self.qsize() >= MAX_QUEUED:
                    drop(self.get_nowait(), "flood")
                super().put_nowait(message)

        tls = settings.tls_context()
        super().__init__(
            settings.host,
            settings.port or (8883 if tls else 1883),
            username=settings.username,
            password=settings.password(),
            identifier=client_id,
            will=aiomqtt.Will(status_topic, "offline", qos=1, retain=True),
            tls_context=tls,
            protocol=protocol,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            queue_type=Inbox,
            logger=logging.Logger("mqtt", logging.CRITICAL),  # the link logs each error once
        )
        self._speaks_5 = protocol is aiomqtt.ProtocolVersion.V5
        self._answers: dict[int, asyncio.Future[ReasonCode]] = {}

    async def deliver(self, topic: str, payload: str, *, retain: bool, expires: bool) -> ReasonCode:
        """Returns the broker's answer. Under MQTT 3 it is always yes, and nothing expires."""
        properties = None
        if expires and self._speaks_5:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = int(TIMEOUT_S)
        sent = self._client.publish(topic, payload, 1, retain, properties)
        self._answers[sent.mid] = answer = asyncio.Future[ReasonCode]()
        try:
            return await asyncio.wait_for(answer, TIMEOUT_S)
        finally:
            del self._answers[sent.mid]

    def abort(self) -> None:
        """What the kernel has not yet got across is dropped, and not sent again later."""
        if isinstance(connection := self._client.socket(), socket.socket):
            with suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                socket.socket.shutdown(connection, socket.SHUT_RD)

    def _on_publish(self, client: Any, data: Any, mid: int, reason: Any, properties: Any) -> None:
        super()._on_publish(client, data, mid, reason, properties)
        if (answer := self._answers.get(mid)) and not answer.done():
            answer.set_result(reason)
