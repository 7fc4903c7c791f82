"""Home Assistant is kept up to date on every device, and its keep-awake switches are obeyed."""

import asyncio
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial
from typing import Protocol

from governor.core.errors import GovernorError
from governor.export.announcements import Topics, discovery, state
from governor.export.json_text import to_json
from governor.export.service_view import ServiceView
from governor.export.snapshot import Snapshot
from governor.export.words.situation import trouble
from governor.system.tasks import let_others_run

REFRESH_S = 60.0
"""Energy rises between steps too."""
GATHER_S = 0.5
"""Changes this close together go out as one."""
USUAL_BIRTH_TOPIC = "homeassistant/status"
"""Home Assistant keeps to this one under another discovery prefix, unless it is told otherwise."""


class Publisher(Protocol):
    def on_change(self, callback: Callable[[], None]) -> AbstractContextManager[None]: ...

    def subscribed(
        self, topic: str, received: Callable[[bytes, bool], None]
    ) -> AbstractContextManager[None]: ...

    async def publish(self, topic: str, payload: str, retain: bool = False) -> None: ...

    async def retained(self, topics: Collection[str]) -> dict[str, bytes]: ...


class Register(Protocol):
    """A register knows where each device was last announced, across restarts."""

    async def settle(self) -> bool:
        """Return whether the node's name stands."""

    def places(self) -> Mapping[str, Topics]: ...

    def note(self, topics: Topics) -> None:
        """Note that all is announced there, and that nothing is left anywhere else."""


class HomeAssistant:
    def __init__(
        self, link: Publisher, topics: Topics, service: ServiceView, register: Register
    ) -> None:
        self._link, self._topics, self._service, self._register = link, topics, service, register
        self._switches: dict[str, ExitStack] = {}
        self._announced: dict[str, str] = {}
        self._shown: dict[str, object] = {}
        self._stale: set[str] = set()
        self._is_tidy = False
        self._wanted = asyncio.Event()

    def changed(self, name: str) -> None:
        self._stale.add(name)
        self._wanted.set()

    async def show_now(self, name: str) -> None:
        """Publish a device's state before returning, since the machine is about to stand still."""
        self.changed(name)
        if name in self._announced:
            await self._publish_stale()

    async def run(self) -> None:
        with self._link.on_change(self._start_over), ExitStack() as subscriptions:
            for topic in {USUAL_BIRTH_TOPIC, f"{self._topics.discovery_prefix}/status"}:
                subscriptions.enter_context(self._link.subscribed(topic, self._born))
            self._start_over()  # the link may be up already, if this is a restart
            loop = asyncio.get_running_loop()
            refresh_at_s = loop.time() + REFRESH_S
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(refresh_at_s):
                        await self._wanted.wait()
                self._wanted.clear()
                if loop.time() >= refresh_at_s:
                    refresh_at_s = loop.time() + REFRESH_S
                    self._refresh()
                with suppress(GovernorError):  # the link is down; all is sent again when it is back
                    if await self._tidy():
                        await self._publish_stale()
                await asyncio.sleep(GATHER_S)

    async def _tidy(self) -> bool:
        """Withdraw what earlier runs left, to free its IDs. Return whether the node stands."""
        if self._is_tidy:
            return True
        if not await self._register.settle():
            return False
        names, own = self._service.names(), self._topics
        left = {n: at for n, at in self._register.places().items() if at != own or n not in names}
        topics = {topic for name, at in left.items() for topic in (at.config(name), at.status)}
        retained = await self._link.retained(topics) if topics else {}
        for name, at in left.items():
            is_anothers = at.node != own.node and retained.get(at.status) == b"online"
            # Home Assistant warns when it is told to remove what it does not have.
            if retained.get(at.config(name)) and not is_anothers:
                with suppress(GovernorError):  # the old topics may be denied by now
                    await self._withdraw(name, at)
                    if at.node != own.node:
                        await self._link.publish(at.status, "", retain=True)
        self._register.note(own)
        self._is_tidy = True
        return True

    async def _publish_stale(self) -> None:
        stale, self._stale = self._stale, set()
        news = []
        for name in stale:
            if snapshot := self._service.snapshot(name):
                if self._shown.get(name) != _gist(snapshot):
                    news.append(snapshot)
            elif name in self._switches and name not in self._service.names():
                await self._withdraw(name, self._topics)
            await let_others_run()
        if any(each.name not in self._switches for each in news):
            self._register.note(self._topics)
        # Stored before it is shown, so that not even `kill -9` can turn a meter back.
        await self._service.save([snapshot.name for snapshot in news])
        for snapshot in news:
            await self._show(snapshot)

    async def _show(self, snapshot: Snapshot) -> None:
        link, topics, name = self._link, self._topics, snapshot.name
        config, values = to_json(discovery(snapshot, topics)), to_json(state(snapshot))
        if name not in self._switches:
            switch = link.subscribed(topics.switch(name), partial(self._switched, name))
            self._switches[name] = ExitStack()
            self._switches[name].enter_context(switch)
        # First, or an older announcement could take this mode's meters for another's.
        with suppress(GovernorError):  # an ACL may deny it, and allow the rest
            if self._announced.get(name) != config:
                await link.publish(topics.config(name), config, retain=True)
                self._announced[name] = config
        with suppress(GovernorError):
            await link.publish(topics.state(name), values, retain=True)
            self._shown[name] = _gist(snapshot)

    async def _withdraw(self, name: str, topics: Topics) -> None:
        for topic in (topics.config(name), topics.state(name)):
            await self._link.publish(topic, "", retain=True)
        self._switches.pop(name, ExitStack()).close()
        self._announced.pop(name, None)
        self._shown.pop(name, None)

    def _start_over(self) -> None:
        self._announced.clear()
        self._wanted.set()
        self._refresh()

    def _refresh(self) -> None:
        self._shown.clear()
        for name in (*self._service.names(), *self._switches):
            self.changed(name)

    def _born(self, payload: bytes, retained: bool) -> None:
        if payload == b"online":
            self._start_over()

    def _switched(self, name: str, payload: bytes, retained: bool) -> None:
        # A retained command is somebody's wish from long ago.
        if not retained and payload.upper() in (b"ON", b"OFF"):
            self._service.keep_awake(name, payload.upper() == b"ON")
            self.changed(name)


def _gist(s: Snapshot) -> object:
    """Return what is worth a message at once. The rest waits for the next refresh."""
    return (
        s.state,
        s.activity == "unknown",
        trouble(s),
        s.keep_awake,
        s.lifetime["spin_ups"],
        s.wakes[-1:],
        s.mode,
        s.kind,
        s.profile.names,
        s.host and (s.host.is_suspending, s.host.wake_address),
    )
