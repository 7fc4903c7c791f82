"""Without --config, every command looks for the configuration in the same places."""

import os
from pathlib import Path

from governor.cli.output import tell
from governor.core.errors import InputError

SYSTEM_CONFIG = Path("/etc/governor/governor.toml")
LOCAL_CONFIG = Path("governor.toml")


def listed_config() -> Path | None:
    """Return the first file in $GOVERNOR_CONFIG that exists, or the last, which `run` writes."""
    listed = [Path(name) for name in os.environ.get("GOVERNOR_CONFIG", "").split(":") if name]
    return next(filter(os.path.exists, listed), listed[-1] if listed else None)


def usual_config(given: Path | None) -> Path | None:
    if config := given or listed_config():
        return config
    found = list(filter(os.path.exists, (SYSTEM_CONFIG, LOCAL_CONFIG)))
    if len(found) > 1 and not found[0].samefile(found[1]):
        tell(f"note: this is for {SYSTEM_CONFIG}; for the file here, add -c {LOCAL_CONFIG}")
    return next(iter(found), None)


def needed_config(given: Path | None) -> Path:
    if (config := usual_config(given)) is None:
        raise InputError("there is no governor.toml here or in /etc/governor; pass --config FILE")
    return config
