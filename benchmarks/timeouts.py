"""`auto:T` against the timeout as hd-idle runs it: `python -m benchmarks.timeouts DATA`."""

import sys
from pathlib import Path

from benchmarks import print_table
from benchmarks.recordings import AGAINST_TIMEOUT, against_timeout, geometric_mean, read
from governor import load_profile
from governor.replay.verdict import Rates


def above_standby(data):
    profile, timeouts_s = load_profile(data / "profiles/disk-floor.toml"), (600, 1_800)
    rows, ratios = [], {timeout_s: [] for timeout_s in timeouts_s}
    for name in AGAINST_TIMEOUT:
        rows.append([name])
        for timeout_s in timeouts_s:
            ours, theirs = against_timeout(data, name, profile, timeout_s)
            ratios[timeout_s].append(ours.joules / theirs.joules)
            counts = " / ".join(f"{score.entries['standby']:,.0f}" for score in (ours, theirs))
            rows[-1] += [f"{ratios[timeout_s][-1]:.2f}", counts]
    rows.append(["geometric mean", *(c for r in ratios.values() for c in (geometric_mean(r), ""))])
    header = ["trace", "energy at 600 s", "spin-ups", "energy at 1800 s", "spin-ups"]
    print_table("Energy above standby's over the timeout's; spin-ups of both", header, rows)


def as_shipped(data):
    rows, means = [[name] for name in AGAINST_TIMEOUT], []
    for profile_name in ("hdd-3.5", "hdd-3.5-epc"):
        profile = load_profile(profile_name)
        for timeout_s in (600, 1_800):
            ratios, above, spin_ups = [], [], [0, 0]
            for row in rows:
                trace = read(data / f"traces/{row[0]}.csv")
                scores = against_timeout(data, row[0], profile, timeout_s)
                ours, theirs = (Rates.of(score, profile, trace.span_days()) for score in scores)
                standby_joules = profile.states[-1].watts * trace.idle_s.sum()
                ratios.append(ours.watts / theirs.watts)
                above.append(
                    (scores[0].joules - standby_joules) / (scores[1].joules - standby_joules)
                )
                spin_ups = [spin_ups[0] + ours.spin_ups_a_day, spin_ups[1] + theirs.spin_ups_a_day]
                if timeout_s == 600:
                    row.append(f"{ours.watts:.2f} / {theirs.watts:.2f}")
                    row.append(f"{ours.spin_ups_a_day:.1f} / {theirs.spin_ups_a_day:.1f}")
            a_day = " / ".join(f"{total / len(rows):.1f}" for total in spin_ups)
            means.append([profile_name, timeout_s, *map(geometric_mean, (ratios, above)), a_day])
    header = ["trace", "hdd-3.5, watts", "spin-ups a day", "hdd-3.5-epc, watts", "spin-ups a day"]
    print_table("auto:600 / timeout:600, with the built-in profiles", header, rows)
    header = ["profile", "T", "energy", "energy above standby's", "mean spin-ups a day"]
    print_table("Geometric means of auto:T over timeout:T", header, means)


if __name__ == "__main__":
    above_standby(Path(sys.argv[1]))
    as_shipped(Path(sys.argv[1]))
