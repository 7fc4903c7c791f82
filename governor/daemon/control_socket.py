"""The Unix socket for what is not for everybody who can reach the HTTP port."""

import os
import socket
from contextlib import suppress
from pathlib import Path

import structlog
from aiohttp import web

from governor.daemon.service import Service
from governor.export.why import why_response

log = structlog.get_logger()


class ControlSocket:
    def __init__(self, service: Service) -> None:
        self._service = service
        app = web.Application(client_max_size=1_024)
        app.router.add_get("/api/why", self._why)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        self._path: Path | None = None

    async def open(self, path: Path) -> None:
        """The store's lock is held, so a socket that lies there is that of a run which died."""
        await self._runner.setup()
        listener = socket.socket(socket.AF_UNIX)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            listener.bind(os.fspath(path))
            path.chmod(0o600)  # nobody can connect before it listens
        except OSError as error:
            listener.close()
            log.warning("there is no control socket", path=str(path), error=str(error))
            return
        self._path = path
        await web.SockSite(self._runner, listener).start()

    async def close(self) -> None:
        await self._runner.cleanup()
        if self._path:
            with suppress(OSError):
                self._path.unlink()

    async def _why(self, request: web.Request) -> web.Response:
        return await why_response(self._service, request, with_files=True)
