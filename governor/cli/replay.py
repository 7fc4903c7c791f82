"""`governor replay`."""

import json
import math
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TypeAlias

from governor.cli.output import print_table, printable, progress_bar, tell
from governor.config.profiles import load_profile
from governor.core.errors import GovernorError, InputError
from governor.core.policies import make_baseline, promised_policy
from governor.core.profile import Profile
from governor.core.units import DAY_S, show_duration, show_energy, show_interval, show_power
from governor.replay.evaluate import DEFAULT_POLICIES, Replay, Score, replay_of
from governor.replay.second_core import meanwhile
from governor.replay.timeouts import best_timeout
from governor.replay.verdict import Rates, verdict
from governor.traces.options import ReadOptions
from governor.traces.recognise import read_trace
from governor.traces.trace import Trace
from governor.why.replays import Governing
from governor.why.report import rhythms_of

NO_PLOTS = f"figures need the extra `plot`; run: {sys.executable} -m pip install matplotlib"

GUARDS = {
    "wear_budget": "The wear budget (max_spin_ups_per_day)",
    "not_before": "The floor (not_before_s)",
}

PERIODS_WORTH_A_FORK = 2_000

_Findings: TypeAlias = tuple[list[dict[str, float]], tuple[str, Score] | None]
"""These are a trace's rhythms and, for the table, its best timeout. Neither needs the replay."""


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def show_replay(
    path: str,
    options: ReadOptions,
    profile_name: str,
    policies: list[str] | None,
    baseline: str,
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
    profile = load_profile(profile_name)
    names = dict.fromkeys(policies or _default_policies(baseline, profile, as_json))
    trace = read_trace(path, options)
    for note in (*trace.notes, *profile.notes):
        tell(f"note: {note}")
    first, may_fork = next(iter(names)), len(trace) >= PERIODS_WORTH_A_FORK

    def findings() -> Iterator[_Findings]:
        rhythms = rhythms_of(trace, Governing(profile, first, predictor))
        yield rhythms, None if as_json else best_timeout(trace, profile, [*names, baseline])

    with meanwhile(findings(), may_fork=may_fork) as found:
        with progress_bar("Replaying", len(trace) * (len(names) + 1)) as update:
            replay = replay_of(
                trace,
                profile,
                names,
                predictor,
                seed,
                lambda periods: update(advance=periods),
                baseline,
                may_fork=may_fork,
            )
        if failures := replay.predictor_failures:
            tell(f"note: {failures:,} periods had no usable prediction and fell back to classic")
        rhythms, best = next(found)
    if best is None:
        print(json.dumps(_as_json(replay, baseline) | {"rhythms": rhythms}))
    else:
        _print_comparison(replay, baseline, best, trace, profile, seed)
        _print_rhythms(rhythms, first)
        _print_verdict(replay, baseline, trace.span_days(), profile)
    if plot:
        from governor.replay.plots import plot_replay

        plot_replay(plot, replay, trace, profile, baseline)


def _default_policies(baseline: str, profile: Profile, as_json: bool) -> list[str]:
    """First what `init` would write. The JSON keeps every key that programs may look for."""
    timeouts_s = getattr(make_baseline(baseline, profile), "plan_s", [math.inf])
    promised = promised_policy(timeouts_s[-1])
    return [promised, *(DEFAULT_POLICIES if as_json else ("auto", "paper", "never"))]


def _as_json(replay: Replay, baseline: str) -> dict[str, object]:
    def figures(score: Score) -> dict[str, object]:
        return {"joules": score.joules, "ratio": score.ratio, "entries": score.entries}

    return {
        "periods": replay.periods,
        "optimal_joules": replay.optimal_joules,
        "policies": {name: figures(score) for name, score in replay.policies.items()},
        "baseline": replay.baseline and {"policy": baseline, **figures(replay.baseline)},
    }


def _print_comparison(
    replay: Replay,
    baseline: str,
    best: tuple[str, Score],
    trace: Trace,
    profile: Profile,
    seed: int,
) -> None:
    assert replay.baseline is not None
    days, optimal_joules = trace.span_days(), replay.optimal_joules
    best_name, hindsight = best

    def row(name: str, score: Score) -> list[str]:
        rates, energy = Rates.of(score, profile, days), show_energy(score.joules, optimal_joules)
        return [
            name,
            f"{rates.watts:#.3g}",
            energy,
            f"{score.ratio:.3f}",
            f"{rates.spin_ups_a_day:,.1f}",
        ]

    periods = f"{len(trace):,} periods" if len(trace) > 1 else "1 period"
    print(f"{periods} over {show_duration(days * DAY_S)} ({trace.format})\n")
    rows = [row(f"{baseline} (baseline)", replay.baseline)]
    rows += [row(name, score) for name, score in replay.policies.items()]
    label = "best in hindsight" + (", in budget" if profile.has_budget else "")
    rows.append(row(f"{best_name} ({label})", hindsight))
    optimal_watts = f"{optimal_joules / (days * DAY_S):#.3g}"
    rows.append(["optimum", optimal_watts, show_energy(optimal_joules), "1.000", ""])
    print_table(["policy", "watts", "energy", "ratio", "spin-ups a day"], rows)

    spin_up = f"Each stop in {profile.names[-1]} counts as a spin-up."
    print("\nEnergy is an estimate, for idle time alone.", printable(spin_up))
    if trace.start_s is None:
        print("The trace has no start times, so a day here is a day of idle time.")
    if profile.has_budget or profile.costs.floors_s.any():
        print("Floors and the wear budget bind all but the baseline and the optimum.")
    if profile.has_budget:
        print(f"Under a wear budget these are figures of one run, with --seed {seed}.")


def _print_rhythms(rhythms: list[dict[str, float]], policy: str) -> None:
    if rhythms:
        print("", printable(f"Something runs on a timer. Under {policy}, it costs:"), sep="\n")
    for number, rhythm in enumerate(rhythms):
        when = f"every {show_interval(rhythm['every_s'])} ({rhythm['count']:,} times)"
        saving = show_power(rhythm["joules_per_day"] / DAY_S)
        print(f"  {when:<30}{saving}{' once the above is gone' if number else ''}")


def _print_verdict(replay: Replay, baseline: str, days: float, profile: Profile) -> None:
    assert replay.baseline is not None
    name, score = next(iter(replay.policies.items()))
    ours, theirs = (Rates.of(each, profile, days) for each in (score, replay.baseline))
    print("", *map(printable, verdict(name, ours, baseline, theirs, profile)), sep="\n")
    if ours.watts > theirs.watts:
        for reason in GUARDS.keys() & score.excess_joules.keys():
            print(f"{GUARDS[reason]} outranks the promise, and costs energy here.")
