"""The machine is suspended only while there is evidence that it comes back."""

from pathlib import Path

from governor.core.units import show_duration
from governor.devices.host.kernel import way_of_suspending

TRIED, LOST, ASLEEP, UNFINISHED = "tried", "trust lost", "asleep in boot", "unfinished suspends"
MOST_UNFINISHED = 2
"""One may have been a power cut."""


class Trust:
    """It lives in the driver's memory, which is stored before each suspend."""

    def __init__(self, sys: Path, memory: dict[str, str], name: str) -> None:
        self._sys, self._memory, self._name = sys, memory, name
        self._way = way_of_suspending(sys)

    @property
    def lack(self) -> str | None:
        """This says why the machine is not trusted to come back, if it is not."""
        mend = f"`sudo governor try {self._name}`"
        if lost := self._memory.get(LOST):
            return f"{lost}, so it stays awake until {mend} has passed again"
        if not (tried := self._memory.get(TRIED)):
            return f"it stays awake until {mend} has shown that it comes back by its alarm"
        if tried != self._way:
            return f"its firmware or its way of suspending has changed; run {mend} again"
        return None

    def look_again(self) -> None:
        self._way = way_of_suspending(self._sys)

    def note_start(self, boot_id: str) -> None:
        if self._memory.pop(ASLEEP, boot_id) != boot_id:
            count = int(self._memory.get(UNFINISHED, 0)) + 1
            self._memory[UNFINISHED] = str(count)
            if count >= MOST_UNFINISHED:
                self.lose("twice in a row it has booted instead of resuming")

    def note_suspend(self, boot_id: str) -> None:
        self._memory[ASLEEP] = boot_id

    def note_end(self, *, has_slept: bool) -> None:
        if self._memory.pop(ASLEEP, None) and has_slept:
            self._memory.pop(UNFINISHED, None)

    def note_oversleeping(self, late_s: float) -> None:
        self.lose(f"it slept through its alarm, and woke {show_duration(late_s)} late")

    def lose(self, why: str) -> None:
        self._memory[LOST] = why

    def gain(self) -> None:
        self._memory[TRIED] = self._way = way_of_suspending(self._sys)
        self._memory.pop(LOST, None)
