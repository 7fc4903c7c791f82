"""What one cell says of a device: a word for its state, or a reading with its unit."""

import re

from governor.traces.decimals import as_number

BUSY, IDLE, UNKNOWN = range(3)
_WORDS = {
    BUSY: "on busy playing buffering printing active running detected up true yes",
    IDLE: "off idle paused standby inactive stopped clear down false no",
    UNKNOWN: "unavailable offline unknown none null nan error",
}
KINDS = {"": UNKNOWN} | {word: kind for kind, words in _WORDS.items() for word in words.split()}
AT_REST = {"idle", "standby", "asleep", "sleeping"}
OFF = {"off", "aus"}
OPPOSITES = {"1": "0", "true": "false", "on": "off", "yes": "no"}
"""A gauge is set or clear. What it means to be set is for its header to say."""
GAUGE_WORDS = {*OPPOSITES, *OPPOSITES.values()}
_LONG_BIT = re.compile(r"[01]([.,]0+)?(e[-+]?0+)?")

_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_FACTORS = {"mw": 1e-3, "w": 1, "kw": 1e3, "%": 1, "io/s": 1} | {
    f"{prefix}b/s": factor for prefix, factor in _PREFIXES.items()
}
_WITH_UNIT = re.compile(rf"(?P<number>.*?) ?(?P<unit>{'|'.join(_FACTORS)})")


def word_in(cell: str) -> str:
    return cell.strip().lower().removeprefix("turned ").removeprefix("switched ")


def switch_in(cell: str) -> str:
    """Return the cell's word, with the 1.0 and 0.0 that pandas and Grafana write as 1 and 0."""
    word = word_in(cell)
    return word[0] if _LONG_BIT.fullmatch(word) else word


def number_in(cell: str) -> str | None:
    word = word_in(cell)
    number = found["number"] if (found := _WITH_UNIT.fullmatch(word)) else word
    return None if as_number(number) is None else number


def has_unit(cell: str) -> bool:
    return bool(_WITH_UNIT.fullmatch(word_in(cell)) and number_in(cell))


def is_in_watts(cell: str) -> bool:
    return has_unit(cell) and word_in(cell).endswith("w")


def unit_factor(cell: str) -> float:
    """To watts or bytes a second, since Grafana gives each cell the prefix that suits it."""
    found = _WITH_UNIT.fullmatch(word_in(cell))
    return _FACTORS[found["unit"]] if found else 1
