"""`governor why` shows this JSON."""

from typing import Any

from aiohttp import web

from governor.core.errors import suggest
from governor.export.json_text import to_json
from governor.export.service_view import ServiceView


async def why_response(
    service: ServiceView, request: web.Request, *, with_files: bool
) -> web.Response:
    """Answer for the device in `?name=`, or else for all."""
    name, names = request.query.get("name"), service.names()
    if name is not None and name not in names:
        raise web.HTTPNotFound(text=f"there is no device {name!r}; {suggest(name, names)}\n")
    reports = [
        report for each in ([name] if name else names) if (report := await service.why(each))
    ]
    overview = service.overview()
    return web.json_response(
        {
            "price_per_kwh": overview.price_per_kwh,
            "currency": overview.currency,
            "devices": reports if with_files else list(map(_without_files, reports)),
        },
        dumps=to_json,
    )


def _without_files(report: dict[str, Any]) -> dict[str, Any]:
    return report | {"sources": [source | {"file": None} for source in report["sources"]]}
