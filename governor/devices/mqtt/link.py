"""The one connection to the broker.

aiomqtt does not reconnect or resubscribe, and sends no will on a clean exit; this does. It can also
lose a cancellation, to an answer or an error that comes at the same time.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from contextlib import (
    AbstractContextManager,
    AsyncExitStack,
    asynccontextmanager,
    contextmanager,
    suppress,
)
from typing import NamedTuple

import aiomqtt
import structlog

from governor.devices.errors import DeviceError, RefusedError
from governor.devices.mqtt.client import Client
from governor.devices.mqtt.settings import BrokerSettings
from governor.system.signals import Signal
from governor.system.tasks import cancellable, run_together

log = structlog.get_logger()

FIRST_RETRY_S, LAST_RETRY_S = 0.25, 5.0
RETAINED_S = 0.5
"""Nothing marks the end of the retained messages that follow a subscription."""
MAX_CATALOGUE_BYTES = 16 * 2**20
NOBODY_LISTENS, OLD_BROKER = 0x10, 0x84
"""Two of MQTT 5's reason codes."""
_LINK_ERRORS = (aiomqtt.MqttError, OSError, ValueError)


class _Subscriber(NamedTuple):
    topic: str
    received: Callable[[bytes, bool], None]
    dropped: Callable[[str], None]
    is_queued: bool = True


class Link:
    def __init__(self, settings: BrokerSettings, client_id: str, status_topic: str) -> None:
        self._changed: Signal[[]] = Signal()
        self.problem: str | None = "not connected yet"
        self._settings, self._client_id, self._status_topic = settings, client_id, status_topic
        self._subscribers: list[_Subscriber] = []
        self._topics_added = asyncio.Event()
        self._new_topics: set[str] = set()
        self._client: Client | None = None
        self._subscribing = asyncio.Lock()
        self._collections: list[dict[str, bytes]] = []
        self._hang_ups = 0.0
        """How often the broker has ignored MQTT 5 and then answered 3; never, once it spoke 5."""
        self._denied: set[str] = set()

    def on_change(self, callback: Callable[[], None]) -> AbstractContextManager[None]:
        """Called when the link comes up or goes down."""
        return self._changed.connected(callback)

    def subscribed(
        self,
        topic: str,
        received: Callable[[bytes, bool], None],
        dropped: Callable[[str], None] = lambda reason: None,
    ) -> AbstractContextManager[None]:
        """`received` gets each payload and whether it is a retained one from the past."""
        return self._serving(_Subscriber(topic, received, dropped))

    def subscribed_to_catalogue(
        self, topic: str, received: Callable[[bytes, bool], None]
    ) -> AbstractContextManager[None]:
        """A catalogue is too large to queue and is not repeated, so it is handed on at once."""
        return self._serving(_Subscriber(topic, received, lambda reason: None, is_queued=False))

    @contextmanager
    def _serving(self, subscriber: _Subscriber) -> Iterator[None]:
        self._subscribers.append(subscriber)
        self._new_topics.add(subscriber.topic)
        self._topics_added.set()
        try:
            yield
        finally:
            self._subscribers.remove(subscriber)

    async def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        await self._deliver(topic, payload, retain=retain)

    async def command(self, topic: str, payload: str, *, may_wait: bool = False) -> None:
        """Unless it `may_wait`, the broker does not keep it for a device that is away."""
        if self._new_topics or self._subscribing.locked():  # or the answer would be missed
            await self.round_trip()
        if await self._deliver(topic, payload, expires=not may_wait) == NOBODY_LISTENS:
            raise RefusedError(f"nobody listens to {topic}")

    async def round_trip(self) -> None:
        """Returns once the broker has shown that it is there, and has every subscription."""
        client = self._present_client()
        try:
            await self._add_topics(client)
            with cancellable():
                await client.unsubscribe(self._status_topic + "/none")  # answered, with no effect
        except aiomqtt.MqttError as error:
            raise RefusedError(f"the broker does not answer: {error}") from None

    async def retained(self, filters: Collection[str]) -> dict[str, bytes]:
        """What the broker keeps under these topics, which may have wildcards."""
        self._present_client()
        found: dict[str, bytes] = {}
        self._collections.append(found)
        try:
            self._new_topics.update(filters)
            await self.round_trip()
            await asyncio.sleep(RETAINED_S)
        finally:
            self._collections = [each for each in self._collections if each is not found]
        return found

    async def _deliver(
        self, topic: str, payload: str, *, retain: bool = False, expires: bool = False
    ) -> int:
        client = self._present_client()
        try:
            with cancellable():
                reason = await client.deliver(topic, payload, retain=retain, expires=expires)
        except TimeoutError:
            client.abort()
            raise DeviceError("the broker did not answer in time, and may yet pass it on") from None
        if reason.is_failure:
            if topic not in self._denied:
                log.warning("the broker denies a topic", topic=topic, reason=str(reason))
            self._denied.add(topic)
            raise RefusedError(f"the broker denies {topic} ({reason}); see its ACL")
        return int(reason.value)

    def _present_client(self) -> Client:
        if self._client is None:
            raise RefusedError(f"the broker is not connected: {self.problem}")
        return self._client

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
        async with self._connected() as client:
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
            for found in self._collections if message.retain else ():
                found[topic] = message.payload
            if not (message.retain and topic in latest):
                latest[topic] = message.payload
            for subscriber in self._subscribers_of(message):
                subscriber.received(latest[topic], message.retain)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        while True:
            self._topics_added.clear()
            await self._add_topics(client)
            await self._topics_added.wait()

    async def _add_topics(self, client: aiomqtt.Client) -> None:
        async with self._subscribing:
            while self._new_topics:
                with cancellable():
                    await client.subscribe(self._new_topics.pop(), qos=1)

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[Client]:
        async with AsyncExitStack() as stack:
            try:
                client = await self._connect(stack, aiomqtt.ProtocolVersion.V5)
                self._hang_ups = -math.inf
            except aiomqtt.MqttError as error:
                # An old broker says so, or just hangs up. A slow one seems to, but seldom twice.
                is_old = getattr(error, "rc", None) == OLD_BROKER
                if not (is_old or ("Operation timed" in str(error) and self._hang_ups >= 0)):
                    raise
                client = await self._connect(stack, aiomqtt.ProtocolVersion.V311)
                self._hang_ups += 1
                if not is_old and self._hang_ups < 2:
                    raise
                log.warning("the broker speaks no MQTT 5, so it cannot tell of a denied command")
            yield client

    async def _connect(self, stack: AsyncExitStack, protocol: aiomqtt.ProtocolVersion) -> Client:
        client = Client(
            self._settings, self._client_id, self._status_topic, protocol, self._drop, self._arrived
        )
        try:
            return await stack.enter_async_context(client)
        except aiomqtt.MqttError:
            client.abort()  # or it might yet connect, and displace its successor
            raise

    def _subscribers_of(
        self, message: aiomqtt.Message, *, is_queued: bool = True
    ) -> list[_Subscriber]:
        wanted = (message.topic.value, is_queued)
        return [each for each in self._subscribers if (each.topic, each.is_queued) == wanted]

    def _arrived(self, message: aiomqtt.Message) -> None:
        if len(message.payload) <= MAX_CATALOGUE_BYTES:
            for subscriber in self._subscribers_of(message, is_queued=False):
                subscriber.received(message.payload, message.retain)

    def _drop(self, message: aiomqtt.Message, reason: str) -> None:
        for subscriber in self._subscribers_of(message):
            subscriber.dropped(reason)

    def _become(self, problem: str | None) -> None:
        self.problem = problem
        self._changed.emit()
