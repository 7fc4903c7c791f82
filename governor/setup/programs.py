"""A move runs a few programs, such as systemctl, and says plainly if one fails."""

import subprocess
from collections.abc import Iterable

from governor.core.errors import GovernorError
from governor.rivals.timers import Command

TIMEOUT_S = 120.0


def run_all(commands: Iterable[Command]) -> None:
    """Run them in order, up to the first that fails."""
    for command in commands:
        if why := _failure_of(command):
            raise GovernorError(f"`{' '.join(command)}` failed: {why}")


def _failure_of(command: Command) -> str | None:
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT_S
        )
    except OSError as error:
        return error.strerror or str(error)
    except subprocess.TimeoutExpired:
        return "it does not end"
    said = (done.stderr.strip() or done.stdout.strip()).decode(errors="replace")
    return (
        (said.partition("\n")[0] or f"exit status {done.returncode}") if done.returncode else None
    )
