"""governor puts idle devices to sleep at the right moment.

The names in `__all__` are the public Python API. Everything else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from governor.config.profiles import load_profile
    from governor.core.errors import GovernorError, InputError
    from governor.core.predictors import Predictor
    from governor.core.profile import Profile, State
    from governor.devices.polled import Device
    from governor.replay.evaluate import Replay, Score, compare, plan
    from governor.traces.options import ReadOptions
    from governor.traces.recognise import read_trace
    from governor.traces.trace import Trace

__all__ = [
    "Device",
    "GovernorError",
    "InputError",
    "Predictor",
    "Profile",
    "ReadOptions",
    "Replay",
    "Score",
    "State",
    "Trace",
    "compare",
    "load_profile",
    "plan",
    "read_trace",
]

# Loaded on first use, so that each command pays only for what it needs.
_HOMES = {
    "core.errors": ("GovernorError", "InputError"),
    "core.predictors": ("Predictor",),
    "core.profile": ("Profile", "State"),
    "devices.polled": ("Device",),
    "config.profiles": ("load_profile",),
    "replay.evaluate": ("Replay", "Score", "compare", "plan"),
    "traces.options": ("ReadOptions",),
    "traces.recognise": ("read_trace",),
    "traces.trace": ("Trace",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"governor.{module}"), name)
    raise AttributeError(f"module 'governor' has no attribute {name!r}")
