"""The page sets the verdict out as the answers to three of an owner's questions."""

from collections.abc import Iterator
from typing import NamedTuple

from governor.core.text import capital
from governor.core.units import show_count, show_counted, show_money
from governor.export.alike import Alike, Figures
from governor.export.service_view import Overview
from governor.export.words import verdict
from governor.export.words.baselines import NEVER, baseline_name, baselines_in_full
from governor.export.words.verdict import Sentence

ONE = {"disk": "the disk", "host": "the machine", "other": "the device"}


class Answer(NamedTuple):
    question: str
    headline: str
    notes: list[Sentence]


def answers(alike: Alike, overview: Overview) -> list[Answer]:
    return [_sleeping(alike), _better(alike, overview), _wearing(alike)]


def _sleeping(alike: Alike) -> Answer:
    devices, would = alike.devices, alike.is_observed
    notes: list[Sentence] = []
    if len(devices) == 1:
        question, now = "Would it sleep?" if would else "Is it sleeping?", devices[0].now
    else:
        question = "Would they sleep?" if would else "Are they sleeping?"
        asleep = sum(each.is_asleep for each in devices)
        are = "would be" if would else "is" if asleep == 1 else "are"
        now = f"{asleep} of {len(devices)} {are} asleep"
        if restless := verdict.never_resting(devices):
            notes.append([restless])
    if not (figures := alike.figures):
        return Answer(question, capital(now), [["Just now."], *notes])
    share = f"{figures.asleep_share:.0%} of the time"
    return Answer(question, share, [[f"Just now: {now}."], *notes])


def _better(alike: Alike, overview: Overview) -> Answer:
    baseline = baseline_name(alike.baselines)
    question = f"{'Would this be' if alike.is_observed else 'Is this'} better than {baseline}?"
    against = [] if baseline == NEVER else [f"Against {baselines_in_full(alike.baselines)}."]
    if not (figures := alike.figures):
        return Answer(question, "Too early to tell", [[n] for n in ("That takes a day.", *against)])
    outcome = verdict.yes_or_no(figures)
    energy = verdict.energy_a_year(figures).removeprefix("about ")
    headline = outcome if energy == "the same energy" else f"{outcome}: {energy}"
    notes = [_estimate(alike, figures, overview), *against]
    if why_not := verdict.why_not(alike, figures):
        notes.append(why_not)
    return Answer(question, headline + verdict.wear_clause(alike, figures), [[n] for n in notes])


def _estimate(alike: Alike, figures: Figures, overview: Overview) -> str:
    saved = figures.saved_joules_a_year
    money = show_money(abs(saved), overview.price_per_kwh, overview.currency)
    if not money or abs(saved) < verdict.SAME_JOULES_A_YEAR:
        return "That is an estimate."
    verb = "save" if saved > 0 else "cost"
    does = f"would {verb}" if alike.is_observed else f"{verb}s"
    return f"That is an estimate, and {does} {money} a year."


def _wearing(alike: Alike) -> Answer:
    devices, would = alike.devices, alike.is_observed
    them = ONE[alike.sort] if len(devices) == 1 else "them"
    question = f"Would it wear {them}?" if would else f"Is it wearing {them}?"
    if figures := alike.figures:
        return Answer(question, verdict.wear_a_day(alike, figures), [*_wear_notes(alike, figures)])
    today = f"{show_counted(sum(each.spin_ups_today for each in devices), alike.wear)} today"
    notes: list[Sentence] = [["Between them."]] if len(devices) > 1 else []
    return Answer(question, f"Would be {today}" if would else today, notes)


def _wear_notes(alike: Alike, figures: Figures) -> Iterator[Sentence]:
    if theirs := verdict.their_wear(alike, figures):
        yield [f"{capital(theirs)}."]
    if (asked := show_count(figures.asked_spin_ups_a_day)) != "0":
        yield [f"Apart from those, you asked for {asked} a day."]
    worn = alike.most_worn
    if len(alike.judged) > 1:
        has = "would have" if alike.is_observed else "has"
        limit = "" if worn.budget is None else f", of {show_count(worn.budget)} allowed"
        yield [{"device": worn.name}, f" {has} the most: {show_count(worn.spin_ups_a_day)}{limit}."]
    elif worn.budget is not None:
        yield [f"At most {show_count(worn.budget)} are allowed."]
