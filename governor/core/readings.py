"""A driver reads these from its device, apart from the power state."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

Activity: TypeAlias = Literal["busy", "idle", "unknown"]


class Measurement(NamedTuple):
    """This counter is read from the hardware, and not modelled."""

    quantity: str
    label: str
    value: float


class ComingJob(NamedTuple):
    name: str
    at_s: float | None
    """It runs next at this Unix time, if that is known."""
    not_woken: str | None = None
    """This says why the host sleeps through it, if it does."""


class WakeAddress(NamedTuple):
    mac: str
    broadcast: str


class HostFacts(NamedTuple):
    """Only a host has these."""

    has_typical_watts: bool
    used_by: Sequence[str]
    jobs: Sequence[ComingJob]
    jobs_note: str | None = None
    """This says which jobs may be missing."""
    is_suspending: bool = False
    back_s: float | None = None
    """Suspended now, it would be back by this Unix time. It has none if governor cannot suspend."""
    wake_address: WakeAddress | None = None
