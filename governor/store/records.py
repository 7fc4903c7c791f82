"""Each device's records, in memory. They outlive a reload, and their stored part a restart."""

import math
from collections import Counter, deque
from collections.abc import Mapping
from operator import add

from governor.core.ledger import Totals
from governor.core.snapshot import Record, Wake
from governor.store.database import HISTORY_PERIODS
from governor.store.saved import Contents, Learned, Saved, Wear
from governor.system.signals import Signal

RECENT_PERIODS = 200
RECENT_WAKES = 10


class Records:
    def __init__(self, contents: Contents) -> None:
        self.saved, self.learned = contents.saved, contents.learned
        self.recent = deque(contents.periods, maxlen=RECENT_PERIODS)
        self.totals = Totals()
        self.faults: Counter[str] = Counter()
        self.held_until_s = -math.inf
        """Somebody has asked that no step be taken before this."""
        self.has_news = True
        """Whether more than running totals has changed since the last write."""
        self.relearned: Signal[[]] = Signal()
        """The store has been read late, and `learned` is now what it held."""
        self._unwritten: deque[Record] = deque(maxlen=HISTORY_PERIODS)
        self._written_learned: Learned = contents.learned
        self._folded: dict[str, float] = {}

    def add_period(self, record: Record) -> None:
        self.recent.append(record)
        self._unwritten.append(record)
        self.has_news = True

    def add_wake(self, wake: Wake) -> None:
        self.saved.wakes = [*self.saved.wakes, wake][-RECENT_WAKES:]

    def lifetime(self, mode: str, deepest: str) -> dict[str, float]:
        """Bring this mode's lifetime totals up to date with the ledger's."""
        totals = self.totals
        current = {
            **totals.joules,
            "idle_s": sum(totals.state_s.values()),
            "periods": sum(totals.periods),
            **{f"entries:{state}": count for state, count in totals.entries.items()},
        }
        lifetime = self.saved.lifetime.setdefault(mode, {})
        for key, value in current.items():
            lifetime[key] = lifetime.get(key, 0) + (value - self._folded.get(key, 0))
        self._folded = current
        return {**lifetime, "spin_ups": lifetime.get(f"entries:{deepest}", 0)}

    def take_update(self, *, learned: bool) -> Contents:
        update = Contents(self.saved.model_copy(deep=True), list(self._unwritten))
        if learned and self.learned is not self._written_learned:
            update.learned = self._written_learned = self.learned
        self._unwritten.clear()
        self.has_news = False
        return update

    def put_back(self, update: Contents) -> None:
        """The write failed."""
        self._unwritten = deque([*update.periods, *self._unwritten], maxlen=HISTORY_PERIODS)
        self.has_news = True
        if update.learned:
            self._written_learned = {}

    def doubt(self) -> None:
        """Steps may have been taken that these records do not show."""
        saved = self.saved
        saved.wear, saved.wear_by_hardware = None, dict.fromkeys(saved.wear_by_hardware)
        saved.state, saved.last_seen = saved.state or "unknown", None

    def merge(self, stored: Contents) -> None:
        """Take in what a store holds that was read only after these records were begun."""
        saved, older = self.saved, stored.saved
        # Whole records already hold the store's totals, unless this is some other store.
        join = add if saved.is_partial else max
        for mode, totals in older.lifetime.items():
            ours = saved.lifetime.setdefault(mode, {})
            ours |= {key: join(ours.get(key, 0), value) for key, value in totals.items()}
        saved.wear_by_hardware = dict.fromkeys(older.wear_by_hardware) | saved.wear_by_hardware
        if saved.is_partial:
            saved.keep_awake |= older.keep_awake
            saved.driver.update(older.driver)
            saved.wakes = [*older.wakes, *saved.wakes][-RECENT_WAKES:]
        self.recent = deque([*stored.periods, *self.recent], maxlen=RECENT_PERIODS)
        self.has_news = True

        stored_periods = sum(totals.get("periods", 0) for totals in older.lifetime.values())
        if sum(self.totals.periods) > stored_periods:  # this run has learned more than all before
            self.learned = {**stored.learned, **self.learned}
        else:  # what this run began with is later than the store's
            self.learned = {**self.learned, **stored.learned, **self._written_learned}
            self.relearned.emit()


class AllRecords(dict[str, Records]):
    """By name, for every device that is configured or that was stored."""

    def __init__(self, backlog: Mapping[str, Contents]) -> None:
        super().__init__({name: Records(contents) for name, contents in backlog.items()})
        self.is_loaded = False
        """Whether the store has been read. Until then, nothing may be written to it."""
        self._is_doubted = False

    def __missing__(self, name: str) -> Records:
        return self._add(name, Contents(Saved(is_partial=not self.is_loaded)))

    def load(self, stored: Mapping[str, Contents]) -> None:
        for name, contents in stored.items():
            if name in self:
                self[name].merge(contents)
            else:
                self._add(name, contents)
        for records in self.values():
            records.has_news |= records.saved.is_partial
            records.saved.is_partial = False
        self.is_loaded = True

    def doubt(self) -> None:
        """Of those that come later too, since the run before may have had any of them."""
        self._is_doubted = True
        for records in self.values():
            records.doubt()

    def take_over(self, hardware: str, heir: Saved) -> list[Wear | None]:
        """What this hardware had left under each of its names. Any need of a wake passes on."""
        owners = [each.saved for each in self.values() if hardware in each.saved.wear_by_hardware]
        for saved in owners:
            heir.state = heir.state or saved.state
        return [saved.wear_by_hardware.pop(hardware) for saved in owners]

    def _add(self, name: str, contents: Contents) -> Records:
        records = self[name] = Records(contents)
        if self._is_doubted:
            records.doubt()
        return records
