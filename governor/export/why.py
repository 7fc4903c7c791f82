"""`governor why` shows this JSON."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from itertools import takewhile
from typing import Any

from aiohttp import web

from governor.core.errors import suggest
from governor.export.json_text import to_json
from governor.export.service_view import ServiceView
from governor.export.words.sources import for_the_page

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
    wanted = takewhile(lambda _: request.transport, [name] if name else names)
    work = asyncio.create_task(why_answer(service, wanted, is_owner=is_owner))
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


async def why_answer(
    service: ServiceView, names: Iterable[str], *, is_owner: bool
) -> dict[str, Any]:
    reports, overview = [], service.overview()
    price, currency = overview.price_per_kwh, overview.currency
    for name in names:
        if report := await service.why(name, is_owner=is_owner):
            report = report if is_owner or service.shows_files else _without_files(report)
            reports.append(report | {"worded": for_the_page(report, price, currency)})
    return {"price_per_kwh": price, "currency": currency, "devices": reports}


def _without_files(report: dict[str, Any]) -> dict[str, Any]:
    return report | {"sources": [source | {"file": None} for source in report["sources"]]}
