"""One physical drive: which commands it takes, and how to move it safely. Everything blocks."""

import math
from collections.abc import Callable
from dataclasses import replace

from governor.core.errors import InputError
from governor.core.profile import Profile, State, inherit_limits
from governor.devices.disk import sgio
from governor.devices.disk.ata import Ata
from governor.devices.disk.conditions import Abilities, Ability, CommandSet, Condition, condition_of
from governor.devices.disk.scsi import PlainStop, Scsi
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block, by_path, in_dev
from governor.devices.errors import DeviceError, RefusedError


class DiskCommands:
    def __init__(
        self, disk: Block, settings: DiskSettings, on_send: Callable[[int], None] | None = None
    ) -> None:
        """`on_send` is told how many bytes each command will read."""
        self._disk, self._settings, self._on_send = disk, settings, on_send
        self._diskseq, self._identity = disk.read("diskseq"), disk.identity
        self._timers_are_off = False
        self.known_set: CommandSet | None = None

    @property
    def is_present(self) -> bool:
        """False once the kernel has given this disk's name to another."""
        return (self._disk.read("diskseq"), self._disk.identity) == (self._diskseq, self._identity)

    @property
    def command_set(self) -> CommandSet:
        """Raises a `RefusedError` if no command set is known to be safe."""
        self.known_set = self.known_set or self._detect()
        return self.known_set

    def reconsider(self) -> None:
        """A bridge that got the plain stop for want of an answer may give one this time."""
        if isinstance(self.known_set, PlainStop):
            self.known_set = None

    def condition(self) -> Condition | None:
        if self._disk.is_suspended:
            return Condition.STANDBY
        return self.command_set.condition() if self._settings.probe else None

    def is_self_testing(self) -> bool:
        return self.command_set.is_self_testing()

    def fitted(self, profile: Profile) -> tuple[Profile, list[str]]:
        """The profile as this drive can follow it, and the states that it cannot enter."""
        if not self._settings.probe:  # unasked, the drive may be deeper than an idle state
            return fit(profile, {Condition.STANDBY: Ability()})
        return fit(profile, self.command_set.abilities())

    def enter(self, condition: Condition) -> Condition:
        """Where the drive is afterwards. A `DeviceError` unless that is surely deep enough."""
        self._timers_are_off = True
        self.command_set.enter(condition)
        if not self._settings.probe:
            return condition
        try:
            found = self.condition()
        except RefusedError:  # the query's refusal is not the command's, which may have worked
            found = None
        if found is None or found < condition:
            says = "gives no state" if found is None else f"reports {found.name.lower()}"
            raise DeviceError(
                f"the drive accepted {condition.name.lower()} but {says}, so no saving is "
                "claimed. If you can hear that it stops, set probe = false"
            )
        return found

    def start(self) -> None:
        self.command_set.start()

    def hand_back(self) -> None:
        if self._timers_are_off:
            self.recover()

    def recover(self) -> None:
        """Give the drive its timers back, whoever turned them off."""
        # With no probing only standby is used, after which an ATA drive's timers need no help.
        if (
            self._settings.probe or self._settings.commands == "scsi"
        ) and not self._disk.is_suspended:
            self.command_set.hand_back()
        self._timers_are_off = False

    def _detect(self) -> CommandSet:
        disk, wanted = self._disk, self._settings.commands
        if (members := disk.disks()) != {disk}:
            names = ", ".join(sorted(member.name for member in members))
            raise RefusedError(f"{disk.name} spans {names}; configure each as a device")
        if wanted in ("ata", "ata12") or (wanted == "auto" and disk.is_ata):
            return Ata(self._send, 12 if wanted == "ata12" else 16)
        if wanted == "scsi":
            return Scsi(self._send, self._settings.power_condition)
        ata = Ata(self._send) if disk.is_ata else self._through_bridge() if disk.is_usb else None
        if wanted == "scsi-stop":
            return PlainStop(self._send, ata)
        if ata:
            return ata
        if disk.is_usb and disk.is_restarted_by_kernel:
            return PlainStop(self._send)
        if disk.is_usb:
            raise RefusedError(
                f'no safe command is known for {disk.name}; try commands = "ata" or "scsi-stop"'
            )
        if not disk.name.startswith("sd"):
            raise RefusedError(f"{disk.name} is no ATA, USB or SCSI disk; it can only be observed")
        raise RefusedError(
            f'{disk.name} takes no ATA commands. For a SAS drive, opt in with commands = "scsi"'
        )

    def _through_bridge(self) -> Ata | None:
        """Bridges differ in the form they take. One that answers a power query will do."""
        for cdb_bytes in (16, 12) if self._settings.probe else ():
            if (ata := Ata(self._send, cdb_bytes)).condition() is not None:
                return ata
        return None

    def _send(self, cdb: bytes, read_bytes: int) -> sgio.Reply:
        if not self.is_present:
            raise RefusedError(f"{self._disk.name} is now another disk")
        if self._disk.is_suspended:
            raise RefusedError(f"the kernel has suspended {self._disk.name}")
        if self._on_send:
            self._on_send(read_bytes)
        # A container may have the disk under the configured name, and another under its own.
        paths = self._disk.paths
        for node in (paths.dev / self._disk.name, in_dev(paths, self._settings.path)):
            if node.exists() and by_path(paths, node) == self._disk:
                return sgio.send(node, cdb, read_bytes)
        raise RefusedError(f"there is no node for {self._disk.name} in {paths.dev}")


def fit(profile: Profile, abilities: Abilities) -> tuple[Profile, list[str]]:
    awake, *deeper = profile.declared
    able = {
        state.name: _as_the_drive_has_it(state, abilities[condition])
        for state in deeper
        if (condition := condition_of(state)) in abilities and condition
    }
    declared = [able.get(state.name, state) for state in profile.declared]
    try:
        fitted = Profile(inherit_limits(declared, [awake, *able.values()]))
    except InputError:
        raise RefusedError("the drive can enter none of the profile's states") from None
    return fitted, [name for name in profile.names[1:] if name not in able]


def _as_the_drive_has_it(state: State, ability: Ability) -> State:
    timer_s = ability.own_timer_s or state.own_timer_s
    return replace(
        state,
        recovery_s=ability.recovery_s or state.recovery_s,
        own_timer_s=None if timer_s == math.inf else timer_s,
    )
