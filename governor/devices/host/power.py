"""The daemon asks root's unit over a socket. `root/__main__.py` has the requests."""

import asyncio
import json
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from governor.devices.errors import RefusedError
from governor.devices.host.jobs import Job

SOCKET = "run/governor-power.socket"
NOT_INSTALLED = "the unit that suspends is not installed; run `sudo make host` in governor's folder"
ANSWER_S = 120.0
MOST_ANSWER_BYTES = 1 << 22

NextAnswer: TypeAlias = Callable[[], Awaitable[dict[str, Any]]]


class RootsView(NamedTuple):
    jobs: Sequence[Job]
    work: Mapping[str, Sequence[str]]
    """Each piece is listed under the check that it belongs to."""
    cards: Mapping[str, str]
    """Wake-on-LAN is `on`, `off` or `absent` on each that has a link."""

    @property
    def waking_cards(self) -> list[str]:
        return [name for name, state in self.cards.items() if state == "on"]

    @property
    def why_no_wake_on_lan(self) -> str | None:
        if self.waking_cards:
            return None
        otherwise = "set needs_wake_on_lan = false"
        if card := next((name for name, state in self.cards.items() if state == "off"), None):
            return f"Wake-on-LAN is off; run `ethtool -s {card} wol g`, or {otherwise}"
        return f"no network card with a link has Wake-on-LAN; to sleep all the same, {otherwise}"


async def look(root: Path) -> RootsView:
    async with asked(root, "look") as next_answer, asyncio.timeout(ANSWER_S):
        answer = await next_answer()
    return RootsView([Job(**job) for job in answer["jobs"]], answer["work"], answer["cards"])


@asynccontextmanager
async def asked(root: Path, request: str) -> AsyncIterator[NextAnswer]:
    """Send a request. Whatever goes wrong with it is a `RefusedError`."""

    async def next_answer() -> dict[str, Any]:
        if not (line := await reader.readline()):
            raise RefusedError("root's unit has failed; see `journalctl -u 'governor-power@*'`")
        answer: dict[str, Any] = json.loads(line)
        if "error" in answer:
            raise RefusedError(answer["error"])
        return answer

    try:
        reader, writer = await asyncio.open_unix_connection(root / SOCKET, limit=MOST_ANSWER_BYTES)
        try:
            writer.write(f"{request}\n".encode())
            yield next_answer
        finally:
            writer.close()
    except FileNotFoundError:
        raise RefusedError(NOT_INSTALLED) from None
    except (OSError, ValueError) as error:
        raise RefusedError(f"governor-power.socket does not answer: {error!r}") from None
