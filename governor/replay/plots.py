"""Figures. Needs the extra `plot`."""

from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from governor.core.errors import InputError
from governor.core.units import HOUR_S
from governor.replay.evaluate import Replay
from governor.replay.experiments import Experiment, Table
from governor.replay.timeouts import Frontier

MARKERS = "osD^vP*X"
TOP_RATIO = 1.9
"""`follow` goes far beyond this, and would squeeze the rest together."""


def plot_replay(path: Path, replay: Replay, fixed: Frontier, days: float, deepest: str) -> None:
    axes = _axes("Estimated energy against wear", "spin-ups a day", "estimated idle energy (Wh)")
    axes.plot(
        fixed.entries / days,
        fixed.joules / HOUR_S,
        color="0.6",
        label="fixed timeouts,\nwith no guard",
    )
    axes.axhline(replay.optimal_joules / HOUR_S, color="0.2", linestyle=":", label="optimum")
    scores = {**replay.policies, **({"baseline": replay.baseline} if replay.baseline else {})}
    for marker, (name, score) in zip(cycle(MARKERS), scores.items()):
        axes.plot(score.entries[deepest] / days, score.joules / HOUR_S, marker, ms=9, label=name)
    # The shortest timeouts can cost many times more than anything of interest.
    top_wh = 1.15 * max(score.joules for score in scores.values()) / HOUR_S
    axes.set_xscale("symlog", linthresh=10)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set(xlim=(-0.5, None), ylim=(0, top_wh))
    _save(axes, path)


def plot_experiment(path: Path, experiment: Experiment, table: Table) -> None:
    axes = _axes(experiment.title, experiment.axis, "cost / optimum")
    places = np.arange(len(experiment.points))
    is_sweep = not isinstance(experiment.points[0].data, Path)
    for index, (marker, (policy, ratios)) in enumerate(zip(cycle(MARKERS), table.items())):
        if is_sweep:
            style = "-" if policy.startswith(("paper", "rho-mu")) else "--"
            axes.plot(places, ratios, marker + style, ms=4, label=policy)
        else:
            width = 0.8 / len(table)
            offset = (index + 0.5) * width - 0.4
            axes.bar(places + offset, np.array(ratios) - 1, width, bottom=1, label=policy)
            for place, ratio in zip(places + offset, ratios, strict=True):
                if ratio > TOP_RATIO:
                    axes.text(place, TOP_RATIO, f"{ratio:.2f} ", rotation=90, ha="center", va="top")
    axes.set_xticks(places, [point.label for point in experiment.points])
    axes.set_ylim(0.98, min(axes.get_ylim()[1], TOP_RATIO))
    _save(axes, path)


def _axes(title: str, across: str, up: str) -> Axes:
    axes = Figure(figsize=(8.5, 4.8), layout="constrained").subplots()
    axes.set(title=title, xlabel=across, ylabel=up, axisbelow=True)
    axes.grid(alpha=0.3)
    return axes


def _save(axes: Axes, path: Path) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    try:
        axes.figure.figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write the figure {path}: {error}") from None
