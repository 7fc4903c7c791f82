"""A device's records are its stored parts in memory, and what of them is still unwritten.

They outlive a reload, since they belong to the device's name and not to its runner.
"""

import math
from collections import Counter, deque
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from governor.core.demands import Holds
from governor.history.device import History
from governor.history.periods import PeriodLog
from governor.history.uses import Use, Uses
from governor.store.database import HISTORY_PERIODS, Contents
from governor.store.format import MOST_UNLEARNED, Learned, blank, unknown_part
from governor.store.parts import Announcement, DriverNotes, HookNotes, Part, RestartNotes, Wear
from governor.system.clock import local_s
from governor.system.signals import Signal


class Records:
    def __init__(self, contents: Contents, *, is_active: bool = True) -> None:
        fields = contents.fields
        self.history = History(fields, contents.periods, contents.uses)
        self.history.catch_up(fields, local_s)
        self.restart, self.holds = RestartNotes(fields), Holds(fields)
        self.hooks, self.driver = HookNotes(fields), DriverNotes(fields)
        self.announcement, self.learned = Announcement(fields), contents.learned
        self.unlearned: int = fields["unlearned"]
        """So many periods have ended since `learned` was filled."""
        self._to_learn = self._last_unlearned(contents.periods)
        self.has_rows = contents.has_rows
        """This is false for a device that was gone when the store was read."""
        self.is_active = is_active
        """This is false until a stored device runs or changes. Till then it is never written."""
        self._parts: list[Part] = [
            self.restart,
            self.holds,
            self.hooks,
            self.driver,
            self.announcement,
        ]
        self._unknown = unknown_part(fields)
        self.is_partial: bool = fields["is_partial"]
        """They were begun while the store could not be read, so its totals are still to come."""
        self.faults: Counter[str] = Counter()
        """These are counted since the process started, and are not stored."""
        self.merged: Signal[[]] = Signal()
        """A store has been read late, and has changed what was learned and the wear."""
        self._has_changed = is_active
        self._unwritten: deque[PeriodLog] = deque(maxlen=HISTORY_PERIODS)
        self._unwritten_uses = 0
        self._written_learned: Learned = contents.learned
        self._is_new = not self.history.calendar.lifetimes
        """All of its totals are from this run."""
        self._first_start_s = math.inf

    @property
    def needs_write(self) -> bool:
        """This is true if more has changed than the totals of a running period."""
        return self._has_changed or bool(self._unwritten or self._unwritten_uses)

    def note_change(self) -> None:
        """Have the next routine write take these records."""
        self._has_changed = self.is_active = True

    def doubt(self) -> None:
        self.restart.doubt()
        self.note_change()

    def set_learned(self, memories: Learned) -> None:
        if self.has_rows:  # Otherwise the store has learned more, and is still to be read.
            self.learned, self.unlearned = {**self.learned, **memories}, 0
            self.note_change()

    def take_periods_to_learn(self) -> list[PeriodLog]:
        """Return, once, the periods that an earlier run has stored but not what it learned."""
        periods, self._to_learn = self._to_learn, []
        return periods

    def add_period(self, period: PeriodLog) -> None:
        self._first_start_s = min(self._first_start_s, period.start_s)
        self.history.add_period(period)
        self.unlearned += 1
        self._unwritten.append(period)

    def add_use(self, use: Use) -> None:
        self.history.uses.add(use)
        self._unwritten_uses += 1

    def take_update(self, *, whole: bool) -> Contents:
        """Return a copy of what is to be written, which from now on counts as written."""
        fields = self._unknown | self.history.dump()
        fields |= {"is_partial": self.is_partial, "unlearned": self.unlearned}
        for part in self._parts:
            fields |= part.dump()
        update = Contents(fields, list(self._unwritten))
        if whole or self.learned is not self._written_learned:
            update.learned = self._written_learned = self.learned
        update.uses = Uses(self.history.uses.latest(self._unwritten_uses))
        self._unwritten.clear()
        self._unwritten_uses, self._has_changed = 0, False
        return update

    def put_back(self, update: Contents) -> None:
        """Count an update as unwritten again, since its write has failed."""
        self._unwritten = deque([*update.periods, *self._unwritten], maxlen=HISTORY_PERIODS)
        self._unwritten_uses += len(update.uses)
        self.note_change()
        if update.learned:
            self._written_learned = {}

    def take_rows(self, contents: Contents) -> None:
        """Take in the rows of a device that has come back."""
        stored = Records(contents)
        self.history.merge_rows(stored.history)
        self.learned = self._written_learned = stored.learned
        self._to_learn, self.has_rows = stored._to_learn, True
        self.merged.emit()

    def merge(self, contents: Contents, *, is_known: bool, is_doubted: bool) -> None:
        """Take in a store that was read only after these records were begun."""
        stored, history = Records(contents), self.history
        own_periods, own_uses = history.recent, len(history.uses)
        if stored.history.running_use and self.is_partial:  # A kill has cut it short.
            stored.history.uses.add(stored.history.running_use)
        history.merge_rows(stored.history)
        self.has_rows = stored.has_rows
        if is_known and not self.is_partial:  # These records go on from that store.
            periods = {period.key: period for period in (*stored._to_learn, *self._to_learn)}
            self._to_learn = self._last_unlearned(list(periods.values()))
            self.learned = {**stored.learned, **self.learned}
            self._unknown = stored._unknown | self._unknown
            return

        self._unknown |= stored._unknown
        if stored.history.calendar.periods >= history.calendar.periods:
            self.learned = {**self.learned, **stored.learned}
            self.unlearned, self._to_learn = stored.unlearned, stored._to_learn
        else:
            self.learned = {**stored.learned, **self.learned}
        is_later = self._is_new and all(p.start_s < self._first_start_s for p in contents.periods)
        if is_later and not self.is_partial:  # They went to a stand-in, as under a late mount.
            self._unwritten.extendleft(
                reversed([p for p in own_periods if p not in self._unwritten])
            )
            self._unwritten_uses = own_uses
        history.merge_figures(stored.history, is_apart=is_later or self.is_partial)
        for ours, theirs in zip(self._parts, stored._parts, strict=True):
            ours.merge(theirs)
        if is_doubted or not self.is_partial:  # Neither side knows of the other's steps.
            self.doubt()
        self._is_new = self.is_partial = False
        self.merged.emit()

    def _last_unlearned(self, periods: Sequence[PeriodLog]) -> list[PeriodLog]:
        count = min(self.unlearned, MOST_UNLEARNED)
        return list(periods[-count:]) if count > 0 else []


class Loaded(NamedTuple):
    devices: Mapping[str, Contents]
    is_known: bool
    """The records in memory go on from this very store, so it has nothing new for them."""
    has_lost_wear: bool = False


class AllRecords(dict[str, Records]):
    """Every device that is configured, or that was stored, has records under its name."""

    def __init__(self, backlog: Mapping[str, Contents]) -> None:
        super().__init__({name: Records(contents) for name, contents in backlog.items()})
        self.is_loaded = False
        """The store has been read. Until then, nothing may be written to it."""
        self.configured: Collection[str] = ()
        self._is_doubted = False

    def __missing__(self, name: str) -> Records:
        return self._add(name, Records(Contents(blank(is_partial=not self.is_loaded))))

    def active_names(self) -> list[str]:
        return [name for name, records in self.items() if records.is_active]

    def load(self, loaded: Loaded) -> None:
        self._is_doubted |= loaded.has_lost_wear and not self.is_loaded
        for name in self.keys() - loaded.devices.keys():
            self[name].has_rows = True
            self[name].note_change()
        for name, contents in loaded.devices.items():
            if name in self:
                self[name].merge(contents, is_known=loaded.is_known, is_doubted=self._is_doubted)
            else:
                self._add(name, Records(contents, is_active=False))
        for records in self.values():
            if records.is_partial:
                records.is_partial = False
                records.merged.emit()
        self.is_loaded = True

    def doubt(self) -> None:
        """Doubt the devices that come later too, since the run before may have had any of them."""
        self._is_doubted = True
        for records in self.values():
            records.doubt()

    def take_over(self, hardware: str, heir: str, *, is_sure: bool) -> list[Wear | None]:
        """Return what this hardware had left under each name, and pass on any need of a wake.

        Unless its name `is_sure` to be its own, a device that is still configured keeps it.
        """
        owners = [
            records
            for name, records in self.items()
            if hardware in records.restart.wear_by_hardware
            and (is_sure or name == heir or name not in self.configured)
        ]
        for records in owners:
            records.note_change()
        return [self[heir].restart.take_over(records.restart, hardware) for records in owners]

    def _add(self, name: str, records: Records) -> Records:
        self[name] = records
        if self._is_doubted:
            records.doubt()
        return records
