"""The daemon as a process: its orders, its port and its word to systemd."""

import asyncio
import gc
import signal
import sys
from collections.abc import Coroutine
from typing import Any, TypeVar

import structlog

from governor.core.errors import GovernorError
from governor.daemon.configuration import Config, load_config
from governor.daemon.control_socket import ControlSocket
from governor.daemon.logs import configure_logs
from governor.daemon.orders import Orders
from governor.daemon.service import Service
from governor.daemon.systemd import Systemd
from governor.export.http import Server
from governor.system.clock import Clock
from governor.system.tasks import cancel
from governor.system.threads import Worker

T = TypeVar("T")

log = structlog.get_logger()

LOAD_TIMEOUT_S = 60.0
WATCHDOG = "answering systemd's watchdog"


async def serve(config: Config, orders: Orders) -> None:
    """Run until SIGTERM or SIGINT, or SIGUSR1, by which the unit says that the machine stays up."""
    configure_logs(config.settings.log_level)
    asyncio.get_running_loop().set_exception_handler(
        lambda _, context: log.error(context["message"], exc_info=context.get("exception"))
    )
    await _Process(config, orders).run()


class _Process:
    def __init__(self, config: Config, orders: Orders) -> None:
        self._orders, self._new_order = orders, asyncio.Event()
        loop = asyncio.get_running_loop()
        orders.begin_start(lambda: loop.call_soon_threadsafe(self._new_order.set))
        self._systemd, self._service = Systemd(), Service(config, Clock())
        self._server = Server(self._service)
        self._control = ControlSocket(self._service, self._order_reload)
        self._next_reload = asyncio.Event()
        """This is set when a reload that has not begun yet is over."""

    async def run(self) -> None:
        orders, service, systemd = self._orders, self._service, self._systemd
        # Before any device is touched, so that a port in use changes nothing.
        await self._serve_as(service.config)
        if systemd.has_watchdog:
            service.supervisor.start(WATCHDOG, systemd.keep_alive)
        try:
            await self._unless_stopped(self._start())
            orders.end_start()
            while not orders.stop_signal:
                # What was built to last would only lengthen every collection, and so delay steps.
                # Garbage that was frozen with it would stay for good.
                gc.collect()
                gc.freeze()
                systemd.ready(service.reload_problem or f"governing {len(service.runners)} devices")
                while not (orders.stop_signal or orders.wants_reload):
                    await self._next_order()
                if not orders.stop_signal:
                    over, self._next_reload = self._next_reload, asyncio.Event()
                    await self._reload()
                    over.set()
        finally:
            may_be_shutdown = systemd.is_there and orders.stop_signal != signal.SIGUSR1
            await self._stop(may_be_shutdown)
        log.info("stopped", shutdown=may_be_shutdown)

    async def _start(self) -> None:
        service, url = self._service, self._server.url
        await self._control.open(service.config.socket, service.config.settings.control.group)
        await service.start()
        path = service.config.path and str(service.config.path)
        log.info("governing", devices=len(service.runners), config=path, url=url)
        if sys.stderr.isatty():
            print(f"\nThe dashboard is at {url}", file=sys.stderr)

    async def _serve_as(self, config: Config) -> None:
        await self._server.listen(*config.address)
        self._server.answer_only_to(config.settings.http.allowed_hosts)

    async def _order_reload(self) -> None:
        self._orders.wants_reload = True
        self._new_order.set()
        await self._next_reload.wait()

    async def _reload(self) -> None:
        """A stop cuts the loading short, but not the applying, which hands devices back."""
        service, server = self._service, self._server
        self._orders.wants_reload = False
        self._systemd.reloading()
        gc.unfreeze()
        loading = Worker().run(lambda: load_config(service.config.path), LOAD_TIMEOUT_S)
        try:
            if not (config := await self._unless_stopped(loading)):
                return
            service.check_reload(config)
            await self._serve_as(config)
        except Exception as error:  # whatever a file can cause, the daemon goes on
            why = str(error) if isinstance(error, GovernorError) else repr(error)
            service.reload_problem = f"the reload failed, and the old configuration stays: {why}"
            log.error("keeping the old configuration", error=why)
            return
        configure_logs(config.settings.log_level)
        await service.apply(config)
        service.reload_problem = None
        log.info("reloaded", devices=len(service.runners), url=server.url)

    async def _stop(self, may_be_shutdown: bool) -> None:
        self._orders.end_start()
        self._systemd.stopping()
        await self._control.close()
        await self._service.stop(is_shutdown=may_be_shutdown)
        await self._server.close()
        await self._service.supervisor.stop(WATCHDOG)
        await self._systemd.close()

    async def _unless_stopped(self, work: Coroutine[None, None, T]) -> T | None:
        """Return the work's result, or cancel it and return None if a stop comes first."""
        working, stop = asyncio.create_task(work), asyncio.create_task(self._until_stop())
        tasks: list[asyncio.Task[Any]] = [working, stop]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            await cancel(tasks)
        return None if working.cancelled() and self._orders.stop_signal else working.result()

    async def _until_stop(self) -> None:
        while not self._orders.stop_signal:
            await self._next_order()

    async def _next_order(self) -> None:
        await self._new_order.wait()
        self._new_order.clear()
