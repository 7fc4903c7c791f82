"""The sentences of `governor why` that the page shows too. Each is made from a report's JSON."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from governor.core.units import (
    DAY_S,
    HOUR_S,
    YEAR_S,
    show_duration,
    show_interval,
    show_kwh,
    show_power,
    show_roughly,
)

WORTH_TELLING_WATTS = 0.005
HEADINGS = {
    "culprit": "To stop, in this order",
    "use": "Other use, which may be people's own",
    "bystander": "Seen, but not blamed",
}
ACCESSES = {
    "read": "reads",
    "write": "writes",
    "read and write": "reads and writes",
    "command": "commands",
    "wake": "wakes",
    "network": "traffic",
    "cpu": "CPU work",
    "job": "job",
}


def role(source: dict[str, Any]) -> str:
    """An older daemon, asked with `--url`, gives none."""
    return str(source.get("role", "culprit" if source["is_avoidable"] else "use"))


def when(source: dict[str, Any]) -> str:
    if source["every_s"]:
        return f"every {show_interval(source['every_s'])}"
    if source["busy_s"] > HOUR_S:
        return f"busy {show_duration(source['busy_s'])}"
    return "once" if source["count"] == 1 else f"{source['count']:,} times"


def access(source: dict[str, Any]) -> str:
    return ACCESSES.get(source["access"], "requests")


def who(source: dict[str, Any]) -> str:
    if source["who"]:
        return str(source["who"] if source["is_sure"] else f"probably {source['who']}")
    return f"unknown, on {source['volume']}" if source["volume"] else "unknown"


def cost(
    source: dict[str, Any], sources: Sequence[dict[str, Any]], price: float | None, currency: str
) -> str:
    """`sources` are all of the device's, in the order in which to remove them."""
    if unpriced := source.get("unpriced"):
        return str(unpriced)
    watts, before = source["joules_per_day"] / DAY_S, sources[: source["order"] - 1]
    if watts < WORTH_TELLING_WATTS:
        later = sources[source["order"] :]
        is_masked = source["every_s"] and any(each["joules_per_day"] for each in later)
        return "nothing while those below go on" if is_masked else "next to nothing"
    is_behind = any(not each.get("unpriced") for each in before)
    return show_power(watts, price, currency) + " once the above is gone" * is_behind


def counted_over(report: dict[str, Any]) -> str | None:
    if all(source["every_s"] for source in report["sources"]):
        return None
    watched = show_roughly(max(report["watched_s"], 1))
    return f"Counts and busy times are of the last {watched} in which it was watched."


def arrivals(report: dict[str, Any], price: float | None, currency: str) -> Iterator[str]:
    """Say what the host's sleep costs the people who use it."""
    if not (found := report.get("arrivals")):
        return
    if found["a_day"] is None:
        yield "After a day this also says how often somebody finds the machine asleep."
        return
    has = "has found" if report["mode"] == "control" else "would have found"
    yield f"The cost: somebody {has} it asleep {found['a_day']:.1f} times a day."
    if (hours := found["suggestion"]) and not hours["is_in_force"]:
        saved, most = (
            show_kwh(hours[key] * YEAR_S / DAY_S, price, currency)
            for key in ("saved_joules_per_day", "saved_joules_per_day_without")
        )
        yield (
            f"{'Once the above are stopped, with' if found['is_without_culprits'] else 'With'} "
            f"`keep_awake = {json.dumps(hours['keep_awake'])}` that would be {hours['a_day']:.1f} "
            f"times, against {hours['a_day_without']:.1f} with no such hours. It would still save "
            f"{saved} a year, of {most}."
        )


def for_the_page(report: dict[str, Any], price: float | None, currency: str) -> dict[str, Any]:
    """Its `sources` are in the order in which to remove them."""
    sources = sorted(report["sources"], key=lambda source: source["order"])
    worded = [
        {
            "heading": HEADINGS[role(source)],
            "who": who(source) if source["who"] else _unnamed(source),
            "habit": _habit(source),
            "cost": cost(source, sources, price, currency),
            "cost_alone": _cost_alone(source, price, currency),
        }
        for source in sources
    ]
    notes = [*arrivals(report, price, currency)]
    return {"sources": worded, "counted_over": counted_over(report), "arrivals": notes}


def _unnamed(source: dict[str, Any]) -> str:
    return "An unnamed timer" if source["every_s"] else "Unnamed programs"


def _habit(source: dict[str, Any]) -> str:
    where = f" on {source['volume']}" if source["volume"] else ""
    return f"{access(source)}{where}{' ' if source['every_s'] else ', '}{when(source)}"


def _cost_alone(source: dict[str, Any], price: float | None, currency: str) -> str:
    """This is for a source that is shown without those that come before it."""
    power = show_power(source["joules_per_day"] / DAY_S, price, currency)
    return f"That costs {power}{', along with others' if source['order'] > 1 else ''}."
