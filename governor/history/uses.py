"""A bounded log of uses holds all that ended a device's periods, and others' commands."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

MOST_USES = 20_000
"""This covers two days of a disk that is read every 10 s, in 380 kB."""
MOST_CAUSES = 512
COMMAND, WAKE, CHANGE = "command", "wake", "change"
"""These end no period: a command that moves no data, a wake with no I/O, and a change in memory."""
FLUSH = "delayed write"
"""The kernel writes out an earlier change, or commits its journal, at a pace of its own."""
NETWORK, CPU, JOB = "network", "cpu", "job"
"""Only the host is used in these ways."""
OUTGOING, TERMINAL = "outgoing traffic", "a terminal of"
"""So begin the names of the host's own connections, and of somebody who types."""
WOKEN_BY = "a wake by"
"""So begins the name of a resume that no alarm of ours has caused."""
ANSWERED_WITHIN_S = 45.0
"""A drive is asked at once after a command, but may first have to spin up."""

_ROW = np.dtype(
    [("at_s", "f8"), ("busy_s", "f4"), ("idle_s", "f4"), ("was_asleep", "?"), ("cause", "u2")]
)


class Cause(NamedTuple):
    """A cause holds as much as is known of one use."""

    access: str
    volume: str | None = None
    who: str | None = None
    is_sure: bool = False
    file: str | None = None
    keeps_atime: bool = False
    """On that volume a read can lead to a write."""
    is_of_group: bool = False
    """The use was of another disk of the group, and this one has only stayed awake for it."""

    def __str__(self) -> str:
        """The file is left out, since it is for its owner's eyes."""
        if self.access == "request" and (self.who or "").startswith(WOKEN_BY):
            return str(self.who)
        where = f" on {self.volume}" if self.volume else ""
        who = f", {'by' if self.is_sure else 'probably by'} {self.who}" if self.who else ""
        return f"{self.access}{where}{who}"


ASKED = Cause("request", who="governor, as you asked", is_sure=True)
ASKED_IN_WORDS = "it was asked to wake"


class Use(NamedTuple):
    at_s: float
    """This is Unix time."""
    busy_s: float
    """The device was busy for so long after the use before."""
    idle_s: float
    """It was idle for so long after that."""
    was_asleep: bool
    """It met a device in its deepest state. For a command, the drive had said so."""
    cause: Cause | None
    """This is None where the period was cut short, and nobody ended it."""

    @property
    def took_time(self) -> bool:
        return bool(self.busy_s or self.idle_s)

    @property
    def key(self) -> tuple[float, str | None]:
        """Return what tells this use from every other."""
        return self.at_s, self.cause and self.cause.access


class Uses:
    """The oldest use comes first. Rows are packed, and share their causes."""

    def __init__(self, uses: Iterable[Use] = ()) -> None:
        self._packed = bytearray()
        self._numbers: dict[Cause | None, int] = {None: 0}
        self._added = 0
        for use in uses:
            self.add(use)

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Any]]) -> Self:
        """Return the uses that have these values. This is much quicker than adding each."""
        uses = cls()
        numbered = [(*row[:-1], uses._number(row[-1])) for row in rows[-MOST_USES:]]
        uses._packed = bytearray(np.array(numbered, _ROW).tobytes())
        return uses

    def __len__(self) -> int:
        return len(self._packed) // _ROW.itemsize

    def __iter__(self) -> Iterator[Use]:
        return iter(self.latest(len(self)))

    @property
    def causes(self) -> list[Cause | None]:
        return list(self._numbers)

    def rows(self, most: int = MOST_USES) -> NDArray[np.void]:
        """Return a copy of the latest, with the fields of `Use` and an index into `causes`."""
        return np.frombuffer(self._packed[max(len(self) - most, 0) * _ROW.itemsize :], _ROW)

    def latest(self, most: int) -> list[Use]:
        causes = self.causes
        return [Use._make((*row[:-1], causes[row[-1]])) for row in self.rows(most).tolist()]

    def add(self, use: Use) -> None:
        self._added += 1
        if self._added % (MOST_USES // 20) == 0:
            self._forget_causes()
        self._packed += np.array((*use[:-1], self._number(use.cause)), _ROW).tobytes()
        del self._packed[: -MOST_USES * _ROW.itemsize]

    def followed_by(self, later: Iterable[Use]) -> Self:
        """Return these uses and the later ones, with each once where the two overlap."""
        return type(self)({use.key: use for use in (*self, *later)}.values())

    def copy(self) -> Self:
        copied = type(self)()
        copied._packed, copied._numbers = self._packed.copy(), self._numbers.copy()
        return copied

    def _number(self, cause: Cause | None) -> int:
        """As the table fills, a new cause loses its file, and in the end its names."""
        if cause and cause not in self._numbers and len(self._numbers) >= MOST_CAUSES // 2:
            cause = cause._replace(file=None)
            if cause not in self._numbers and len(self._numbers) >= MOST_CAUSES:
                cause = Cause(cause.access)
        return self._numbers.setdefault(cause, len(self._numbers))

    def _forget_causes(self) -> None:
        """Drop the causes that no row has any more."""
        rows, causes = self.rows(), self.causes
        is_kept = np.bincount(np.append(rows["cause"], 0), minlength=len(causes)) > 0
        rows["cause"] = (is_kept.cumsum() - 1)[rows["cause"]]
        self._packed = bytearray(rows.tobytes())
        self._numbers = {causes[old]: new for new, old in enumerate(np.flatnonzero(is_kept))}


class UseTimer:
    """It measures, on a device's own clock, the busy and the idle time that lead up to each use."""

    def __init__(self, wall_s: Callable[[float], float]) -> None:
        self._wall_s = wall_s
        self._used_s: float | None = None
        self._idle_since_s: float | None = None

    def running(self, at_s: float) -> Use:
        """Return the time since the last use, as a use with no cause."""
        idle_s = 0.0 if self._idle_since_s is None else max(at_s - self._idle_since_s, 0.0)
        busy_s = 0.0 if self._used_s is None else max(at_s - self._used_s - idle_s, 0.0)
        return Use(self._wall_s(at_s), busy_s, idle_s, False, None)

    def note_idle(self, at_s: float) -> None:
        if self._idle_since_s is None:
            self._idle_since_s = at_s

    def note_use(self, at_s: float, cause: Cause, *, was_asleep: bool = False) -> Use:
        use = self.running(at_s)._replace(cause=cause, was_asleep=was_asleep)
        self._used_s, self._idle_since_s = at_s, None
        return use

    def cut_short(self, at_s: float) -> Use | None:
        """Stop timing, and return the time since the last use if there was any."""
        use = self.running(at_s)
        self._used_s = self._idle_since_s = None
        return use if use.took_time else None


def silent_waker(uses: Uses) -> str:
    """Return who caused the last use, a wake that came with no I/O, as far as that is known."""
    match uses.latest(2):
        case [command, wake] if is_woken_by(command, wake):
            return str(command.cause)
    return "no activity was seen, so a monitor, a timer or a person"


def is_silent(cause: Cause | None) -> bool:
    """Return whether a use came with no I/O, so that the period ran on."""
    return cause is not None and cause.access in (COMMAND, WAKE, CHANGE)


def is_woken_by(command: Use, wake: Use) -> bool:
    accesses = [use.cause and use.cause.access for use in (command, wake)]
    return accesses == [COMMAND, WAKE] and wake.at_s - command.at_s < ANSWERED_WITHIN_S
