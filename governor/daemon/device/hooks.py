"""A user's veto and hooks for one device."""

import asyncio
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

from structlog.typing import FilteringBoundLogger

from governor.core.guards import Hold
from governor.daemon.device.events import Event
from governor.devices.errors import DeviceError
from governor.devices.programs import run_program
from governor.devices.settings import DeviceSettings

VETO_RETRY_S = 60.0
MAX_WAITING = 16


class Hooks:
    def __init__(
        self, name: str, settings: DeviceSettings, faults: Counter[str], log: FilteringBoundLogger
    ) -> None:
        self._name, self._settings, self._faults, self._log = name, settings, faults, log
        self._waiting: asyncio.Queue[tuple[list[str], dict[str, str]]] = asyncio.Queue(MAX_WAITING)

    async def veto(self, state: str) -> Hold | None:
        try:
            if self._settings.veto:
                await self._run(self._settings.veto, {"GOVERNOR_STATE": state})
        except DeviceError as error:
            return Hold("veto", str(error), VETO_RETRY_S)
        return None

    def follow(self, event: Event) -> None:
        if event.what == "stepped":
            self._queue(self._settings.on_sleep, GOVERNOR_STATE=event.state)
        elif event.what == "woke":
            cause = event.cause or ""
            self._queue(self._settings.on_wake, GOVERNOR_STATE=event.state, GOVERNOR_CAUSE=cause)

    async def run(self) -> None:
        """Hooks run in order, but apart from the device, which does not wait for them."""
        while True:
            try:
                await self._run(*await self._waiting.get())
            except DeviceError as error:
                self._faults["hook"] += 1
                self._log.warning("a hook failed", error=str(error))

    def _queue(self, arguments: list[str] | None, **variables: str) -> None:
        if arguments and self._settings.mode == "control":
            self._faults["hook"] += self._waiting.full()
            with suppress(asyncio.QueueFull):
                self._waiting.put_nowait((arguments, variables))

    async def _run(self, arguments: list[str], variables: Mapping[str, str]) -> None:
        variables = {"GOVERNOR_DEVICE": self._name, **variables}
        await run_program(arguments, self._settings.command_timeout_s, variables)
