"""systemd starts this for each connection to governor-power.socket. It takes one request:

    look             The jobs, the network cards, and the work that only root can see.
    alarm SECONDS    Holds an alarm until the caller hangs up, and no suspend is under way.
    suspend SECONDS  Suspends with an alarm, unless something blocks that, and tells of the end.

Each line of the answer is a JSON object. An alarm is a descriptor of this process, so none outlives
it. A suspend goes on if the daemon dies, and keeps its alarm.
"""

import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from governor.core.errors import GovernorError
from governor.devices.host.jobs import cron_jobs
from governor.devices.host.kernel import LONGEST_ALARM_S
from governor.devices.host.root import logind
from governor.devices.host.root.alarm import alarm
from governor.devices.host.root.cards import wake_on_lan
from governor.devices.host.root.tools import timers, zfs_work

SHORTEST_S = 10
"""A nearer alarm may fail the suspend."""
ASK_EVERY_S = 1.0
LONGEST_WAIT_S = 900.0
"""The wait for logind counts only time awake."""


def answers(request: str, wait_for_hang_up: Callable[[], object]) -> Iterator[dict[str, Any]]:
    if request == "look":
        jobs = [job._asdict() for job in (*timers(), *cron_jobs(Path("/")))]
        work = {"terminals": logind.desktops_in_use(), "storage": list(zfs_work())}
        yield {"jobs": jobs, "work": work, "cards": wake_on_lan(Path("/sys"))}
        return
    if not (words := re.fullmatch(r"(alarm|suspend) ([0-9]{1,6})", request)):
        raise GovernorError("the requests are `look`, `alarm SECONDS` and `suspend SECONDS`")
    if not SHORTEST_S <= int(words[2]) <= LONGEST_ALARM_S:
        raise GovernorError(f"an alarm lies {SHORTEST_S} to {LONGEST_ALARM_S} seconds ahead")
    with alarm(int(words[2])):
        if words[1] == "suspend":
            yield from _suspend()
        else:
            yield {"is_set": True}
            wait_for_hang_up()
            _wait_for_the_end()


def _suspend() -> Iterator[dict[str, Any]]:
    # logind itself lets root pass every inhibitor, before systemd 257.
    if blocks := logind.blocks():
        yield {"blocked_by": blocks[0]}
        return
    logind.suspend()
    yield {"has_begun": True}
    _wait_for_the_end()
    yield {"has_ended": True}


def _wait_for_the_end() -> None:
    until_s = time.monotonic() + LONGEST_WAIT_S
    while time.monotonic() < until_s:
        time.sleep(ASK_EVERY_S)
        with suppress(GovernorError):  # The alarm must stand until the end is sure.
            if not logind.is_suspending():
                return


def _say(answer: dict[str, Any]) -> None:
    with suppress(OSError), open(sys.stdout.fileno(), "wb", closefd=False) as line:
        line.write(json.dumps(answer).encode() + b"\n")


def main() -> None:
    request = sys.stdin.buffer.readline(64).decode(errors="replace").strip()
    try:
        for answer in answers(request, lambda: sys.stdin.buffer.read(1)):
            _say(answer)
    except (GovernorError, OSError) as error:
        _say({"error": str(error)})


if __name__ == "__main__":
    main()
