"""The one connection to the broker, and the only module that knows aiomqtt.

aiomqtt does not reconnect or resubscribe, sends no will on a clean exit, and queues without
bound. This adapter does all four. It can also lose a cancellation, to an answer or an error that
comes at the same time.
"""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple

import aiomqtt
import structlog

from governor.devices.errors import DeviceError, RefusedError
from governor.devices.mqtt.settings import BrokerSettings
from governor.system.signals import Signal
from governor.system.tasks import cancellable, run_together

log = structlog.get_logger()

MAX_PAYLOAD_BYTES = 65_536
MAX_QUEUED = 256
FIRST_RETRY_S, LAST_RETRY_S = 0.25, 5.0
KEEPALIVE_S = 15
TIMEOUT_S = 5.0
_LINK_ERRORS = (aiomqtt.MqttError, OSError, ValueError)


class _Subscriber(NamedTuple):
    topic: str
    received: Callable[[bytes, bool], None]
    dropped: Callable[[str], None]


class Link:
    def __init__(self, settings: BrokerSettings, client_id: str, status_topic: str) -> None:
        self._changed: Signal[[]] = Signal()
        self.problem: str | None = "not connected yet"
        self._settings, self._client_id, self._status_topic = settings, client_id, status_topic
        self._subscribers: list[_Subscriber] = []
        self._topics_added = asyncio.Event()
        self._new_topics: set[str] = set()
        self._client: aiomqtt.Client | None = None

    def on_change(self, callback: Callable[[], None]) -> AbstractContextManager[None]:
        """Called when the link comes up or goes down."""
        return self._changed.connected(callback)

    @contextmanager
    def subscribed(
        self,
        topic: str,
        received: Callable[[bytes, bool], None],
        dropped: Callable[[str], None] = lambda reason: None,
    ) -> Iterator[None]:
        """`received` gets each payload and whether it is a retained one from the past."""
        subscriber = _Subscriber(topic, received, dropped)
        self._subscribers.append(subscriber)
        self._new_topics.add(topic)
        self._topics_added.set()
        try:
            yield
        finally:
            self._subscribers.remove(subscriber)

    async def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        """Nothing is kept for later: a command must not arrive after its time."""
        if self._client is None:
            raise RefusedError(f"the broker is not connected: {self.problem}")
        try:
            with cancellable():
                await self._client.publish(topic, payload, qos=1, retain=retain)
        except aiomqtt.MqttError as error:
            raise DeviceError(f"the broker did not take the message: {error}") from None

    async def run(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            try:
                with cancellable():
                    await self._serve()
            except _LINK_ERRORS as error:
                problem = str(error)
            retry_s = FIRST_RETRY_S if self.problem is None else min(2 * retry_s, LAST_RETRY_S)
            if problem != self.problem:
                log.warning("no link to the broker", host=self._settings.host, error=problem)
                self._become(problem)
            await asyncio.sleep(retry_s)

    async def _serve(self) -> None:
        async with self._new_client() as client:
            self._new_topics = {subscriber.topic for subscriber in self._subscribers}
            try:
                with cancellable():
                    await client.publish(self._status_topic, "online", qos=1, retain=True)
                self._client = client
                log.info("connected to the broker", host=self._settings.host)
                self._become(None)
                await run_together(self._subscribe(client), self._receive(client))
            except asyncio.CancelledError:
                with suppress(aiomqtt.MqttError):
                    await client.publish(self._status_topic, "offline", 1, True, timeout=1)
                raise
            except Exception as error:
                if not isinstance(error, _LINK_ERRORS):  # `run` tells of those
                    self._become(repr(error))
                raise
            finally:
                self._client = None

    async def _receive(self, client: aiomqtt.Client) -> None:
        latest: dict[str, bytes] = {}
        async for message in client.messages:
            # Each new subscriber makes the broker send the retained message again, though a later
            # one that was not retained may have overtaken it.
            topic = message.topic.value
            if not (message.retain and topic in latest):
                latest[topic] = message.payload
            for subscriber in self._subscribers_of(message):
                subscriber.received(latest[topic], message.retain)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        while True:
            self._topics_added.clear()
            while self._new_topics:
                with cancellable():
                    await client.subscribe(self._new_topics.pop(), qos=1)
            await self._topics_added.wait()

    def _new_client(self) -> aiomqtt.Client:
        link = self

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            """Drops the oldest message when full, since the newest says what is true now."""

            def put_nowait(self, message: aiomqtt.Message) -> None:
                if len(message.payload) > MAX_PAYLOAD_BYTES:
                    link._drop(message, "too_large")
                    return
                if self.qsize() >= MAX_QUEUED:
                    link._drop(self.get_nowait(), "flood")
                super().put_nowait(message)

        settings, tls = self._settings, self._settings.tls_context()
        quiet = logging.Logger("mqtt", logging.CRITICAL)  # errors are logged once, in `run`
        return aiomqtt.Client(
            settings.host,
            settings.port or (8883 if tls else 1883),
            username=settings.username,
            password=settings.password(),
            identifier=self._client_id,
            will=aiomqtt.Will(self._status_topic, "offline", qos=1, retain=True),
            tls_context=tls,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            queue_type=Inbox,
            logger=quiet,
        )

    def _subscribers_of(self, message: aiomqtt.Message) -> list[_Subscriber]:
        return [each for each in self._subscribers if each.topic == message.topic.value]

    def _drop(self, message: aiomqtt.Message, reason: str) -> None:
        for subscriber in self._subscribers_of(message):
            subscriber.dropped(reason)

    def _become(self, problem: str | None) -> None:
        self.problem = problem
        self._changed.emit()
