"""systemd's timers and ZFS's scrubs are asked for with their own programs."""

import re
import shutil
import subprocess
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from governor.core.errors import GovernorError
from governor.devices.host.jobs import Job

TIMEOUT_S = 30.0
_ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin:/usr/local/sbin", "TZ": "UTC", "LC_ALL": "C"}
_PROPERTIES = "Id,SubState,NextElapseUSecRealtime,TimersCalendar,WakeSystem"


def run(*words: str) -> str:
    try:
        done = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=_ENVIRONMENT,
            timeout=TIMEOUT_S,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise GovernorError(f"{words[0]} cannot be run: {error}") from None
    if done.returncode:
        raise GovernorError(f"{words[0]}: {done.stderr.decode(errors='replace').strip()[:300]}")
    return done.stdout.decode(errors="replace")


def records(text: str) -> Iterator[dict[str, str]]:
    """Yield what `systemctl show` or `loginctl show-session` says of each thing."""
    for block in filter(str.strip, text.split("\n\n")):
        yield dict(line.partition("=")[::2] for line in block.splitlines())


def timers() -> Iterator[Job]:
    for timer in records(run("systemctl", "show", f"--property={_PROPERTIES}", "--", "*.timer")):
        if timer.get("SubState") in ("waiting", "running"):
            next_run = re.search(r"\d{4}-\S+ [\d:]+", timer.get("NextElapseUSecRealtime", ""))
            at = next_run and datetime.fromisoformat(next_run[0]).replace(tzinfo=UTC)
            yield Job(
                timer["Id"],
                at_s=at.timestamp() if at else None,
                counts_time_awake=not timer.get("TimersCalendar"),
                wakes_by_itself=timer.get("WakeSystem") == "yes",
            )


def has_zfs() -> bool:
    return Path("/sys/module/zfs").exists() and bool(
        shutil.which("zpool", path=_ENVIRONMENT["PATH"])
    )


def zfs_work() -> Iterator[str]:
    """A scrub has no process, and a paused one is not said to be in progress."""
    for pool in run("zpool", "status").split("pool: ")[1:] if has_zfs() else ():
        if work := re.search(r"(\w+) (\(.*\) )?in progress", pool):
            yield f"{work[1]} of the pool {pool.split()[0]}"
