"""A read-only HTTP server gives the metrics, the status and the dashboard."""

import asyncio
import errno
import os
from collections.abc import Sequence
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from governor.core.errors import GovernorError
from governor.export.connections import MAX_REQUEST_BYTES, MAX_REQUEST_LINES, Connections
from governor.export.host_names import is_allowed
from governor.export.json_text import to_json
from governor.export.metrics import render_metrics
from governor.export.page import device_page, render_overview
from governor.export.service_view import ServiceView
from governor.export.status import render_status
from governor.export.why import why_response
from governor.system.tasks import let_others_run

DASHBOARD = Path(__file__).parent / "dashboard"
TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
MAX_WAITING = 16
METRICS, HEALTH = "/metrics", "/healthz"
"""These wait in no queue, so that no number of viewers makes the daemon look dead."""
STRANGERS_NAME = (
    "governor does not answer to this name. Use its IP address, or add the name to "
    "http.allowed_hosts in its configuration and reload it.\n"
)


class Queue:
    """It answers so many requests at a time, and turns more away when too many are waiting."""

    def __init__(self, at_once: int) -> None:
        self._turn, self._waiting = asyncio.Semaphore(at_once), 0

    def of(self, handler: Handler) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            if self._waiting >= MAX_WAITING:
                raise web.HTTPServiceUnavailable(text="too many requests at once\n")
            self._waiting += 1
            try:
                async with self._turn:
                    await let_others_run()
                    return await handler(request)
            finally:
                self._waiting -= 1

        return handle


class Server:
    def __init__(self, service: ServiceView) -> None:
        self._service, self._connections = service, Connections()
        self._allowed_hosts: Sequence[str] | None = None
        self._scrape: asyncio.Task[bytes] | None = None
        app = web.Application(client_max_size=1_024, middlewares=[self._receive])
        app.on_response_prepare.append(_add_headers)
        app.router.add_get(HEALTH, _constant(b"ok\n", "text/plain"))
        app.router.add_get(METRICS, self._metrics)
        # `why` paces itself, device by device, so that a question about all holds nobody up.
        quick, slow = Queue(1), Queue(MAX_WAITING)
        app.router.add_get("/api/status", quick.of(self._status))
        app.router.add_get("/api/overview", quick.of(self._overview))
        app.router.add_get("/api/device", quick.of(self._device))
        app.router.add_get("/api/why", slow.of(self._why))
        # Read now, so that opening the page later cannot wake the disk that holds it.
        for file in DASHBOARD.iterdir():
            route = "/" if file.name == "index.html" else f"/static/{file.name}"
            app.router.add_get(route, _constant(file.read_bytes(), TYPES[file.suffix]))
        # A body is never wanted, so none is read to its end or unpacked.
        self._runner = web.AppRunner(
            app,
            access_log=None,
            shutdown_timeout=0.5,
            lingering_time=0,
            auto_decompress=False,
            max_line_size=MAX_REQUEST_BYTES,
            max_field_size=MAX_REQUEST_BYTES,
            max_headers=MAX_REQUEST_LINES,
            handler_cancellation=True,
        )
        self._listener: asyncio.Server | None = None
        self._address: tuple[str, int] | None = None

    @property
    def url(self) -> str:
        host, port = self._listener.sockets[0].getsockname()[:2] if self._listener else ("", 0)
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    async def listen(self, host: str, port: int) -> None:
        """Move to this address, or stay where it is and raise."""
        if (host, port) == self._address:
            return
        if self._runner.server is None:
            await self._runner.setup()
        earlier = self._address
        if self._listener:  # first, since the two may share a port
            self._listener.close()
        self._address = (host, port)
        try:
            self._listener = await asyncio.get_running_loop().create_server(self._admit, host, port)
        except (OSError, UnicodeError) as error:
            if earlier:
                await self.listen(*earlier)
            raise GovernorError(f"cannot listen on {host}:{port}: {_why(error)}") from None

    def answer_only_to(self, names: Sequence[str] | None) -> None:
        """With None, any name is answered. So is always the one that it listens on."""
        own = [self._address[0]] if self._address else []
        self._allowed_hosts = None if names is None else [*names, *own]

    async def close(self) -> None:
        if self._listener:
            self._listener.close()
        await self._runner.cleanup()

    def _admit(self) -> asyncio.Protocol:
        assert self._runner.server is not None
        return self._connections.admit(self._runner.server())

    @web.middleware
    async def _receive(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._connections.note_request(request, is_urgent=request.path in (METRICS, HEALTH))
        host = request.headers.get("Host")
        if request.path != HEALTH and not is_allowed(host, self._allowed_hosts):
            # Prometheus shows an answer's reason, but not its text.
            raise web.HTTPForbidden(reason="Name not in http.allowed_hosts", text=STRANGERS_NAME)
        return await handler(request)

    async def _metrics(self, request: web.Request) -> web.Response:
        """All who ask during one scrape share it, so that nobody has to be turned away."""
        if self._scrape is None or self._scrape.done():
            self._scrape = asyncio.create_task(render_metrics(self._service))
        kind = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=await asyncio.shield(self._scrape), headers=kind)

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(text=await render_status(self._service))

    async def _overview(self, request: web.Request) -> web.Response:
        return web.json_response(text=await render_overview(self._service))

    async def _why(self, request: web.Request) -> web.StreamResponse:
        return await why_response(self._service, request, is_owner=False)

    async def _device(self, request: web.Request) -> web.Response:
        if snapshot := self._service.snapshot(request.query.get("name", "")):
            return web.json_response(device_page(snapshot, self._service.overview()), dumps=to_json)
        raise web.HTTPNotFound(text="no such device; ask with ?name=DEVICE\n")


def _constant(body: bytes, content_type: str) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handle


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _why(error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    if number == errno.EADDRINUSE:
        return "the port is in use; stop what holds it, or set another in http.listen"
    return f"{os.strerror(number) if number > 0 else error}; set another address in http.listen"
