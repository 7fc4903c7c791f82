"""`governor replay`."""

import json
from importlib.util import find_spec
from pathlib import Path

from governor.cli.output import print_table, printable, progress_bar, tell
from governor.config.profiles import load_profile
from governor.core.errors import GovernorError, InputError
from governor.core.profile import Profile
from governor.core.units import DAY_S, show_duration, show_energy
from governor.replay.evaluate import DEFAULT_POLICIES, Replay, Score, compare
from governor.replay.timeouts import best_timeout, frontier
from governor.traces import ReadOptions, read_trace
from governor.traces.trace import Trace

NO_PLOTS = "figures need matplotlib; install governor with its extra: pip install '.[plot]'"


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def show_replay(
    path: str,
    options: ReadOptions,
    profile_name: str,
    policies: list[str] | None,
    predictor: str,
    seed: int,
    as_json: bool,
    plot: Path | None,
) -> None:
    if plot and not can_plot():
        raise GovernorError(NO_PLOTS)
    if plot and not (plot.parent.is_dir() and plot.suffix.lower() in (".png", ".svg", ".pdf")):
        raise InputError(
            f"cannot write the figure {plot}: name a .png, .svg or .pdf in a folder that exists"
        )
    profile, names = load_profile(profile_name), dict.fromkeys(policies or DEFAULT_POLICIES)
    trace = read_trace(path, options)
    for note in (*trace.notes, *profile.notes):
        tell(f"note: {note}")
    with progress_bar("Replaying", len(trace) * (len(names) + 1)) as update:
        replay = compare(
            trace,
            profile,
            names,
            predictor=predictor,
            seed=seed,
            progress=lambda n: update(advance=n),
        )
    if failures := replay.predictor_failures:
        tell(f"note: {failures:,} periods had no usable prediction and fell back to classic")
    if as_json:
        print(json.dumps(_as_json(replay)))
    else:
        _print_comparison(replay, trace, profile, seed)
    if plot:
        from governor.replay.plots import plot_replay

        plot_replay(plot, replay, frontier(trace, profile), trace.span_days(), profile.names[-1])


def _as_json(replay: Replay) -> dict[str, object]:
    policies = {
        name: {"joules": each.joules, "ratio": each.ratio, "entries": each.entries}
        for name, each in replay.policies.items()
    }
    return {
        "periods": replay.periods,
        "optimal_joules": replay.optimal_joules,
        "policies": policies,
    }


def _print_comparison(replay: Replay, trace: Trace, profile: Profile, seed: int) -> None:
    days, deepest = trace.span_days(), profile.names[-1]
    best, hindsight = best_timeout(trace, profile, replay.policies)

    def row(name: str, each: Score) -> list[str]:
        energy = show_energy(each.joules, replay.optimal_joules)
        return [name, energy, f"{each.ratio:.3f}", f"{each.entries[deepest] / days:,.1f}"]

    periods = f"{len(trace):,} periods" if len(trace) > 1 else "1 period"
    print(f"{periods} over {show_duration(days * DAY_S)} ({trace.format})\n")
    rows = [row(name, each) for name, each in replay.policies.items()]
    rows.append(row(f"{best} (best in hindsight)", hindsight))
    rows.append(["optimum", show_energy(replay.optimal_joules), "1.000", ""])
    print_table(["policy", "estimated energy", "ratio", "spin-ups a day"], rows)
    print()
    print(printable(f"Energy is for idle time alone. A spin-up is a wake from {deepest}."))
    if trace.start_s is None:
        print("The trace has no start times, so a day here is a day of idle time.")
    if profile.has_budget or profile.costs.floors_s.any():
        print("The profile's floors and wear budget bind every policy, but not the optimum.")
    if profile.has_budget:
        print(f"Under a wear budget these are figures of one run, with --seed {seed}.")
