"""Timers planted in made-up human use, to count what `find_rhythms` misses and invents."""

from collections import Counter

import numpy as np

from benchmarks import print_table
from governor.core.rhythms import find_rhythms
from governor.core.units import DAY_S, HOUR_S

USUAL_S = (5, 10, 30, 60, 120, 300, 600, 900, 1_800, 3_600, 7_200, 14_400, 43_200, 86_400)
SPAN_S = 7 * DAY_S


def human_use(rng):
    """Sessions by day, of quick accesses, songs or episodes; and stray accesses at any time."""
    times_s = [rng.uniform(0, SPAN_S, rng.integers(0, 300))]
    for _ in range(rng.integers(3, 60)):
        start_s = rng.integers(7) * DAY_S + rng.uniform(7, 23) * HOUR_S
        median_s, spread, count = [(8, 1.5, 150), (210, 0.25, 20), (1_400, 0.02, 4)][
            rng.integers(3)
        ]
        gaps_s = rng.lognormal(np.log(median_s), spread, rng.integers(1, 2 * count))
        times_s.append(start_s + gaps_s.cumsum())
    return np.concatenate(times_s)


def timer(rng, every_s):
    """By the clock or drifting, with jitter of up to 3% or 5 min, and up to a fifth missed."""
    count = int(SPAN_S / every_s) + 1
    jitter_s = rng.uniform(-1, 1, count) * min(every_s * rng.choice([0, 0.002, 0.01, 0.03]), 300)
    late_s = jitter_s.cumsum() / 2 if rng.random() < 0.3 else jitter_s
    times_s = (np.arange(count) + rng.random()) * every_s + late_s
    return times_s[rng.random(count) >= rng.choice([0, 0.05, 0.2])]


def trial(seed):
    """The intervals that were planted, and those that were found."""
    rng = np.random.default_rng(seed)
    pool_s = [*USUAL_S, *np.exp(rng.uniform(np.log(10), np.log(DAY_S), 6)).tolist()]
    planted_s = []
    for every_s in rng.choice(pool_s, seed % 4, replace=False).tolist():
        if all(abs(every_s / other_s - 1) > 0.15 for other_s in planted_s):
            planted_s.append(every_s)
    times_s = np.concatenate([human_use(rng), *(timer(rng, each) for each in planted_s)])
    polled_s = np.unique(np.ceil(times_s[times_s < SPAN_S] / 1.001)) * 1.001
    ends_s = polled_s[np.diff(polled_s, prepend=-9) > 1.5]  # a busy disk has no period to end
    ends_s = ends_s[-20_000:]  # as the daemon keeps them
    span_s = SPAN_S - ends_s[0] if len(ends_s) == 20_000 else SPAN_S
    return planted_s, [rhythm.every_s for rhythm in find_rhythms(ends_s, span_s)]


def rates(seeds):
    """By the kind of timer: how many were planted and missed; and the false alarms."""
    counts = Counter()
    for seed in seeds:
        planted_s, found_s = trial(seed)
        for every_s in planted_s:
            kind = "alone" if every_s == min(planted_s) else "behind a shorter one"
            counts[kind] += 1
            counts[f"{kind}, missed"] += not any(abs(each / every_s - 1) < 0.03 for each in found_s)
        kind = "with timers" if planted_s else "without"
        counts[kind] += 1
        is_false = (all(abs(each / s - 1) >= 0.03 for s in planted_s) for each in found_s)
        counts[f"{kind}, false"] += any(is_false)
    return counts


if __name__ == "__main__":
    counts = rates(range(1_000, 1_400))
    rows = [
        [what, counts[kind], f"{counts[f'{kind}, {fault}'] / counts[kind]:.1%} {fault}"]
        for what, kind, fault in (
            ("timers alone, or the shortest", "alone", "missed"),
            ("timers behind a shorter one", "behind a shorter one", "missed"),
            ("weeks with no timer", "without", "false"),
            ("weeks with timers", "with timers", "false"),
        )
    ]
    print_table("Misses, and weeks with a false alarm", ["", "count", "rate"], rows)
