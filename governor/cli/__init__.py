"""The `governor` command: parse, call, print.

Imports wait until they are needed, because a signal kills the daemon until it has been caught.
"""

import io
import os
import sys


def main() -> None:
    if sys.argv[1:2] == ["run"] or sys.argv[1:3] == ["--", "run"]:
        from governor.daemon.orders import catch_orders

        orders = catch_orders()
        try:
            _run_command()
        finally:
            orders.close()
    else:
        _run_command()


def _run_command() -> None:
    # The arrays here are tiny, so a thread for each core would only cost memory and wake-ups.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from pathlib import Path

    from governor.cli.output import tell
    from governor.core.errors import GovernorError, InputError

    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        match sys.argv[1:]:
            case ["run"] | ["run", "--config" | "-c", _]:  # The parser would stay in memory.
                from governor.cli.run import run_daemon

                run_daemon(Path(sys.argv[3]) if sys.argv[3:] else None)
            case _:
                from governor.cli.app import app

                app(prog_name="governor")
    except (GovernorError, OSError) as error:
        tell(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
