"""A Unix socket takes the requests that are not for everybody who can reach the HTTP port."""

import asyncio
import grp
import math
import os
import socket
from contextlib import suppress
from pathlib import Path

import structlog
from aiohttp import web

from governor.core.errors import InputError
from governor.daemon.device.requests import Refusal
from governor.daemon.device.runner import Runner
from governor.daemon.service import Service
from governor.export.why import why_response

log = structlog.get_logger()


class ControlSocket:
    def __init__(self, service: Service) -> None:
        self._service = service
        app = web.Application(client_max_size=1_024)
        app.router.add_get("/api/why", self._why)
        app.router.add_post("/api/{act:wake|sleep|hold}", self._act)
        app.router.add_post("/api/suspend/{when:pre|post}", self._suspend)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        self._path: Path | None = None

    async def open(self, path: Path, group: str | None) -> None:
        """The store's lock is held, so a socket that lies there is that of a run which died."""
        await self._runner.setup()
        listener = socket.socket(socket.AF_UNIX)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_socket():
                path.unlink()
            listener.bind(os.fspath(path))
            path.chmod(0o600)  # nobody can connect before it listens
            if group:
                _open_to(group, path)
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

    async def _suspend(self, request: web.Request) -> web.Response:
        self._service.suspending(request.match_info["when"] == "pre")
        return web.json_response({"devices": []})

    async def _act(self, request: web.Request) -> web.Response:
        try:
            runners = self._service.runners_named(request.query.get("name", ""))
        except InputError as error:
            raise web.HTTPNotFound(text=f"{error}\n") from None
        refusals = await asyncio.gather(*(_do(request, r, rank) for rank, r in enumerate(runners)))
        outcomes = zip(runners, refusals, strict=True)
        return web.json_response(
            {"devices": [{"name": r.device.name, "refusal": why} for r, why in outcomes]}
        )


async def _do(request: web.Request, runner: Runner, rank: int) -> Refusal:
    act, device = request.match_info["act"], runner.device
    if act == "hold":
        try:
            seconds = float(request.query.get("seconds", ""))
        except ValueError:
            seconds = math.nan
        if not 0 <= seconds < math.inf:
            raise web.HTTPBadRequest(text="seconds should be a number, 0 or more\n")
        device.demands.hold(seconds, request.query.get("holder", ""))
        if not (seconds and device.settings.is_in_control and device.controller.belief.deepest):
            return None
    if not device.settings.is_in_control:
        return 'it is only observed; set mode = "control"'
    if act == "sleep":
        return await runner.sleep()
    await asyncio.sleep(rank * runner.stagger_s)
    return await runner.wake()


def _open_to(group: str, path: Path) -> None:
    """Let a group use the socket. If that fails, root can still use it."""
    try:
        if (number := grp.getgrnam(group).gr_gid) != path.stat().st_gid:
            os.chown(path, -1, number)
        path.chmod(0o660)
    except (KeyError, OSError) as error:
        log.warning("the control socket is not open to its group", group=group, error=str(error))
