"""These are the host's keys."""

from contextlib import suppress
from dataclasses import replace
from ipaddress import ip_network
from typing import Annotated, ClassVar, Literal, TypeAlias

from pydantic import AfterValidator, Field

from governor.config.profiles import HOST_PROFILE
from governor.core.errors import InputError
from governor.core.policies import make_policy
from governor.core.profile import Profile
from governor.core.units import HOUR_S
from governor.devices.host.kernel import LONGEST_ALARM_S
from governor.devices.host.times import cron_schedule
from governor.devices.settings import DeviceSettings, SettingError

LONGEST_HOOK_S = 60.0

CheckName: TypeAlias = Literal[
    "network", "terminals", "inhibitors", "jobs", "programs", "storage", "cpu", "disks"
]


def _network(text: str) -> str:
    try:
        return str(ip_network(text.strip(), strict=False))
    except ValueError:
        raise ValueError(
            f"{text!r:.60} is no address; write it like '192.168.1.20' or '192.168.1.0/24'"
        ) from None


class HostSettings(DeviceSettings):
    is_baseline_promised: ClassVar[bool] = False

    profile: str = Field(default=HOST_PROFILE, description="As for every device.")
    policy: str = Field(default="auto:20m", description="As for every device.")
    baseline: str = Field(default="never", description="As for every device.")
    wake_for_keep_awake: bool = Field(default=True, description="As for every device.")
    idle_watts: float | None = Field(
        default=None, gt=0, le=1e6, description="What it draws when idle, with its disks stopped."
    )
    suspended_watts: float | None = Field(
        default=None, ge=0, le=1e6, description="What it draws when suspended."
    )

    ignore_ports: list[Annotated[int, Field(ge=1, le=65_535)]] = Field(
        default=[], description="Traffic to these TCP ports of the machine is no use."
    )
    ignore_clients: list[Annotated[str, AfterValidator(_network)]] = Field(
        default=[], description='Nor is that with these, like `["192.168.1.9", "10.8.0.0/24"]`.'
    )
    ignore_units: list[str] = Field(
        default=[],
        description="Nor is the traffic or the work of these units, containers and guests. "
        "`*` stands for anything.",
    )
    ignore_disks: list[str] = Field(default=[], description="Nor is the I/O of these devices.")
    ignore_checks: list[CheckName] = Field(
        default=[], description="These [checks](host.md#when-it-is-in-use) are left out."
    )
    busy_programs: list[str] = Field(
        default=[], description="It is in use while a process of such a name runs."
    )
    busy_above_percent: float = Field(
        default=50, gt=0, description="One unit works if it takes more of one core."
    )
    busy_above_bytes_a_second: float = Field(
        default=5_000, gt=0, description="For traffic that is no request to a service of its own."
    )
    look_every_s: float = Field(default=15, ge=1, le=600, description="How often the checks run.")

    wake_for: list[str] = Field(
        default=[], description="Also wake for these of the distribution's chores."
    )
    wake_at: list[Annotated[str, AfterValidator(cron_schedule)]] = Field(
        default=[], description='Also wake at these times, like `["04:30", "0 3 * * sun"]`.'
    )
    sleep_through: list[str] = Field(default=[], description="Do not wake for these jobs.")
    wake_early_s: float = Field(
        default=90, ge=10, le=HOUR_S, description="It wakes so long before a job."
    )
    shortest_sleep_s: float = Field(
        default=60,
        ge=30,
        description="It suspends for no shorter gap, nor for one that cannot pay.",
    )
    longest_sleep_s: float = Field(
        default=LONGEST_ALARM_S,
        ge=60,
        le=LONGEST_ALARM_S,
        description="It wakes after so long in any case.",
    )
    awake_after_boot_s: float = Field(
        default=600, ge=60, description="It stays up for so long after a boot."
    )
    needs_wake_on_lan: bool = Field(
        default=True, description="Stay awake unless a network card can wake it."
    )

    def adjusted(self, profile: Profile) -> Profile:
        """A resume's energy is scaled with the idle watts, since it too grows with the machine."""
        if len(profile.declared) != 2:
            raise SettingError("profile", "a host has two states: awake, and suspended")
        awake, suspended = profile.declared
        idle_watts = self.idle_watts or awake.watts
        watts = suspended.watts if self.suspended_watts is None else self.suspended_watts
        if watts >= idle_watts:
            key = "idle_watts" if self.suspended_watts is None else "suspended_watts"
            raise SettingError(
                key, f"a suspend saves nothing at {watts:g} W, against {idle_watts:g} W when idle"
            )
        if self.longest_sleep_s < self.shortest_sleep_s:
            raise SettingError("shortest_sleep_s", "it is more than longest_sleep_s")
        if self.on_sleep and self.command_timeout_s > LONGEST_HOOK_S:
            raise SettingError(
                "command_timeout_s", f"a suspend waits at most {LONGEST_HOOK_S:g} s for on_sleep"
            )
        joules = suspended.wake_joules * idle_watts / awake.watts
        floor_s = max(suspended.not_before_s, self._patience_s(profile))
        suspended = replace(suspended, watts=watts, wake_joules=joules, not_before_s=floor_s)
        return Profile([replace(awake, watts=idle_watts), suspended])

    def _patience_s(self, profile: Profile) -> float:
        """A suspend pays within minutes, but a player may live on its buffer for longer."""
        with suppress(InputError):  # That is told when the policy is checked.
            return (make_policy(self.policy, profile).promised_timeout_s or 0.0) / 2
        return 0.0

    @property
    def has_typical_watts(self) -> bool:
        return self.profile == HOST_PROFILE and None in (self.idle_watts, self.suspended_watts)
