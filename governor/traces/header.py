"""Every word that means something in a table's header is listed here, and nowhere else.

A column's name is its header cell in snake case, so `Start Time` and `startTime` are one name.
"""

import re
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from governor.core.units import DAY_S

_WHEN = r"(_?(time|date|datetime|timestamp|ts|utc|local|unix|epoch|iso|dt|zeit)|_at|_on)*"
_START = rf"(start(s|ed|ing)?|begin(s|n|ning)?|began|begun|launched){_WHEN}"
_END = rf"(end(s|ed|ing)?|finish(es|ed)?|stop(s|ped)?|completed?|completion|done|ende){_WHEN}"
_SPAN = r"((time|date|idle|sleep|asleep|standby|busy|active)_)?"
_DURATION = r"(duration|dur|elapsed|run_?time|wall_?time|took|dauer)(_time)?"
_DRIVE = (
    r"((hard|physical|logical|source|target|block)_?)?(drive|disk|disc|dev|device)"
    r"|hdd?|ssd|vol|volume|entity|sensor"
)


class Meaning(Enum):
    """Each meaning lists the patterns of its names, with spaces between and the likeliest first."""

    # When a row happened.
    TIME = (
        r"(\w+_)?(timestamp|time_stamp|datetime|date|ts|epoch|at)(_utc)? t when "
        r"((date|unix|event|request)_)?time(_utc)? (start|arrival)(_time)?"
    )
    LESSER_TIME = "start_utc arrival_utc last_changed msec"
    """In a plain reading these do not compete with TIME, since msec may be a duration."""
    OWN_TIME = "time timestamp ts msec realtime_timestamp last_changed"
    DAY = ".*(date|day).*"

    # How long it lasted.
    START = rf"{_START} {_SPAN}(from|since|von){_WHEN} \w+_{_START}"
    END = rf"{_END} {_SPAN}(to|until|till|bis){_WHEN} \w+_{_END}"
    OTHER_SPAN = "window range session lease retention offset sectors? blocks? bytes? lba"
    """Beside the row's own time, a start or an end with such a word is not the row's."""
    DURATION = rf"{_DURATION} \w+_{_DURATION} (time_)?(taken|spent) (running|execution|exec)_time"
    DURATION_IF_UNIT = r"(\w+_)?length (idle|sleep|standby)_time lasted"
    """Without a unit of time, these may be sizes or times of day."""
    DURATION_IF_START = r"(len|busy|active|total|sleep|standby|processing|job|backup)?(_time)?"
    """These need a unit, which may be the whole name, and a start. Else they may be counters."""
    IDLENESS = r"(\w+_)?(idle|inactive|a?sleep(ing)?|standby|sp[iu]n_?down|gap|pause)(_\w+)?"
    """A start, an end or a duration with such a name is that of a period, and not of a job."""
    PERIOD = r"(time_)?(idle|gap|pause)s?(_?(time|duration|period|length|for)s?)?"

    # Whose row it is.
    DEVICE = "device device_id disk disk_id cpu_id"
    """A table that holds several of these is refused without --device."""
    STATE_OWNER = f"{DEVICE} entity_id entity name sensor topic"
    """So is a table of states that holds several of these."""
    DRIVE = (
        rf"({_DRIVE})(_?(name|id|path|node|label|letter|number|num|no|nr))? "
        rf"(({_DRIVE})_)?(serial(_?(number|num|no|nr))?|sn|s_n|wwn) "
        r"mount(_?point)? partition pool bay festplatte laufwerk datenträger"
    )
    """Releases read several of these as one, so that earns a note and no refusal."""

    # What state it gives.
    STATE = r"(.*_)?(state|status|busy|occupancy)"
    POWER = (
        r"(.*_)?(a?power|watts?|consumption|leistung|verbrauch|puissance|potencia|potenza|vermogen)"
        r"(_.*)? (.*_)?w"
    )
    DETAIL = (
        r".*(duration|latency|elapsed|size|bytes|length|count|time|sectors?|offset|blocks?|code"
        r"|status|_[mun]?s) (.*_)?(lat|len|lba|[kmg]i?b|[pu]?id|n|no|inode|port) "
        r"(is_)?(rw|op|type|read|write|sync|cached?|hit|ok|success|error)"
    )
    """Under such a name a number or a flag describes an event, and is no reading."""
    REQUEST = r"size bytes latency(_\w+)? offset sector lba pid user_id rw op (is_)?write"
    """Beside such a column even a gauge describes an event."""

    # What 1 means in a gauge. These may stand anywhere in its name.
    ASLEEP = (
        "stand_?by asleep sleep(s|ing)? sp[iu]n(ning|ned)?_?down (?<!_hd_)idle idle$ idling "
        "inactive stopped parked suspended resting hibernat(ed|ing) low_power "
        "power(ed)?_?(down|off) (?<!_on_)off$"
    )
    """Neither hd-idle's name nor on_off, which lists both states, settles anything."""
    AWAKE = (
        "active activity busy spinning(?!_down) sp[iu]n_?up awake running working playing "
        "printing in_use occupancy power(ed)?_on is_on$"
    )
    NEGATION = "not non no isn_?t"
    SETTING = (
        "enabled? disabled? allowed blocked inhibit(ed)? prevent(ed)? timeout timer count total "
        "pct percent(age)? errors? failed wake(_?up)?s? woken? (standby|sleep|mode)_off"
    )
    """A gauge with such a word is about sleep, but does not say whether the device sleeps."""

    def __init__(self, patterns: str) -> None:
        self._patterns = [re.compile(pattern) for pattern in patterns.split()]
        self._anywhere = re.compile(rf"(?<![^_])({'|'.join(patterns.split())})(?![^_])")

    def fits(self, name: str) -> bool:
        return any(pattern.fullmatch(name) for pattern in self._patterns)

    def count_in(self, name: str) -> int:
        return len(self._anywhere.findall(f"_{name}"))

    def columns(self, names: Sequence[str]) -> list[int]:
        """Return the columns whose names mean this, the likeliest first."""
        found = (
            i for each in self._patterns for i, name in enumerate(names) if each.fullmatch(name)
        )
        return list(dict.fromkeys(found))

    def column(self, names: Sequence[str]) -> int | None:
        return next(iter(self.columns(names)), None)


class Unit(NamedTuple):
    name: str
    per_s: float


SECONDS, MINUTES = Unit("seconds", 1.0), Unit("minutes", 1 / 60)
HOURS, DAYS = Unit("hours", 1 / 3600), Unit("days", 1 / DAY_S)
_UNIT_WORDS = {  # those that may follow a number in a cell too, and those for headers alone
    Unit("nanoseconds", 1e9): ("ns nanos nanoseconds", "nsec nsecs nanosecond"),
    Unit("microseconds", 1e6): ("us micros microseconds", "μs usec usecs μsec μsecs microsecond"),
    Unit("milliseconds", 1e3): ("ms millis milliseconds", "msec msecs millisec millisecond"),
    SECONDS: ("s sec secs seconds", "second sek sekunden h:mm:ss hh:mm:ss"),
    MINUTES: ("min mins minutes", "m mn minute minuten m:ss mm:ss"),
    HOURS: ("h hours", "hr hrs hour std stunden h:mm hh:mm"),
    DAYS: ("", "d day days tage"),
    Unit("weeks", 1 / (7 * DAY_S)): ("", "wk wks week weeks"),
}
_DOUBTFUL_UNITS = {"m", "d", "std", "second", "minute", "hour", "day", "week"}
"""These are units only in brackets or after a length: start_day and time_of_day have none."""
CELL_UNITS = {word: unit for unit, (words, _) in _UNIT_WORDS.items() for word in words.split()}
UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in " ".join(words).split()}
INFLUX_RANGE = ("_start", "_stop")
"""InfluxDB repeats the range of its query in every row."""
MSR_NAMES = ("timestamp", "hostname", "disk_number", "type", "offset", "size", "response_time")

_BRACKETS = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_LEGEND = re.compile(r"\b([01]) ?(?:=>?|:|->| is | means | for | if ) ?([^\d,;)\]]+)")
_SCRAPE_LABELS = re.compile(r'\b(job|instance)="[^"]*"')
_ONE_IS_NO = re.compile(r"\b(1 ?[=:] ?(no|false)|0 ?[=:] ?(yes|true))\b", re.IGNORECASE)


class Heading(NamedTuple):
    """A column's name is taken apart into what the column holds and its unit of time."""

    stem: str
    unit: Unit | None = None
    aside: str = ""
    """This stands in brackets, and is no known unit."""

    @property
    def subject(self) -> str:
        """Return the stem without the aside, so that `Start (CET)` is a start."""
        aside = snake_case(self.aside)
        return self.stem if Meaning.TIME.fits(aside) else self.stem.removesuffix(f"_{aside}")


def snake_case(name: str) -> str:
    """Make `Idle (s)`, `IDLE S` and `idleS` all `idle_s`."""
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def narrow_heading(name: str) -> Heading:
    """Take a name apart as the releases did, which knew few units and only as its last word."""
    stem, _, last = name.rpartition("_")
    return Heading(stem, CELL_UNITS[last]) if last in CELL_UNITS else Heading(name)


def heading_of(title: str) -> Heading:
    """Take a header's cell apart. Its unit may stand in brackets or among its words."""
    asides = [text.strip() for text in _BRACKETS.findall(title)]
    outside = snake_case(_BRACKETS.sub(" ", title))
    for aside in asides:
        if unit := UNITS.get(re.sub(r"^(in|decimal) |\.$", "", aside.casefold())):
            return Heading(narrow_heading(outside).stem, unit)
    if (heading := _with_unit_word(outside)).unit or not asides:
        return heading
    return narrow_heading(snake_case(title))._replace(aside=asides[-1])


def _with_unit_word(name: str) -> Heading:
    words = name.casefold().split("_")  # casefold makes the micro sign a Greek mu
    for at, word in reversed(list(enumerate(words))):
        if word not in UNITS:
            continue
        stem = "_".join(words[:at] + words[at + 1 :]).removesuffix("_in")
        if at < len(words) - 1:  # `hours idle` has a unit, but min_idle is a minimum
            is_unit = word.endswith("s") and word not in ("s", "us", "ns")
        else:
            is_length = Meaning.PERIOD.fits(stem) or Meaning.DURATION.fits(stem)
            is_unit = is_length or word not in _DOUBTFUL_UNITS
        if is_unit:
            return Heading(stem, UNITS[word])
    return Heading(name)


def one_is_asleep(title: str) -> bool | None:
    """Return what a gauge's header says of 1, or None if it does not settle that."""
    if heading_of(title).unit:
        return None
    title = _SCRAPE_LABELS.sub("", title)  # they name who measured
    legend = {
        is_asleep == (digit == "1")
        for digit, text in _LEGEND.findall(title)
        if (is_asleep := _says_asleep(snake_case(text))) is not None
    }
    if legend:
        return legend.pop() if len(legend) == 1 else None
    is_asleep = _says_asleep(snake_case(_LEGEND.sub(" ", title)))
    return None if is_asleep is None else is_asleep != bool(_ONE_IS_NO.search(title))


def _says_asleep(name: str) -> bool | None:
    is_asleep, is_awake = Meaning.ASLEEP.count_in(name) > 0, Meaning.AWAKE.count_in(name) > 0
    if is_asleep == is_awake or Meaning.SETTING.count_in(name):
        return None
    # In `disk no 2 standby`, the word stands for a number.
    return is_asleep != bool(Meaning.NEGATION.count_in(re.sub(r"no_\d", "", name)))
