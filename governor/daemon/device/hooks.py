"""A user's programs can veto a device's steps, and follow its sleeps and wakes."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

from structlog.typing import FilteringBoundLogger

from governor.daemon.device.events import Event
from governor.devices.errors import DeviceError
from governor.devices.programs import run_program
from governor.devices.settings import DeviceSettings
from governor.store.records import Records

MAX_WAITING = 16


class Hooks:
    def __init__(
        self,
        name: str,
        settings: DeviceSettings,
        records: Records,
        write_ahead: Callable[[], Awaitable[bool]],
        log: FilteringBoundLogger,
    ) -> None:
        self._name, self._settings, self._log = name, settings, log
        self._faults, self._notes = records.faults, records.hooks
        self._write_ahead = write_ahead
        self._are_on = settings.is_in_control and bool(settings.on_sleep or settings.on_wake)
        self._is_wake_queued = self._has_run_ahead = False
        self._waiting = asyncio.Queue[tuple[list[str] | None, dict[str, str]]](MAX_WAITING)

    async def veto(self, state: str) -> str | None:
        """Return why the user's program objects to this step, if it does."""
        try:
            if self._settings.veto:
                await self._run(self._settings.veto, {"GOVERNOR_STATE": state})
        except DeviceError as error:
            return str(error)
        return None

    def follow(self, event: Event) -> None:
        if event.what == "stepped" and self._has_run_ahead:
            self._has_run_ahead = False
        elif self._are_on and event.what == "stepped":
            self._notes.state, self._is_wake_queued = event.state, False
            self._queue(self._settings.on_sleep, GOVERNOR_STATE=event.state)
        elif self._are_on and event.what == "woke":
            self._woke(event.state, event.cause)

    async def run_ahead(self, state: str) -> None:
        """Run `on_sleep` before a suspend, since nothing can run after that step."""
        if self._are_on:
            self._notes.state, self._is_wake_queued, self._has_run_ahead = state, False, True
            await self._run_hook(self._settings.on_sleep, {"GOVERNOR_STATE": state})

    def take_back(self, why: str) -> None:
        """Run `on_wake` after `run_ahead`, since the suspend has not come about."""
        self._has_run_ahead = False
        self.catch_up(why)

    def catch_up(self, cause: str | None) -> None:
        """Run `on_wake` at a use, if `on_sleep` has run and the wake itself went unseen."""
        if self._are_on and self._notes.state and not self._is_wake_queued:
            self._woke(self._notes.state, cause)

    async def run(self) -> None:
        """Hooks run in order, but apart from the device, which does not wait for them."""
        while True:
            arguments, variables = await self._waiting.get()
            # Recorded in this order, so that a kill can repeat `on_wake` but not lose it.
            if not self._is_wake_queued:
                await self._write_ahead()
            await self._run_hook(arguments, variables)
            if self._is_wake_queued and self._waiting.empty():
                self._notes.state = None
                await self._write_ahead()

    def _woke(self, state: str, cause: str | None) -> None:
        self._is_wake_queued = True
        self._queue(self._settings.on_wake, GOVERNOR_STATE=state, GOVERNOR_CAUSE=cause or "")

    def _queue(self, arguments: list[str] | None, **variables: str) -> None:
        self._faults["hook"] += self._waiting.full()
        with suppress(asyncio.QueueFull):
            self._waiting.put_nowait((arguments, variables))

    async def _run_hook(self, arguments: list[str] | None, variables: Mapping[str, str]) -> None:
        try:
            if arguments:
                await self._run(arguments, variables)
        except DeviceError as error:
            self._faults["hook"] += 1
            self._log.warning("a hook failed", error=str(error))

    async def _run(self, arguments: list[str], variables: Mapping[str, str]) -> None:
        variables = {"GOVERNOR_DEVICE": self._name, **variables}
        await run_program(arguments, self._settings.command_timeout_s, variables)
