"""A prediction for each period of a trace."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from governor.config.plugins import make_predictor
from governor.core.arrays import Floats
from governor.core.errors import InputError
from governor.core.predictors import LONGEST_PREDICTION_S, Predictor, Share, checked_prediction
from governor.core.profile import Profile
from governor.core.units import parse_duration
from governor.traces.trace import Trace

SHARE_BATCH = 512
"""`share` takes so many periods at once, which keeps its arrays small."""


def predictions(
    name: str, trace: Trace, profile: Profile, seed: int, progress: Callable[[int], object]
) -> Floats:
    """NaN where the predictor failed."""
    match name.partition(":"):
        case ("trace", "", _):
            if trace.predicted_s is None:
                raise InputError("predictor 'trace' needs a predicted_s column in the trace")
            progress(len(trace))
            return trace.predicted_s
        case ("noisy", _, sigma):
            progress(len(trace))
            return noisy(trace.idle_s, _sigma_s(sigma), seed)
    return predicted(make_predictor(name, profile), trace.timeline_s(), trace.idle_s, progress)


def predicted(
    predictor: Predictor,
    starts_s: Floats,
    lengths_s: Floats,
    progress: Callable[[int], object] = lambda periods: None,
) -> Floats:
    """Run a predictor through these periods. NaN stands where it failed."""
    predicted_s = np.full(len(lengths_s), np.nan)
    if type(predictor) is Share:  # A user's subclass may predict in another way.
        for first in range(0, len(lengths_s), SHARE_BATCH):
            batch = slice(first, first + SHARE_BATCH)
            predicted_s[batch] = predictor.predictions(lengths_s[batch])
            progress(len(lengths_s[batch]))
        return predicted_s.clip(max=LONGEST_PREDICTION_S)
    for index, start_s in enumerate(starts_s):
        with suppress(Exception):
            predicted_s[index] = checked_prediction(predictor.predict(float(start_s)))
        with suppress(Exception):
            predictor.learn(float(lengths_s[index]))
        progress(1)
    return predicted_s


def noisy(lengths_s: Floats, sigma_s: float, seed: int) -> Floats:
    """The truth plus normal noise, floored at 0."""
    return np.maximum(np.random.default_rng(seed).normal(lengths_s, sigma_s), 0.0)


def _sigma_s(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (sigma_s := parse_duration(text)) <= 1e9:
            return sigma_s
    raise InputError(f"predictor 'noisy:{text}': after the colon comes σ in seconds, 0 to 1e9")
