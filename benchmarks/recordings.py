"""The third-party recordings that policies are judged on. They are not part of the project."""

import csv
from functools import cache
from pathlib import Path

import numpy as np

from governor import Profile, Score, Trace, compare, load_profile, read_trace

WEEK_LONG = ["disk_hplajw_0", "disk_hplajw_1", "disk_msr_wdev_1", "disk_msr_web_3"]
REAL_TRACES = [
    *WEEK_LONG,
    *("disk_cloudphysics_vm", "flash_nexus5_idle", "gpu_alibaba_genai_all"),
    *("web_smallsite_2004", "appliance_tracebase_monitor"),
]
AGAINST_TIMEOUT = [
    *WEEK_LONG,
    *("appliance_tracebase_monitor", "gpu_alibaba_genai_all", "web_smallsite_2004", "server_git"),
    *("home_kasteren_a", "home_mit", "media_music_a", "media_music_tracks"),
    *("media_video_a", "media_video_c"),
]

read = cache(read_trace)


def real_trace(data: Path, name: str) -> tuple[Trace, Profile]:
    profile = "disk" if name.startswith(("disk", "flash")) else "server"
    return read(data / f"traces/{name}.csv"), load_profile(data / f"profiles/{profile}.toml")


def against_timeout(data: Path, name: str, profile: Profile, timeout_s: int) -> tuple[Score, Score]:
    """The scores of `auto:T` and of the timeout with no guard."""
    trace, policy = read(data / f"traces/{name}.csv"), f"auto:{timeout_s}"
    replay = compare(trace, profile, [policy], baseline=f"timeout:{timeout_s}")
    return replay.policies[policy], replay.baseline


def published_rows(data: Path) -> list[dict[str, str]]:
    """The authors' results, with the policies under governor's names."""
    rows = list(csv.DictReader((data / "expected/ratios.csv").read_text().splitlines()))
    for row in rows:
        name, ablated, _ = row["policy"].replace("combined ", "combined:").partition(" not prudent")
        row["policy"] = f"not-prudent:{name}" if ablated else name
    return rows


def references(row: dict[str, str]) -> list[float]:
    """What a correct program should give. The other four-state figures come from other maths."""
    is_sound = row["profile"] == "ski" or row["policy"] == "follow"
    return [float(text) for text in (row["published"] * is_sound, row["by_formula"]) if text]


def ratio_at(data: Path, row: dict[str, str], policy: str, seeds: int) -> float:
    trace, profile = read(data / f"paper/{row['trace']}.txt"), load_profile(row["profile"])
    is_noisy = row["predictor"].startswith("noisy") and row["predictor"] != "noisy:0"
    replays = (
        compare(trace, profile, [policy], predictor=row["predictor"], seed=seed)
        for seed in range(seeds if is_noisy else 1)
    )
    return float(np.mean([replay.policies[policy].ratio for replay in replays]))


def offline_joules(trace: Trace, profile: Profile) -> float:
    """Two states: sleep at once in the best periods, as many as the whole span's budget allows."""
    costs, limit = profile.costs, profile.states[1].max_entries_per_day
    gains = np.sort(np.maximum(costs.step_watts[0] * trace.idle_s - costs.step_joules[0], 0))
    allowed = int(limit * np.ceil(trace.span_days()))
    return float(costs.watts[0] * trace.idle_s.sum() - gains[-allowed:].sum())


def geometric_mean(ratios) -> float:
    return float(np.exp(np.log(list(ratios)).mean()))
