"""How long the first request after a period waited. Seconds prove that the drive had stopped."""

from typing import NamedTuple

SPUN_UP_S = 1.5
"""No drive takes this long to seek, and none spins up faster."""


class Times(NamedTuple):
    reads: int
    writes: int
    waited_ms: int
    """The sum over all that are done."""

    @classmethod
    def parse(cls, line: bytes) -> "Times":
        fields = line.split()
        return cls(int(fields[0]), int(fields[4]), int(fields[3]) + int(fields[7]))


class Wait(NamedTuple):
    seconds: float
    was_spinning: bool
    was_stopped: bool
    """Only reads tell either: a cache makes a write quick, and a shingled drive makes it slow."""


class Stopwatch:
    """From the disk's line in diskstats at the last poll that found it idle."""

    def __init__(self, idle_line: bytes, now_s: float) -> None:
        self._before, self._began_s, self._stalled_s = Times.parse(idle_line), now_s, 0.0

    def stop(self, line: bytes, now_s: float) -> Wait | None:
        """Nothing until a request is done."""
        reads, writes, waited_ms = (
            a - b for a, b in zip(Times.parse(line), self._before, strict=True)
        )
        if reads + writes <= 0:
            self._stalled_s = now_s - self._began_s
            return None
        # Many quick requests behind the first would water the mean down.
        waited_s = waited_ms / 1e3
        least_s = min(waited_s, now_s - self._began_s) if self._stalled_s else 0.0
        seconds = max(waited_s / (reads + writes), least_s)
        return Wait(
            seconds, reads > 0 and 0 < waited_s < SPUN_UP_S, reads > 0 and seconds >= SPUN_UP_S
        )
