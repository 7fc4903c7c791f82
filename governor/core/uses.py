"""What a device was used for: a bounded log of all that ended its periods, and of commands."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

MOST_USES = 20_000
"""Two days of a disk that is read every 10 s, in 380 kB."""
MOST_CAUSES = 512
COMMAND, WAKE = "command", "wake"
"""Two kinds of access that end no period: a command that moves no data, and a wake with no I/O."""
ANSWERED_WITHIN_S = 45.0
"""A drive is asked at once after a command, but may first have to spin up."""

_ROW = np.dtype(
    [("at_s", "f8"), ("busy_s", "f4"), ("idle_s", "f4"), ("was_asleep", "?"), ("cause", "u2")]
)


class Cause(NamedTuple):
    """As much as is known of one use."""

    access: str
    volume: str | None = None
    who: str | None = None
    is_sure: bool = False
    file: str | None = None
    keeps_atime: bool = False
    """Whether on that volume a read can lead to a write."""

    def __str__(self) -> str:
        """Without the file, which is for its owner's eyes."""
        where = f" on {self.volume}" if self.volume else ""
        who = f", {'by' if self.is_sure else 'probably by'} {self.who}" if self.who else ""
        return f"{self.access}{where}{who}"


class Use(NamedTuple):
    at_s: float
    """Unix time."""
    busy_s: float
    """For how long the device was busy after the use before."""
    idle_s: float
    """For how long it was idle after that."""
    was_asleep: bool
    """For a command: whether it met a drive that was known to be asleep."""
    cause: Cause | None
    """Nothing where the period was cut short, and nobody ended it."""

    @property
    def key(self) -> tuple[float, str | None]:
        """What tells it from every other."""
        return self.at_s, self.cause and self.cause.access


class Uses:
    """Oldest first. Rows are packed, and share their causes."""

    def __init__(self, uses: Iterable[Use] = ()) -> None:
        self._packed = bytearray()
        self._numbers: dict[Cause | None, int] = {None: 0}
        self._added = 0
        for use in uses:
            self.add(use)

    def __len__(self) -> int:
        return len(self._packed) // _ROW.itemsize

    def __iter__(self) -> Iterator[Use]:
        return iter(self.latest(len(self)))

    @property
    def causes(self) -> list[Cause | None]:
        return list(self._numbers)

    def rows(self, most: int = MOST_USES) -> NDArray[np.void]:
        """A copy of the latest, with the fields of `Use`. `cause` is an index into `causes`."""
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
        """With each use once, where the two overlap."""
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
        """Those that no row has any more."""
        rows, causes = self.rows(), self.causes
        is_kept = np.bincount(np.append(rows["cause"], 0), minlength=len(causes)) > 0
        rows["cause"] = (is_kept.cumsum() - 1)[rows["cause"]]
        self._packed = bytearray(rows.tobytes())
        self._numbers = {causes[old]: new for new, old in enumerate(np.flatnonzero(is_kept))}


def is_silent(cause: Cause | None) -> bool:
    """Whether it came with no I/O, so that the period ran on."""
    return cause is not None and cause.access in (COMMAND, WAKE)


def is_woken_by(command: Use, wake: Use) -> bool:
    accesses = [use.cause and use.cause.access for use in (command, wake)]
    return accesses == [COMMAND, WAKE] and wake.at_s - command.at_s < ANSWERED_WITHIN_S
