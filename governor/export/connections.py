"""What a client of the HTTP port can hold is limited here: connections, and unanswered bytes."""

import asyncio
from collections.abc import Callable

from aiohttp import web

MAX_CONNECTIONS = 64
MAX_REQUEST_BYTES, MAX_REQUEST_LINES = 32_768, 200
"""A proxy's cookies fit. Requests that are sent without waiting for an answer count together."""
TOO_LARGE = b"HTTP/1.1 431 Request Header Fields Too Large\r\nConnection: close\r\n\r\n"


class Connection(asyncio.Protocol):
    """It stands before aiohttp's protocol, whose own limits let one request take a megabyte."""

    def __init__(self, handler: web.RequestHandler, on_lost: Callable[[], object]) -> None:
        self._handler, self._on_lost = handler, on_lost
        self._transport: asyncio.Transport | None = None
        self._unanswered_bytes = self._unanswered_lines = 0
        self.is_urgent = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self._handler.connection_made(transport)

    def data_received(self, data: bytes) -> None:
        self._unanswered_bytes += len(data)
        self._unanswered_lines += data.count(b"\n")
        is_too_long = self._unanswered_lines > MAX_REQUEST_LINES
        if self._transport and (is_too_long or self._unanswered_bytes > MAX_REQUEST_BYTES):
            self._transport.write(TOO_LARGE)
            self._transport.close()
        else:
            self._handler.data_received(data)

    def eof_received(self) -> None:
        self._handler.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        self._on_lost()
        self._handler.connection_lost(exc)

    def pause_writing(self) -> None:
        self._handler.pause_writing()

    def resume_writing(self) -> None:
        self._handler.resume_writing()

    def take_up(self, request: web.BaseRequest) -> None:
        """Beside its headers, a request has its first line and an empty one."""
        self._unanswered_lines -= len(request.raw_headers) + 2
        if self._unanswered_lines <= 0:
            self._unanswered_bytes = self._unanswered_lines = 0

    def abort(self) -> None:
        if self._transport:
            self._transport.abort()


class Connections:
    """The one that has gone longest without a request makes room for a new one."""

    def __init__(self) -> None:
        self._by_handler: dict[web.RequestHandler, Connection] = {}

    def admit(self, handler: web.RequestHandler) -> Connection:
        surplus = max(len(self._by_handler) - MAX_CONNECTIONS + 1, 0)
        for connection in sorted(self._by_handler.values(), key=lambda c: c.is_urgent)[:surplus]:
            connection.abort()
        connection = Connection(handler, lambda: self._by_handler.pop(handler, None))
        self._by_handler[handler] = connection
        return connection

    def note_request(self, request: web.Request, *, is_urgent: bool) -> None:
        """A connection whose last request was urgent is the last to make room."""
        if connection := self._by_handler.pop(request.protocol, None):
            self._by_handler[request.protocol] = connection
            connection.take_up(request)
            connection.is_urgent = is_urgent
