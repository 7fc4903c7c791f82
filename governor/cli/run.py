"""`governor run`."""

import asyncio
import mimetypes
import os
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from governor.cli.places import LOCAL_CONFIG, listed_config
from governor.daemon.orders import catch_orders


def run_daemon(config: Path | None) -> None:
    _import_lightly()
    config = config or _usual_config()
    from governor.daemon.configuration import load_config
    from governor.daemon.process import serve

    asyncio.run(serve(load_config(config), catch_orders()))
    if any(thread.daemon for thread in threading.enumerate()):
        _exit_at_once()


def _usual_config() -> Path | None:
    """A file that the environment names is written at the first start, as in a container."""
    if (listed := listed_config()) is None:
        return LOCAL_CONFIG if LOCAL_CONFIG.exists() else None
    if not listed.exists():
        from governor.cli.machine import first_config, show_init

        show_init(first_config(Path("/")), listed)
    return listed


def _exit_at_once() -> None:
    """Python's own exit aborts if it ends a thread inside a library, as in a load that was left."""
    with suppress(OSError, AttributeError):  # Either stream may be closed.
        sys.stderr.flush()
        sys.stdout.flush()
    os._exit(0)


def _import_lightly() -> None:
    """Two libraries load at import what the daemon never uses: 8 MB and 0.2 s together."""
    if "rich" not in sys.modules:  # structlog, for its tracebacks
        sys.modules["rich"] = None  # type: ignore[assignment]
        import_module("structlog")
        del sys.modules["rich"]
    mimetypes.knownfiles.clear()  # aiohttp, to serve files by their endings
    certificates = os.environ.get("SSL_CERT_FILE")  # aiohttp, for its client
    os.environ["SSL_CERT_FILE"] = os.devnull
    import_module("aiohttp")
    del os.environ["SSL_CERT_FILE"]
    if certificates is not None:
        os.environ["SSL_CERT_FILE"] = certificates
