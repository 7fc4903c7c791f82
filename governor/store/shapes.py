"""The shape of a device's stored record is frozen here.

To store something new, add a key with a default to `Stored`, and change no shape above it. A
release carries along the keys that it does not know, but refuses a store with any other novelty,
since it could not write that back. A new field of `Tally` gets such a key by itself.
"""

from typing import NamedTuple

from pydantic import BaseModel, ConfigDict

# Rows are stored as lists, so none may ever gain, lose or move a column.


class TallyRow(NamedTuple):
    watched_s: float = 0.0
    asleep_s: float = 0.0
    spin_ups: float = 0.0
    baseline_spin_ups: float = 0.0
    joules: float = 0.0
    baseline_joules: float = 0.0
    baseline_asleep_s: float = 0.0
    passed_s: float = 0.0


class HourRow(NamedTuple):
    watched_s: float = 0.0
    asleep_s: float = 0.0


class CreditsRow(NamedTuple):
    spin_ups: float = 5.0
    waits: float = 5.0


class WakeRow(NamedTuple):
    at_s: float
    state: str
    best_guess: str | None


class CauseRow(NamedTuple):
    access: str
    volume: str | None = None
    who: str | None = None
    is_sure: bool = False
    file: str | None = None
    keeps_atime: bool = False


class UseRow(NamedTuple):
    at_s: float
    busy_s: float
    idle_s: float
    was_asleep: bool
    cause: CauseRow | None


class ClockStepRow(NamedTuple):
    first_period: int
    next_period: int
    set_s: float


# Shapes are stored as objects.


class Shape(BaseModel):
    model_config = ConfigDict(extra="forbid")


class WearShape(Shape):
    boot_id: str
    uptime_s: float
    left: dict[str, float]


class EntriesShape(Shape):
    """It goes with a `WearShape`, whose uptime its times are told by."""

    came_back_s: dict[str, list[int]]
    entered: list[str]
    unknown_s: int | None
    advance: dict[str, int] = {}


class SightingShape(Shape):
    boot_id: str
    uptime_s: float
    state: str
    hardware: str | None = None
    use_mark: str | None = None


class PaceShape(Shape):
    account: str
    state: str | None
    deepest: str
    speed: float
    watts: dict[str, float]
    is_baseline_asleep: bool


class TimelineShape(Shape):
    changes: list[tuple[int, str | None]] = []
    wakes_s: list[int] = []
    until_s: int = 0
    account: str | None = None


class DaysShape(Shape):
    since_s: float
    baseline: str = ""
    total: TallyRow = TallyRow()
    by_day: dict[int, TallyRow] = {}


class HabitShape(Shape):
    who: str | None
    access: str
    every_s: float | None


class MendShape(HabitShape):
    is_quiet: bool
    since_s: float
    until_s: float
    asleep_share_before: float | None


class FigureShape(Shape):
    """One field of `Tally` that `TallyRow` lacks is stored so, by account, under `daily_NAME`."""

    total: float
    by_day: dict[int, float]


class Stored(Shape):
    """A device's JSON object has these keys. Each belongs to the owner that is named above it."""

    # RestartNotes
    wear: WearShape | None = WearShape(boot_id="", uptime_s=0, left={})
    wear_by_hardware: dict[str, WearShape | None] = {}
    entries: EntriesShape | None = None
    entries_by_hardware: dict[str, EntriesShape | None] = {}
    credits: dict[str, CreditsRow] = {}
    state: str | None = None
    last_seen: SightingShape | None = None
    last_supposed: SightingShape | None = None
    # History
    lifetime: dict[str, dict[str, float]] = {}
    days: dict[str, DaysShape] = {}
    rest_by_mode: dict[str, dict[int, HourRow]] = {}
    strip: TimelineShape = TimelineShape()
    wakes: list[WakeRow] = []
    mends: list[MendShape] = []
    blamed: list[HabitShape] = []
    running: UseRow | None = None
    pace: PaceShape | None = None
    quiet_s: float = 0.0
    periods_logged: int = 0
    clock_steps: list[ClockStepRow] = []
    # Holds
    keep_awake: bool = False
    # HookNotes
    hooked_state: str | None = None
    # DriverNotes
    driver: dict[str, str] = {}
    # Announcement
    announced: tuple[str, str] | None = None
    first_meters: str | None = None
    # Records
    is_partial: bool = False
    unlearned: int = 0
