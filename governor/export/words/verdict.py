"""The verdict on devices that are alike says yes, no or about the same, and what it covers."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

from governor.core.text import with_and
from governor.core.units import KWH_JOULES, show_count, show_counted, show_kwh
from governor.export.alike import ENOUGH_S, Alike, DeviceTotal, Figures
from governor.export.service_view import Overview
from governor.export.words.baselines import NEVER, baseline_name
from governor.export.words.times import show_date, show_time

SAME_JOULES_A_YEAR, SAME_SHARE = 0.05 * KWH_JOULES, 0.02
"""An estimate cannot tell less than the first apart, nor less than this share of the baseline's."""
SAME_SPIN_UPS_A_DAY, SAME_SPIN_UP_SHARE = 1.0, 0.2
SETTLING_S = 60.0
"""A device that is this new may not have had its first look."""
MOST_NAMED = 4
NOUNS = {"disk": "disks", "host": "machines", "other": "devices"}
TYPICAL = "These figures are a typical tower's, until you set idle_watts and suspended_watts."

Sentence: TypeAlias = list[str | dict[str, str]]
"""A device's name is a part of its own, so that the page can link it and keep its direction."""


def verdict(alike: Alike, overview: Overview) -> str:
    """Return the whole of it as one paragraph."""
    if not (figures := alike.figures):
        return lead(alike, overview)
    asleep = f"{'Would be asleep' if alike.is_observed else 'Asleep'} {figures.asleep_share:.0%}"
    wear = wear_a_day(alike, figures)
    if theirs := their_wear(alike, figures):
        wear += f", where {theirs}"
    if (asked := show_count(figures.asked_spin_ups_a_day)) != "0":
        wear += f", and {asked} that you asked for"
    covered = "".join(part if isinstance(part, str) else part["device"] for part in covers(alike))
    parts = (lead(alike, overview), why_not(alike, figures), f"{asleep} of the time; {wear}.")
    return " ".join(filter(None, (*parts, covered)))


def lead(alike: Alike, overview: Overview) -> str:
    if not (figures := alike.figures):
        return _too_early(alike.devices)
    be, not_be = ("would be", "would not be") if alike.is_observed else ("is", "is not")
    opening = {
        "Yes": f"Yes, this {be} better than",
        "No": f"No, this {not_be} better than",
        "About the same": "About the same as",
    }[yes_or_no(figures)]
    energy = energy_a_year(figures, overview.price_per_kwh, overview.currency)
    if yes_or_no(figures) == "About the same":
        energy = f"it {'would use' if alike.is_observed else 'uses'} {energy}"
    return f"{opening} {baseline_name(alike.baselines)}: {energy}{wear_clause(alike, figures)}."


def covers(alike: Alike) -> Sentence:
    """Say which devices and dates the figures are of, and which are left out."""
    devices, judged, noun = alike.devices, alike.judged, NOUNS[alike.sort]
    if not judged:
        return []
    starts_s = [each.since_s for each in judged]
    first, last = (show_date(at_s, judged[0].now_s) for at_s in (min(starts_s), max(starts_s)))
    since = f"since {first}" if first == last else f"since {first}, some only since {last}"
    if len(devices) == 1:
        typical = f" {TYPICAL}" if devices[0].has_typical_watts else ""
        return [f"That covers the time {since}.{typical}"]
    if not (young := [each for each in devices if not each.is_judged]):
        every = "both" if len(judged) == 2 else f"all {len(judged)}"
        return [f"That covers {every} {noun} {since}."]
    restless = never_resting(young)
    return [
        f"That covers {len(judged)} of the {len(devices)} {noun} {since}. ",
        "Left out, with less than a day of watching: ",
        *_names(young),
        f". {restless}" if restless else ".",
    ]


# The answers on the page are made of the same parts.


def yes_or_no(figures: Figures) -> Literal["Yes", "No", "About the same"]:
    saved = figures.saved_joules_a_year
    if abs(saved) < max(SAME_JOULES_A_YEAR, SAME_SHARE * figures.baseline_joules_a_year):
        return "About the same"
    return "Yes" if saved > 0 else "No"


def why_not(alike: Alike, figures: Figures) -> str | None:
    """Only a promise keeps account of what each guard has cost."""
    if yes_or_no(figures) != "No":
        return None
    if causes := list(dict.fromkeys(why for each in alike.judged for why in each.excess_by)):
        return f"That is because of {with_and(causes)}."
    if guards := list(dict.fromkeys(why for each in alike.judged for why in each.held_by)):
        were = "would have been" if alike.is_observed else "were"
        return f"Stops {were} put off by {with_and(guards)}."
    return None


def energy_a_year(figures: Figures, price: float | None = None, currency: str = "") -> str:
    if abs(saved := figures.saved_joules_a_year) < SAME_JOULES_A_YEAR:
        return "the same energy"
    return f"about {show_kwh(abs(saved), price, currency)} a year {'less' if saved > 0 else 'more'}"


def wear_clause(alike: Alike, figures: Figures) -> str:
    """Tell a clear difference in wear, since the energy alone would then mislead."""
    ours, theirs = figures.spin_ups_a_day, figures.baseline_spin_ups_a_day
    is_same = abs(ours - theirs) <= max(SAME_SPIN_UPS_A_DAY, SAME_SPIN_UP_SHARE * theirs)
    if is_same or baseline_name(alike.baselines) == NEVER:
        return ""
    agrees = yes_or_no(figures) == ("No" if ours > theirs else "Yes")
    return f", {'and' if agrees else 'but'} {'more' if ours > theirs else 'fewer'} {alike.wear}"


def wear_a_day(alike: Alike, figures: Figures) -> str:
    a_day = f"{show_counted(figures.spin_ups_a_day, alike.wear)} a day"
    return f"{a_day} each" if len(alike.judged) > 1 else a_day


def their_wear(alike: Alike, figures: Figures) -> str | None:
    """A suspend, or a drive's own timer, stops even a disk that is never told to sleep."""
    theirs, baseline = show_count(figures.baseline_spin_ups_a_day), baseline_name(alike.baselines)
    if baseline != NEVER:
        return f"{baseline} makes {theirs}"
    return None if theirs == "0" else f"{theirs} a day are not the policy's doing"


def never_resting(devices: Sequence[DeviceTotal]) -> str | None:
    if not (restless := [each for each in devices if each.never_rests]):
        return None
    verb = "never rests" if len(restless) == 1 else "never rest"
    verb = "would never rest" if restless[0].is_observed else verb
    return f"It {verb}." if len(devices) == 1 else f"{len(restless)} of them {verb}."


def _too_early(devices: Sequence[DeviceTotal]) -> str:
    if not (seen := [e for e in devices if e.is_seen or e.now_s - e.since_s < SETTLING_S]):
        return "No verdict yet: nothing here can be seen just now."
    at_s = min(each.now_s + ENOUGH_S - each.total.watched_s for each in seen)
    at = show_time(at_s, devices[0].now_s)
    return f"Too early to tell: a verdict takes a day of watching. Come back after {at}."


def _names(devices: Sequence[DeviceTotal]) -> Sentence:
    """Those that never rest come first, since the figures would look worse with them."""
    named = sorted(devices, key=lambda each: not each.never_rests)[:MOST_NAMED]
    parts: Sentence = []
    for each in named:
        if parts:
            parts.append(" and " if each is named[-1] and len(named) == len(devices) else ", ")
        parts.append({"device": each.name})
    return (
        [*parts, f" and {len(devices) - len(named)} more"] if len(devices) > len(named) else parts
    )
