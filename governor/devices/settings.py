"""Every kind of device has these keys. Each kind adds its own beside its driver."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, ClassVar, Literal, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from governor.config.profiles import HOST_PROFILE
from governor.config.toml import Model
from governor.core.baseline import AfterWake
from governor.core.demands import Hours
from governor.core.errors import suggest
from governor.core.profile import Profile
from governor.core.promise import Terms


def _from_the_file(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value) or "\0" in str(value):
        raise ValueError(f'should be a path in "quotes", not {value!r:.60}')
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / value


def _runnable(arguments: list[str], info: ValidationInfo) -> list[str]:
    if not arguments or not arguments[0] or any("\0" in each for each in arguments):
        raise ValueError('should name a program and its arguments, like ["docker", "pause", "db"]')
    program = arguments[0]
    return [str(_from_the_file(program, info)) if "/" in program else program, *arguments[1:]]


FilePath: TypeAlias = Annotated[Path, BeforeValidator(_from_the_file)]
Arguments: TypeAlias = Annotated[list[str], Field(fail_fast=True), AfterValidator(_runnable)]
HoursText: TypeAlias = Annotated[str, AfterValidator(lambda text: Hours.parse(text).text)]


class DeviceSettings(Model):
    is_baseline_promised: ClassVar[bool] = True
    """Under `auto:T`, the baseline is by default that timeout."""

    kind: str = Field(description="One of the kinds below.")
    profile: str = Field(description="A built-in profile's name, or a file.")
    mode: Literal["observe", "control"] = Field(
        default="observe",
        description="`observe` decides and accounts but sends nothing. `control` acts.",
    )
    policy: str = Field(
        default="auto", description="`init` writes `auto:600`. See [policies](policy.md#names)."
    )
    predictor: str = Field(default="share", description="See [predictors](policy.md#predictors).")
    baseline: str = Field(
        default="timeout:600",
        description="The policy that the ledger compares with; `timeout:T` under `auto:T`. "
        "No guard binds it.",
    )
    timeout_after_wake: Literal["stay-awake", "restart", "repeat"] = Field(
        default="stay-awake",
        description="What your timeout does [after a wake with no I/O](disks.md#wakes-without-io): "
        "`stay-awake` like hd-idle, `restart` like a drive's own timer, or `repeat` like "
        "`hd-idle -I`.",
    )
    not_before_s: float | None = Field(
        default=None,
        ge=0,
        le=1e15,
        description="The least idle time before a stop, its [floor](disks.md#floors-and-epc).",
    )
    max_spin_ups_per_day: float | None = Field(
        default=None,
        ge=0,
        description="The deepest state's wear budget, in place of the profile's.",
    )
    seed: int | None = Field(default=None, ge=0, description="Makes the draws repeatable.")
    keep_awake: list[HoursText] = Field(
        default=[], description='Local hours in which no step is taken, like `["22:00-06:30"]`.'
    )
    wake_for_keep_awake: bool = Field(
        default=False, description="Wake the device when those hours begin."
    )
    wait_price_watts: float = Field(
        default=0,
        ge=0,
        le=1e9,
        description="The joules that one second of waiting for a wake-up is worth.",
    )
    veto: Arguments | None = Field(
        default=None,
        description="Runs before each step. Anything but exit status 0 holds the step back.",
    )
    on_sleep: Arguments | None = Field(
        default=None, description="Runs after each step, in `control`."
    )
    on_wake: Arguments | None = Field(
        default=None, description="Runs after each wake, in `control`."
    )
    command_timeout_s: float = Field(
        default=30, gt=0, description="How long any of this device's programs may run."
    )

    @model_validator(mode="before")
    @classmethod
    def _compare_with_the_promised_timeout(cls, keys: object) -> object:
        if not (isinstance(keys, dict) and cls.is_baseline_promised):
            return keys
        name, _, timeout = str(keys.get("policy")).strip().partition(":")
        return {"baseline": f"timeout:{timeout}", **keys} if name == "auto" and timeout else keys

    @property
    def is_in_control(self) -> bool:
        return self.mode == "control"

    @property
    def is_host(self) -> bool:
        """This is true of the whole machine, and of a simulation of one."""
        return self.kind == "host" or (self.kind == "simulated" and self.profile == HOST_PROFILE)

    @property
    def terms(self) -> Terms:
        return Terms(AfterWake(self.timeout_after_wake))

    @property
    def account(self) -> str:
        """Totals are kept under this name, so that what would have been saved is never saved."""
        return "simulated" if self.kind == "simulated" else self.mode

    def adjusted(self, profile: Profile) -> Profile:
        """Return the profile with any of its figures that these settings replace."""
        return profile

    def check_against(self, profile: Profile) -> None:
        """Raise a `SettingError` if these settings cannot work with the profile."""

    def programs(self) -> Iterator[list[str]]:
        """Yield every program that may be run for this device."""
        yield from filter(None, (self.veto, self.on_sleep, self.on_wake))


class SettingError(ValueError):
    """One key of a device is at odds with the rest."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def check_state_names(key: str, names: Iterable[str], profile: Profile) -> None:
    deeper = [state.name for state in profile.declared[1:]]
    for name in names:
        if name not in deeper:
            raise SettingError(key, f"{name!r} is no deeper state; {suggest(name, deeper)}")


class Paths(Model):
    state: FilePath | None = Field(
        default=None,
        description="The store's folder. By default `$STATE_DIRECTORY`; else `/var/lib/governor` "
        "for a file under `/etc`; else `state` beside the file; with no file, "
        "`~/.local/state/governor`.",
    )
    proc: FilePath = Field(default=Path("/proc"), description="For containers and tests.")
    sys: FilePath = Field(default=Path("/sys"), description="For containers and tests.")
    dev: FilePath = Field(default=Path("/dev"), description="For containers and tests.")

    @property
    def root(self) -> Path:
        """The rest of the machine's files lie under this folder."""
        return self.proc.parent
