"""A mend is kept, since the uses that show it may leave their log within the week."""

from typing import NamedTuple


class Mend(NamedTuple):
    who: str | None
    access: str
    every_s: float | None
    is_quiet: bool
    """Otherwise its commands go on, but no longer wake the drive."""
    since_s: float
    until_s: float
    """It is told of until this Unix time."""
    asleep_share_before: float | None
