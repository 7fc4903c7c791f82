"""Profile files, built in or the user's own."""

from pathlib import Path

from pydantic import Field

from governor.config.toml import Model, error_at, read_toml, validate
from governor.core.errors import InputError, suggest
from governor.core.profile import Profile, State

BUILT_IN = Path(__file__).parent.parent / "profiles"
USUAL_PROFILE, HOST_PROFILE = "hdd-3.5", "host"

# Wide enough for a microcontroller and a data centre, and far from overflow.
MOST = 1e15
MAX_STATES = 100


class StateModel(Model):
    name: str = Field(min_length=1, description="The state's name.")
    watts: float = Field(ge=0, le=MOST, description="Power drawn in this state.")
    wake_joules: float = Field(
        ge=0, le=MOST, description="Energy to enter this state and wake from it; 0 for the first."
    )
    max_entries_per_day: float | None = Field(
        default=None,
        ge=0,
        description="A hard limit on the periods that reach this state or a deeper one.",
    )
    not_before_s: float = Field(
        default=0,
        ge=0,
        le=MOST,
        description="Neither this state nor a deeper one is entered earlier.",
    )
    recovery_s: float = Field(
        default=0,
        ge=0,
        le=MOST,
        description="How long a wake-up takes; priced by `wait_price_watts`.",
    )
    command: str | None = Field(
        default=None, description="Disks: the command that enters this state. By default its name."
    )
    own_timer_s: float | None = Field(
        default=None,
        ge=0,
        le=MOST,
        description="When the drive enters this state by itself. Only the baseline gets this.",
    )


class _ProfileModel(Model):
    states: list[StateModel]


def built_in_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}


def load_profile(name: str | Path, folder: Path = Path()) -> Profile:
    """A built-in profile by name, or a file. A relative path starts at `folder`."""
    built_in = built_in_profiles()
    path = built_in.get(str(name), folder / name)
    if _is_absent(path):
        mend = f"correct the path, or {suggest(str(name), built_in)}"
        raise InputError(f"{str(name)!r} is no built-in profile, and {path} does not exist; {mend}")
    model = validate(_ProfileModel, read_toml(path), path)
    if len(model.states) > MAX_STATES:
        raise error_at(path, ("states",), f"there are over {MAX_STATES}, the limit")
    try:
        return Profile(State(**state.model_dump()) for state in model.states)
    except InputError as error:
        raise error_at(path, ("states",), str(error)) from None


def _is_absent(path: Path) -> bool:
    try:
        return not path.exists()
    except OSError:
        return False  # reading it will say what is wrong
