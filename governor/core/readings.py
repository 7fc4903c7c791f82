"""A driver reads these from its device, apart from the power state."""

from typing import Literal, NamedTuple, TypeAlias

Activity: TypeAlias = Literal["busy", "idle", "unknown"]


class Measurement(NamedTuple):
    """This counter is read from the hardware, and not modelled."""

    quantity: str
    label: str
    value: float
