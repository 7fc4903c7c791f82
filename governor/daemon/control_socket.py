"""A Unix socket takes the requests that are not for everybody who can reach the HTTP port."""

import asyncio
import grp
import json
import math
import os
import select
import socket
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from pathlib import Path

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from governor.core.errors import InputError
from governor.daemon.device.requests import Refusal
from governor.daemon.device.runner import Runner
from governor.daemon.service import Service
from governor.devices.host.driver import HostDriver
from governor.export.status import render_status
from governor.export.why import why_response

log = structlog.get_logger()

MAX_IDLE_CONNECTIONS = 32
ACCEPTED_AT_ONCE = 8
"""A new connection is counted only after two turns of the loop, so few may come in each."""
BACKLOG = 128


class ControlSocket:
    def __init__(self, service: Service, reload: Callable[[], Awaitable[None]]) -> None:
        """`reload` returns once the configuration has been read anew, or has failed to be."""
        self._service, self._reload = service, reload
        app = web.Application(client_max_size=1_024, middlewares=[self._note_waiting])
        app.router.add_get("/api/why", self._why)
        app.router.add_get("/api/status", self._status)
        app.router.add_post("/api/reload", self._reload_now)
        app.router.add_post("/api/{act:wake|sleep|hold}", self._act)
        app.router.add_post("/api/suspend/{when:pre|post}", self._suspend)
        app.router.add_post("/api/suspend/{when:gate|back}", self._pass_gate)
        app.router.add_post("/api/try", self._try_host)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        self._path: Path | None = None
        self._listener: asyncio.Server | None = None
        self._waiting: set[web.RequestHandler] = set()
        """These connections wait for an answer. All others are idle."""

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
        self._listener = await asyncio.get_running_loop().create_unix_server(
            self._admit, sock=listener, backlog=ACCEPTED_AT_ONCE
        )
        listener.listen(BACKLOG)  # asyncio has one number for both.

    async def close(self) -> None:
        if self._listener:
            self._listener.close()
        if self._runner.server:
            await self._runner.cleanup()
        if self._path:
            with suppress(OSError):
                self._path.unlink()

    def _admit(self) -> asyncio.Protocol:
        """Drop the oldest idle connections, so that they cannot use up the file descriptors."""
        server = self._runner.server
        assert server is not None
        idle = [c.transport for c in server.connections if c.transport and c not in self._waiting]
        for transport in idle[:-MAX_IDLE_CONNECTIONS]:
            transport.abort()
        return server()

    @web.middleware
    async def _note_waiting(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._waiting.add(request.protocol)
        try:
            return await handler(request)
        finally:
            self._waiting.discard(request.protocol)

    async def _why(self, request: web.Request) -> web.StreamResponse:
        return await why_response(self._service, request, is_owner=True)

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(text=await render_status(self._service))

    async def _reload_now(self, request: web.Request) -> web.Response:
        await self._reload()
        if problem := self._service.reload_problem:
            raise web.HTTPConflict(text=f"{problem}\n")
        return web.json_response(_outcomes({}))

    async def _suspend(self, request: web.Request) -> web.Response:
        self._service.suspending(request.match_info["when"] == "pre")
        return web.json_response({"devices": []})

    async def _pass_gate(self, request: web.Request) -> web.Response:
        gate = self._service.gate
        if request.match_info["when"] == "gate":
            return web.json_response(_outcomes(await gate.approach()))
        await gate.leave()
        return web.json_response(_outcomes({}))

    async def _try_host(self, request: web.Request) -> web.Response:
        device = self._runners(request.query.get("name", ""))[0].device
        if not isinstance(device.driver, HostDriver):
            raise web.HTTPConflict(text=f"{device.name!r} is not the host\n")
        refusal = await device.driver.try_out()
        await device.write_ahead()
        return web.json_response(_outcomes({device.name: refusal}))

    async def _act(self, request: web.Request) -> web.StreamResponse:
        """The headers say at once that the request is taken, and the body later how it went."""
        act, runners = request.match_info["act"], self._runners(request.query.get("name", ""))
        seconds = _place_hold(request, runners) if act == "hold" else 0
        response = web.StreamResponse(headers={"Content-Type": "application/json; charset=utf-8"})
        with suppress(ConnectionError):  # What was asked for is done even if nobody listens.
            await response.prepare(request)
        refusals = await asyncio.gather(
            *(_do(act, seconds, runner, rank) for rank, runner in enumerate(runners))
        )
        by_name = {r.device.name: why for r, why in zip(runners, refusals, strict=True)}
        with suppress(ConnectionError):
            await response.write(json.dumps(_outcomes(by_name)).encode())
        return response

    def _runners(self, name: str) -> list[Runner]:
        """A device has no runner during a start or a reload, and its name is no mistake then."""
        service = self._service
        try:
            return service.runners_named(name)
        except InputError as error:
            if service.may_come(name):
                text = f"{name!r} has not started; see `governor status`\n"
                raise web.HTTPConflict(text=text) from None
            raise web.HTTPNotFound(text=f"{error}\n") from None


def _outcomes(refusals: Mapping[str, Refusal]) -> dict[str, object]:
    return {"devices": [{"name": name, "refusal": why} for name, why in refusals.items()]}


def _place_hold(request: web.Request, runners: list[Runner]) -> float:
    """Return the hold's length in seconds."""
    try:
        seconds = float(request.query.get("seconds", ""))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise web.HTTPBadRequest(text="seconds should be a number, 0 or more\n")
    # After a stall, requests lie here that were given up long ago. Nobody would lift their holds.
    if seconds and _has_hung_up(request):
        raise web.HTTPRequestTimeout
    for runner in runners:
        runner.device.demands.hold(seconds, request.query.get("holder", ""))
    return seconds


def _has_hung_up(request: web.Request) -> bool:
    """The kernel is asked, since the loop may not have read up to the end yet."""
    if request.transport is None:
        return True
    poll = select.poll()
    poll.register(request.transport.get_extra_info("socket"), select.POLLHUP)
    return bool(poll.poll(0))


async def _do(act: str, held_s: float, runner: Runner, rank: int) -> Refusal:
    device = runner.device
    may_be_asleep = device.settings.is_in_control and device.controller.belief.deepest
    if act == "hold" and not (held_s and may_be_asleep):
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
