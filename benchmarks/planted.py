"""Timers are planted in made-up human use, to count what `why` misses and invents, and how soon.

Each history is sorted into sources twice: with names, as tracing gives them, and with none.
"""

from collections import Counter
from functools import partial
from multiprocessing import Pool

import numpy as np

from benchmarks import print_table
from benchmarks.seen import Touches, flushes_s, seen
from governor.core.units import DAY_S, HOUR_S
from governor.why.sources import find_sources

USUAL_S = (5, 10, 30, 60, 120, 300, 600, 900, 1_800, 3_600, 7_200, 14_400, 43_200, 86_400)
SPAN_S = 7 * DAY_S
SEEDS = range(10_000, 10_400)
"""The finder was tuned on seeds below 1,000."""
MOST_TICKS = 40
NAMES = {True: "with names", False: "with none"}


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


def people(rng):
    return Touches(human_use(rng), "smbd (smbd.service)")


def intervals_s(touches, until_s=SPAN_S, *, is_named):
    """Return those of the timers that are found, each with whether it is taken to have stopped."""
    sources = find_sources(seen(touches, until_s, is_named=is_named))
    return [(source.every_s, source.has_stopped) for source in sources if source.every_s]


def is_near(found_s, every_s):
    return abs(found_s / every_s - 1) < 0.03


def trial(seed, is_named=False):
    """Return the intervals that were planted in a week, and those that were found."""
    rng = np.random.default_rng(seed)
    pool_s = [*USUAL_S, *np.exp(rng.uniform(np.log(10), np.log(DAY_S), 6)).tolist()]
    planted_s = []
    for every_s in rng.choice(pool_s, seed % 4, replace=False).tolist():
        if all(abs(every_s / other_s - 1) > 0.15 for other_s in planted_s):
            planted_s.append(every_s)
    touches = [people(rng), *(Touches(timer(rng, each), f"job {each}") for each in planted_s)]
    return planted_s, [every_s for every_s, _ in intervals_s(touches, is_named=is_named)]


def rates(seeds, is_named=False, mapped=map):
    """By the kind of timer: how many were planted and missed; and the false alarms."""
    counts = Counter()
    for planted_s, found_s in mapped(partial(trial, is_named=is_named), seeds):
        for every_s in planted_s:
            kind = "alone" if every_s == min(planted_s) else "behind a shorter one"
            counts[kind] += 1
            counts[f"{kind}, missed"] += not any(is_near(each, every_s) for each in found_s)
        kind = "with timers" if planted_s else "without"
        counts[kind] += 1
        is_false = (not any(is_near(each, s) for s in planted_s) for each in found_s)
        counts[f"{kind}, false"] += any(is_false)
    return counts


def start_and_stop(seed, is_named):
    """Return after how many ticks a timer is found that starts late in the week, and is cleared."""
    rng = np.random.default_rng(seed)
    every_s = rng.choice([10, 30, 60, 300, 900, 1_800, np.exp(rng.uniform(np.log(10), 7.5))])
    old = [Touches(timer(rng, 3_700), "an old job")] if seed % 2 else []
    background, first_s = [people(rng), *old], rng.uniform(4, 5) * DAY_S
    ticks_s = timer(rng, every_s)
    ticks_s = ticks_s[(first_s < ticks_s) & (ticks_s < first_s + MOST_TICKS * every_s)]
    touches = [*background, Touches(ticks_s, "a new job")]

    def ticks_until(since_s, is_blamed):
        for ticks in range(1, MOST_TICKS):
            found = intervals_s(touches, since_s + (ticks + 0.2) * every_s, is_named=is_named)
            if any(is_near(s, every_s) and not is_gone for s, is_gone in found) == is_blamed:
                return ticks
        return MOST_TICKS

    to_find = ticks_until(ticks_s[0] - every_s, True)
    return to_find, ticks_until(ticks_s[-1], False) if to_find < MOST_TICKS else None


def writer(seed, filesystem, is_named):
    """Return whether a writer's interval is found in a day, and whether any other is."""
    rng = np.random.default_rng(seed)
    every_s = rng.choice([45, 60, 120, 300, 900, np.exp(rng.uniform(np.log(40), 7.5))])
    ticks_s = timer(rng, every_s)
    ticks_s = ticks_s[ticks_s < DAY_S]
    touches = [people(rng), Touches(flushes_s(ticks_s, filesystem), "a job", ticks_s)]
    found_s = [each_s for each_s, _ in intervals_s(touches, DAY_S, is_named=is_named)]
    is_right = [is_near(each_s, every_s) for each_s in found_s]
    return any(is_right), not all(is_right)


def weeks_table(pool):
    counts = [rates(SEEDS, is_named, pool.map) for is_named in NAMES]
    rows = [
        [
            what,
            counts[0][kind],
            *(f"{each[f'{kind}, {fault}'] / each[kind]:.1%}" for each in counts),
        ]
        for what, kind, fault in (
            ("missed, of timers alone or the shortest", "alone", "missed"),
            ("missed, of timers behind a shorter one", "behind a shorter one", "missed"),
            ("with a false alarm, of weeks with no timer", "without", "false"),
            ("with a false alarm, of weeks with timers", "with timers", "false"),
        )
    ]
    print_table("A week", ["", "count", *NAMES.values()], rows)


def soon_table(pool):
    rows = []
    for is_named, names in NAMES.items():
        results = pool.map(partial(start_and_stop, is_named=is_named), SEEDS[:100])
        to_find, to_clear = zip(*results, strict=True)
        for what, ticks, most in (("find", to_find, 20), ("clear", to_clear, 10)):
            ticks = np.array([each for each in ticks if each])
            within = f"{np.mean(ticks <= most):.0%} within {most}"
            rows.append([f"to {what}, {names}", f"{np.median(ticks):g}", ticks.max(), within])
    print_table("Ticks, for a timer that starts and stops", ["", "median", "most", "share"], rows)


def writers_table(pool):
    rows = []
    for filesystem in ("ext4", "XFS", "btrfs"):
        cells = []
        for is_named in NAMES:
            results = pool.map(
                partial(writer, filesystem=filesystem, is_named=is_named), SEEDS[:100]
            )
            cells += [f"{share:.0%}" for share in np.mean(results, axis=0)]
        rows.append([filesystem, *cells])
    header = [f"{what}, {names}" for names in NAMES.values() for what in ("found", "false")]
    print_table("A writer behind the kernel's flushes", ["", *header], rows)


if __name__ == "__main__":
    with Pool() as workers:
        for table in (weeks_table, soon_table, writers_table):
            table(workers)
