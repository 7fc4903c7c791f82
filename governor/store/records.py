"""One device's records. They outlive a reload, and the store's part of them a restart."""

from collections import Counter, deque
from collections.abc import Iterable

from governor.core.ledger import Totals
from governor.core.snapshot import Record, Wake
from governor.store.database import HISTORY_PERIODS, Update
from governor.store.saved import Learned, Saved

RECENT_PERIODS = 200
RECENT_WAKES = 10


class Book:
    def __init__(self, saved: Saved, learned: Learned, recent: Iterable[Record]) -> None:
        self.saved, self.learned = saved.model_copy(deep=True), learned
        self.totals = Totals()
        self.faults: Counter[str] = Counter()
        self.recent = deque(recent, maxlen=RECENT_PERIODS)
        self.has_news = True
        """Whether more than running totals has changed since the last write."""
        self._unwritten: deque[Record] = deque(maxlen=HISTORY_PERIODS)
        self._written_learned = learned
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

    def take_update(self) -> Update:
        learned = {} if self.learned is self._written_learned else self.learned
        update = Update(self.saved.model_copy(deep=True), list(self._unwritten), learned)
        self._unwritten.clear()
        self._written_learned, self.has_news = self.learned, False
        return update

    def put_back(self, update: Update) -> None:
        """The write failed."""
        self._unwritten = deque([*update.periods, *self._unwritten], maxlen=HISTORY_PERIODS)
        self._written_learned, self.has_news = {}, True
