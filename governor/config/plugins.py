"""Users' own classes, by import path or entry point."""

import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from governor.core.errors import InputError, suggest
from governor.core.predictors import BUILT_IN, Predictor, built_in_predictor
from governor.core.profile import Profile


def load_class(name: str, group: str, built_in: tuple[str, ...] = ()) -> Callable[..., Any]:
    """`package.module:Class`, or the name of an entry point in the group."""
    path = name
    if ":" not in name:
        from importlib.metadata import entry_points  # slow, and seldom needed

        points = {point.name: point.value for point in entry_points(group=group)}
        if name not in points:
            mend = suggest(name, [*built_in, *points, "package.module:Class"])
            raise InputError(f"{name!r} is not known; {mend}")
        path = points[name]
    try:
        found: Callable[..., Any] = pkgutil.resolve_name(path)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"cannot import {path!r}: {error!r}; install it beside governor, or set PYTHONPATH"
        ) from None
    if not callable(found):
        raise InputError(f"{path!r} is not a class")
    return found


def make_predictor(name: str, profile: Profile) -> Predictor:
    """A fresh predictor. A user's class is handed the profile if it asks for one."""
    if built_in := built_in_predictor(name, profile.costs):
        return built_in
    if name == "trace" or name.startswith("noisy:"):
        raise InputError(f"predictor {name!r} knows the future, so it works only in replays")
    factory = load_class(name, "governor.predictors", BUILT_IN)
    try:
        wants_profile = "profile" in inspect.signature(factory).parameters
        predictor = factory(profile=profile) if wants_profile else factory()
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot create the predictor {name!r}: {error!r}") from None
    if not isinstance(predictor, Predictor):
        raise InputError(f"{name!r} needs the methods predict(start_s) and learn(length_s)")
    return predictor
