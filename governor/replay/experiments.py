"""The paper's experiments."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from governor.config.profiles import load_profile
from governor.core.errors import InputError
from governor.replay.evaluate import compare
from governor.traces.recognise import read_trace
from governor.traces.trace import Trace

COMBINED = ("classic", "follow", "paper", "combined:psk", "combined:adjkr", "combined:follow")


class Point(NamedTuple):
    """One input. `data` is a file, or the top of the range of uniform lengths."""

    label: str
    profile: str
    data: Path | int
    predictor: str


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    axis: str
    points: Sequence[Point]
    policies: Sequence[str]


Table: TypeAlias = Mapping[str, Sequence[float]]
"""For each policy, the mean ratio to the optimum at each point."""


def synthetic() -> Iterator[Experiment]:
    def noisy(name: str, title: str, profile: str, top: int, policies: Sequence[str]) -> Experiment:
        sigmas = (f"{step * top / 8:g}" for step in range(10))
        points = [Point(sigma, profile, top, f"noisy:{sigma}") for sigma in sigmas]
        title = f"{title}; lengths uniform on [0, {top}]"
        return Experiment(name, title, "σ of the predictions' noise", points, policies)

    fixed = [f"{rule}:{rho}" for rule in ("rho-mu", "psk", "adjkr") for rho in (1.1596, 1.216)]
    many = [f"rho-mu:{rho}" for rho in (1.1, 1.1596, 1.216, 1.3, 1.4, 1.5)]
    prudent = ("classic", "paper", "combined:psk")
    ablation = [name for each in prudent for name in (each, f"not-prudent:{each}")]
    yield noisy("fixed-rho", "Two states, fixed ρ", "ski", 4, ["classic", "follow", *fixed])
    yield noisy("combined", "Two states, combined", "ski", 4, COMBINED)
    yield noisy("four-state-4", "Four states, combined", "ibm", 4, COMBINED)
    yield noisy("four-state-8", "Four states, combined", "ibm", 8, COMBINED)
    yield noisy("many-rho", "Two states, many ρ", "ski", 4, ["classic", "follow", *many])
    yield noisy("prudence", "Four states, prudent or not", "ibm", 8, ablation)


def nexus(folder: Path) -> Iterator[Experiment]:
    if not (files := sorted(folder.glob("nexus*"))):
        raise InputError(f"{folder} holds no file named nexus*; see --help")
    for name, predictor in (("good", "share:4"), ("bad", "share:-4")):
        points = [Point(file.stem.rpartition("_")[2], "ibm", file, predictor) for file in files]
        title = f"Nexus 5 traces, four states, {name} predictor ({predictor})"
        yield Experiment(f"nexus-{name}", title, "trace", points, COMBINED)


def run_experiments(
    experiments: Sequence[Experiment],
    periods: int,
    repeats: int,
    progress: Callable[[int, int], object],
) -> list[Table]:
    """`progress` is told how many runs are done, and of how many."""
    runs = list(
        {(point, policy): 0 for e in experiments for policy in e.policies for point in e.points}
    )
    ratios = {}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for run, ratio in zip(runs, pool.map(partial(_ratio, periods, repeats), runs), strict=True):
            ratios[run] = ratio
            progress(len(ratios), len(runs))
    return [
        {policy: [ratios[point, policy] for point in e.points] for policy in e.policies}
        for e in experiments
    ]


def _ratio(periods: int, repeats: int, run: tuple[Point, str]) -> float:
    point, policy = run
    if isinstance(point.data, Path):
        trace = read_trace(point.data)
    else:
        trace = Trace(np.random.default_rng([point.data, 1]).uniform(0, point.data, periods))
    # Costs are expectations, so only the predictions' noise differs between repeats.
    is_noisy = point.predictor.startswith("noisy") and point.predictor != "noisy:0"
    profile = load_profile(point.profile)
    replays = (
        compare(trace, profile, [policy], predictor=point.predictor, seed=seed)
        for seed in range(repeats if is_noisy else 1)
    )
    return float(np.mean([replay.policies[policy].ratio for replay in replays]))
