"""`governor why` shows this JSON."""

import asyncio
from contextlib import suppress
from typing import Any

from aiohttp import web

from governor.core.errors import suggest
from governor.export.json_text import to_json
from governor.export.service_view import ServiceView

KEEP_ALIVE_S = 1.0
"""A space is sent so often. It tells a client that the daemon is there, and the reverse."""


async def why_response(
    service: ServiceView, request: web.Request, *, is_owner: bool
) -> web.StreamResponse:
    """Answer for the device in `?name=`, or else for all. Stop if the client hangs up."""
    name, names = request.query.get("name"), service.names()
    if name is not None and name not in names:
        raise web.HTTPNotFound(text=f"there is no device {name!r}; {suggest(name, names)}\n")
    response = web.StreamResponse(headers={"Content-Type": "application/json; charset=utf-8"})
    work = asyncio.create_task(_answer(service, request, [name] if name else names, is_owner))
    try:
        with suppress(ConnectionError):
            while not (await asyncio.wait([work], timeout=KEEP_ALIVE_S))[0]:
                await response.prepare(request)
                await response.write(b" ")
            body = to_json(work.result()).encode()
            await response.prepare(request)
            await response.write(body)
    finally:
        work.cancel()
    return response


async def _answer(
    service: ServiceView, request: web.Request, names: list[str], is_owner: bool
) -> dict[str, Any]:
    reports = []
    for name in names:
        if request.transport and (report := await service.why(name, is_owner=is_owner)):
            reports.append(report if is_owner or service.shows_files else _without_files(report))
    overview = service.overview()
    return {
        "price_per_kwh": overview.price_per_kwh,
        "currency": overview.currency,
        "devices": reports,
    }


def _without_files(report: dict[str, Any]) -> dict[str, Any]:
    return report | {"sources": [source | {"file": None} for source in report["sources"]]}
