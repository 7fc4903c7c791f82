"""A firmware knows which topics tell about one plug's first relay, and which command it.

The topics follow from the settings. How many relays there are, and which meter is the first one's,
can only be learned from what the plug or its bridge says.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple


class Message(NamedTuple):
    topic: str
    payload: str


class Proof(Enum):
    """A proof is what shows that the watts which follow a question are fresh."""

    READING = auto()
    """Any reading does, since the plug measures for each."""
    MARK = auto()
    """Old watts are repeated, but the answer bears a mark that the question has chosen."""
    TWO_READINGS = auto()
    """Old watts are repeated, so other news may pass for an answer once."""
    SILENCE_AND_TWO_READINGS = auto()
    """The question may also be ignored, so the plug must be silent while it is not asked."""


class Firmware(ABC):
    meter: Mapping[str, str | None]
    """This says, by topic, where in its JSON the watts are. None stands for the whole payload."""
    relay: Mapping[str, Sequence[str | None]]
    availability: Sequence[str]
    catalogues: Sequence[str] = ()
    """A bridge may describe the plug on these topics, among all its other devices."""
    proof = Proof.READING
    why_no_meter: str | None = None
    """The plug is known to have no watts that could be judged, for this reason."""
    why_no_question: str | None = None
    """The plug is known to have no question for its watts, for this reason."""

    @abstractmethod
    def ask_meter(self) -> Sequence[Message]:
        """Return a new question for the watts, in each form that the plug may understand."""

    @abstractmethod
    def ask_relay(self) -> Sequence[Message]: ...

    @abstractmethod
    def switch(self, is_on: bool) -> Sequence[Message]: ...

    def learn(self, topic: str, payload: bytes) -> bool:
        """Take note of a message, and return whether earlier ones are now to be read otherwise."""
        return False

    @property
    def lacks_mark(self) -> bool:
        """This is true while the last question waits for its marked answer, or that one's watts."""
        return False

    def watts_of(self, channels_watts: Sequence[float]) -> float:
        """Return the first relay's load. A phase that feeds power in hides no load on another."""
        return sum(max(watts, 0) for watts in channels_watts)


def on_or_off(is_on: bool) -> str:
    return "ON" if is_on else "OFF"
