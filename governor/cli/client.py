"""Talks to a running daemon, at its HTTP port or its control socket."""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias
from urllib.parse import urlencode, urlsplit

from governor.core.errors import GovernorError, InputError

if TYPE_CHECKING:
    from governor.daemon.configuration import Config

TIMEOUT_S = 600.0
"""The daemon may stay silent for so long, as it does while the disks of a large array spin up."""

Refusals: TypeAlias = dict[str, str | None]
"""For each device that was meant: why it did not happen, if it did not."""


class NoDaemonError(GovernorError):
    """Nothing answers there, or something else than governor does."""


class UnknownNameError(InputError):
    """The daemon has answered that it has no such device or group."""


def url_of(config: Path | None) -> str:
    from governor.daemon.configuration import load_places

    host, port = load_places(config).address
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def whole_url(url: str) -> str:
    """From as little as a port."""
    url = f"127.0.0.1:{port}" if (port := url.removeprefix(":")).isdecimal() else url
    return url if "://" in url else f"http://{url}"


def fetch(url: str, route: str, timeout_s: float = 30.0, **query: str | None) -> dict[str, Any]:
    """No proxy is asked: one in the environment is for the outside world."""
    url = whole_url(url)
    try:
        parts = urlsplit(url)
        make = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        with closing(make(parts.netloc, timeout=timeout_s)) as connection:
            send(connection, "GET", parts.path.rstrip("/") + route, **query)
            return read_answer(connection.getresponse())
    except InputError:
        raise
    except (OSError, ValueError, HTTPException) as error:
        raise NoDaemonError(
            f"no governor answers at {url} ({error}); start it, or pass its --config or --url"
        ) from None


def call(
    config: Path | None, method: str, route: str, timeout_s: float = TIMEOUT_S, **query: str | None
) -> dict[str, Any]:
    from governor.daemon.configuration import load_places

    with connected(load_places(config), timeout_s) as connection:
        send(connection, method, route, **query)
        return read_answer(connection.getresponse())


@contextmanager
def connected(places: "Config", timeout_s: float) -> Iterator[HTTPConnection]:
    """Connect to the control socket. Whatever goes wrong on the line is a `NoDaemonError`."""
    from governor.store.buffer import check_owner

    connection = HTTPConnection("localhost")
    try:
        if not places.settings.control.socket:
            check_owner(places.socket, places.state_folder)
        with socket.socket(socket.AF_UNIX) as connection.sock, closing(connection):
            connection.sock.settimeout(timeout_s)
            connection.sock.connect(os.fspath(places.socket))
            yield connection
    except InputError:
        raise
    except (OSError, ValueError, HTTPException) as error:
        mend = (
            "run this as root, or see control.group"
            if isinstance(error, PermissionError)
            else "start it, or pass its --config"
        )
        why = getattr(error, "strerror", None) or error
        raise NoDaemonError(f"no governor answers at {places.socket} ({why}); {mend}") from None


def hold(config: Path | None, target: str, seconds: float, holder: str | None = None) -> Refusals:
    """In place of that holder's earlier hold."""
    return request(config, "hold", target, seconds=str(seconds), holder=holder)


def request(config: Path | None, what: str, target: str, **query: str | None) -> Refusals:
    return refusals_in(call(config, "POST", f"/api/{what}", TIMEOUT_S, name=target, **query))


def refusals_in(answer: dict[str, Any]) -> Refusals:
    return {device["name"]: device["refusal"] for device in answer["devices"]}


def send(connection: HTTPConnection, method: str, route: str, **query: str | None) -> None:
    given = urlencode(
        {key: text for key, text in query.items() if text is not None}, errors="replace"
    )
    connection.request(method, f"{route}?{given}" if given else route)


def read_answer(response: HTTPResponse) -> dict[str, Any]:
    with response:
        body = response.read().decode(errors="replace")
    if response.status == HTTPStatus.NOT_FOUND and body.startswith("there is no "):
        raise UnknownNameError(body.strip())
    if response.status == HTTPStatus.SERVICE_UNAVAILABLE and body.startswith("too many requests"):
        raise GovernorError(
            "governor is running, but busy with other viewers; try again in a moment"
        )
    is_stranger = response.status == HTTPStatus.FORBIDDEN and body.startswith("governor ")
    if is_stranger or response.status == HTTPStatus.CONFLICT:
        raise GovernorError(body.strip())
    answer = json.loads(body) if response.status == HTTPStatus.OK else None
    if not isinstance(answer, dict) or not answer.keys() & {"devices", "states"}:
        raise ValueError("something else did")
    return answer
