"""A summary answers an owner's questions for all devices that are alike."""

import math
import time
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

from governor.core.units import DAY_S, KWH_JOULES, YEAR_S, parse_duration, show_kwh
from governor.export.snapshot import Snapshot
from governor.history.tally import Tally
from governor.system.clock import local_time

ENOUGH_S = DAY_S
"""Less would be a verdict on the evening, or on the night."""
SETTLING_S = 60.0
"""A device that is this new may not have had its first look."""
SAME_KWH_A_YEAR = 0.05
TITLES = {
    ("control", "host"): "The whole machine",
    ("control", "disk"): "Disks",
    ("observe", "host"): "The whole machine, which is only observed",
    ("observe", "disk"): "Disks that are only observed",
    ("control", "other"): "Other devices",
    ("observe", "other"): "Other devices that are only observed",
    ("simulated", "host"): "A simulated machine",
    ("simulated", "disk"): "Simulated disks",
}
TYPICAL = " These figures are a typical tower's, until you set idle_watts and suspended_watts."


class DeviceTotal(NamedTuple):
    """A summary needs this much of a device."""

    name: str
    account: str
    sort: str
    """This is `host`, `disk` or `other`."""
    has_typical_watts: bool
    is_seen: bool
    baseline: str
    since_s: float
    now_s: float
    total: Tally
    most_a_day: float
    """This is its wear budget, unless some day has had more."""

    @classmethod
    def of(cls, s: Snapshot) -> Self:
        limit = s.profile.states[-1].max_entries_per_day or math.inf
        is_kept = all(day.spin_ups <= limit for day in s.days.by_day.values())
        return cls(
            s.name,
            s.account,
            "host" if s.host else "disk" if s.is_disk else "other",
            s.host is not None and s.host.has_typical_watts,
            s.activity != "unknown",
            s.baseline,
            s.days.since_s,
            s.wall_s,
            s.days.total,
            limit if is_kept else math.inf,
        )

    @property
    def wear_days(self) -> float:
        """A day that has only begun counts for more if it has had more of its budget."""
        days = max(self.total.passed_s, self.total.watched_s) / DAY_S
        return max(days, self.total.spin_ups / self.most_a_day)


def summaries(
    devices: Iterable[DeviceTotal], price: float | None, currency: str
) -> list[dict[str, Any]]:
    """What would have been saved is never added to what was. Those with a verdict come first."""
    alike: dict[tuple[str, str], list[DeviceTotal]] = {key: [] for key in TITLES}
    for device in devices:
        alike[device.account, device.sort].append(device)
    found = [summary(each, price, currency) for each in alike.values() if each]
    return sorted(found, key=lambda each: each["figures"] is None)


def summary(devices: Sequence[DeviceTotal], price: float | None, currency: str) -> dict[str, Any]:
    first, known = devices[0], [each for each in devices if each.total.watched_s >= ENOUGH_S]
    baselines = {each.baseline.partition(":")[0] for each in devices} - {"never"}
    baseline = "your timeout" if baselines == {"timeout"} else "your baseline"
    answer: dict[str, Any] = {
        "title": TITLES[first.account, first.sort],
        "account": first.account,
        "devices": [each.name for each in devices],
        "baseline": baseline if baselines else "never sleeping",
        "timeout_s": _timeout_s({each.baseline for each in devices}),
        "wear": "spin-ups" if first.sort == "disk" else "wakes",
        "figures": _figures(known) if known else None,
    }
    if known:
        since = _date(min(each.since_s for each in known), first.now_s)
        answer["verdict"] = f"Since {since}{_verdict(answer, len(known), price, currency)}"
        answer["verdict"] += TYPICAL * first.has_typical_watts
    elif not (seen := [e for e in devices if e.is_seen or e.now_s - e.since_s < SETTLING_S]):
        answer["verdict"] = "No verdict yet: nothing here can be seen just now."
    else:
        at_s = min(each.now_s + ENOUGH_S - each.total.watched_s for each in seen)
        time_of_day = time.strftime("%H:%M", local_time(at_s))
        answer["verdict"] = (
            "Too early to tell: a verdict takes a day of watching. "
            f"Come back on {_date(at_s, first.now_s)} after {time_of_day}."
        )
    return answer


def _timeout_s(baselines: set[str]) -> float | None:
    """Return the timeout, if all have the same and it ever stops them."""
    name, _, times = baselines.pop().partition(":")
    if name != "timeout" or baselines:
        return None
    return timeout_s if (timeout_s := parse_duration(times.rpartition(",")[2])) < math.inf else None


def _figures(known: Sequence[DeviceTotal]) -> dict[str, Any]:
    """Each device counts alike, however long it has been there."""
    totals = [each.total.without_asked() for each in known]
    rates = [Tally(*(x / max(each.passed_s, each.watched_s) for x in each)) for each in totals]
    mean = Tally(*(sum(column) / len(known) for column in zip(*rates, strict=True)))
    most, worn = max((each.total.spin_ups / each.wear_days, each.name) for each in known)

    def a_day(figure: str) -> float:
        pairs = zip(totals, known, strict=True)
        return float(sum(getattr(t, figure) / each.wear_days for t, each in pairs) / len(known))

    return {
        "asleep_share": sum(each.asleep_s / each.watched_s for each in rates) / len(known),
        "spin_ups_a_day": a_day("spin_ups"),
        "baseline_spin_ups_a_day": a_day("baseline_spin_ups"),
        "asked_spin_ups_a_day": a_day("asked_spin_ups"),
        "most_spin_ups": {"name": worn, "a_day": most},
        "saved_joules_a_year": len(known) * (mean.baseline_joules - mean.joules) * YEAR_S,
    }


def _verdict(answer: dict[str, Any], count: int, price: float | None, currency: str) -> str:
    figures, would = answer["figures"], ", had governor been in control"
    ours, theirs = (_count(figures[f"{each}spin_ups_a_day"]) for each in ("", "baseline_"))
    wear = answer["wear"].removesuffix("s" * (ours == "1"))
    saved = figures["saved_joules_a_year"]
    energy = (
        f"about {show_kwh(abs(saved), price, currency)} a year {'less' if saved > 0 else 'more'}"
    )
    asked = _count(figures["asked_spin_ups_a_day"])
    apart = f", and {asked} that you asked for" if asked != "0" else ""
    return (
        f"{would * (answer['account'] == 'observe')}: asleep {figures['asleep_share']:.0%} of the "
        f"time; {ours} {wear} a day{' each' * (count > 1)}, where {answer['baseline']} makes "
        f"{theirs}{apart}; "
        f"{energy if abs(saved) >= SAME_KWH_A_YEAR * KWH_JOULES else 'the same energy'}."
    )


def _count(a_day: float) -> str:
    return f"{round(a_day, 1 if a_day < 9.95 else None):,g}"


def _date(at_s: float, now_s: float) -> str:
    then = local_time(at_s)
    is_long_ago = now_s - at_s > 0.9 * YEAR_S
    return f"{then.tm_mday} {time.strftime('%B %Y' if is_long_ago else '%B', then)}"
