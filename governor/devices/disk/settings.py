"""The keys of a disk."""

from typing import Literal

from pydantic import Field

from governor.core.errors import suggest
from governor.core.profile import Profile
from governor.core.promise import Terms
from governor.devices.disk.conditions import COMMANDS, condition_of
from governor.devices.settings import DeviceSettings, FilePath, SettingError


class DiskSettings(DeviceSettings):
    path: FilePath = Field(description="Best a link in `/dev/disk/by-id`. Any block device works.")
    profile: str = Field(default="hdd-3.5", description="As for every device.")
    commands: Literal["auto", "ata", "ata12", "scsi", "scsi-stop", "jmicron"] = Field(
        default="auto", description="See [command sets](disks.md#command-sets)."
    )
    power_condition: Literal[2, 3, 10, 11] = Field(
        default=3, description="With `scsi`: the power condition that is sent for standby."
    )
    probe: bool = Field(
        default=True,
        description="Ask the drive for its state. If off, a command is taken on trust.",
    )
    probe_interval_s: float = Field(
        default=60, gt=0, description="How often to ask a sleeping drive."
    )
    removable: bool = Field(
        default=False,
        description="Command it although the kernel says that its medium is removable.",
    )
    group: str | None = Field(
        default=None,
        min_length=1,
        description="Disks with one [group](disks.md#arrays) sleep and wake together.",
    )
    stagger_s: float = Field(
        default=0, ge=0, le=60, description="In a group: the time between two members' spin-ups."
    )
    noise_sectors_per_minute: int = Field(
        default=0,
        ge=0,
        description="Sectors read from the bare disk that do not count as activity.",
    )
    name_processes: bool = Field(
        default=False,
        description="Without [tracing](why.md#names), name a process that has a file open there.",
    )

    @property
    def terms(self) -> Terms:
        return super().terms._replace(is_in_group=self.group is not None)

    def check_against(self, profile: Profile) -> None:
        if "power_condition" in self.model_fields_set and self.commands != "scsi":
            raise SettingError("power_condition", 'it applies only with commands = "scsi"')
        if not self.is_in_control:
            return
        previous = 0
        for state in profile.states[1:]:
            if (condition := condition_of(state)) is None:
                mend = suggest(state.command or state.name, COMMANDS)
                raise SettingError("profile", f"state {state.name!r} needs a command; {mend}")
            if condition <= previous:
                raise SettingError("profile", f"state {state.name!r} needs a deeper command")
            previous = condition
