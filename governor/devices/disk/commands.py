"""One physical drive: which commands it takes, and how to move it safely. Everything blocks."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from governor.core.errors import InputError
from governor.core.profile import Profile, State, inherit_limits
from governor.devices.disk import jmicron, sgio
from governor.devices.disk.access import node_of, with_mend
from governor.devices.disk.ata import Ata
from governor.devices.disk.conditions import Abilities, Ability, CommandSet, Condition, condition_of
from governor.devices.disk.identity import hardware_name
from governor.devices.disk.quirks import Quirks
from governor.devices.disk.scsi import PlainStop, Scsi
from governor.devices.disk.sense import ILLEGAL_REQUEST, NOT_READY, Sense, decode_sense
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sysfs import Block
from governor.devices.errors import DeviceError, RefusedError

T = TypeVar("T")

FAILURES_ALLOWED = 2
"""Of one query in a row, but none over USB, where each failure resets the port."""
SEAGATE = "0bc2:"
"""Its bridges start the drive by themselves after a plain stop."""
BECOMING_READY = Sense(NOT_READY, (0x04, 0x01))
REFUSED_BY_UAS = Sense(ILLEGAL_REQUEST, (0x24, 0x00))
"""How `uas` answers ATA commands for Seagate's bridges. It stands in where sysfs has no vendor."""
STOPS, STANDBY_ONLY, BEHIND_UAS = "stops without saying so", "standby only", "ata refused by uas"


class DiskCommands:
    def __init__(
        self,
        disk: Block,
        settings: DiskSettings,
        memory: dict[str, str],
        on_send: Callable[[int], None] | None = None,
    ) -> None:
        """`on_send` is told how many bytes each command will read."""
        self._disk, self._settings, self._on_send = disk, settings, on_send
        self._diskseq, self._identity = disk.read("diskseq"), disk.identity
        self.quirks = Quirks(memory, hardware_name(disk))
        self._needs_start = f"needs a start after {settings.commands} {settings.power_condition}"
        self._timers_are_off = self._is_stranded = self._may_resume = False
        self._is_step_unanswered = False
        """The drive has not yet said where the last step left it."""
        self.has_lied = False
        """It did not confirm its last stop."""
        self._failures: Counter[str] = Counter()
        self._sense: Sense | None = None
        self.was_woken_by_query = False
        self.known_set: CommandSet | None = None

    @property
    def is_present(self) -> bool:
        """False once the kernel has given this disk's name to another."""
        return (self._disk.read("diskseq"), self._disk.identity) == (self._diskseq, self._identity)

    @property
    def node(self) -> Path:
        return node_of(self._disk, self._settings.path)

    @property
    def command_set(self) -> CommandSet:
        """Raises a `RefusedError` if no command set is known to be safe."""
        self.known_set = self.known_set or self._detect()
        return self.known_set

    @property
    def is_blind(self) -> bool:
        """Whether the drive's state cannot be asked for, or its answer is worthless."""
        is_banned = self.known_set is not None and _ban(self.known_set.name) in self.quirks
        return not self._settings.probe or is_banned or self.has_lied or STOPS in self.quirks

    @property
    def stops_spindle(self) -> bool:
        """Power conditions 2 and 10 are idle ones, which somebody may prefer."""
        return self._settings.power_condition not in (2, 10)

    @property
    def is_trusted(self) -> bool:
        """Whether a stop that the drive accepts counts without its word."""
        if self._disk.is_ata and self._settings.commands == "scsi-stop":
            return True  # libata turns it into ATA's stop, and waits for the drive to finish that
        return self.stops_spindle and (not self._settings.probe or STOPS in self.quirks)

    @property
    def danger(self) -> str | None:
        if self._needs_start not in self.quirks:
            return None
        return (
            "after a stop this drive fails reads until it is started, so it is left spinning. "
            "Another `commands` or `power_condition` may suit it; see `governor try`"
        )

    def reconsider(self) -> None:
        """A bridge that got the plain stop for want of an answer may give one this time."""
        if isinstance(self.known_set, PlainStop):
            self.known_set = None

    def condition(self) -> Condition | None:
        """Return the drive's state, where it may be asked. One that is stranded is started."""
        return self._rescued(self.peek())

    def reach(self) -> Condition | None:
        """Return the same, but refuse a disk with no node even if it is never asked anything."""
        node_of(self._disk, self._settings.path)
        return self.condition()

    def peek(self) -> Condition | None:
        """Return the state, and leave even a stranded drive as it is."""
        if self._disk.is_stopped_by_kernel:
            return Condition.STANDBY
        self.known_set = self.command_set  # first, since it may refuse the disk or show a quirk
        return None if self.is_blind and not self._is_stranded else self._asked()

    def answer(self) -> Condition | None:
        """What the drive says, whatever that has been worth. One that is stranded is started."""
        return self._rescued(self._asked())

    def _asked(self) -> Condition | None:
        commands = self.command_set
        if self._may_strand:  # whatever the keys say: REQUEST SENSE wakes no SAS drive
            condition = commands.condition()
        else:
            condition = (
                self._query(commands.name, commands.condition) if self._settings.probe else None
            )
        is_restarted = isinstance(commands, PlainStop) and self._disk.is_restarted_by_kernel
        return Condition.STANDBY if condition is Condition.STOPPED and is_restarted else condition

    def _rescued(self, condition: Condition | None) -> Condition | None:
        """Only a stop of governor's own shows that its command is unsafe for this drive."""
        is_own_doing = self._is_step_unanswered
        self._is_step_unanswered &= condition is None
        if condition is not Condition.STOPPED:
            return condition
        if is_own_doing:
            self.quirks.note(self._needs_start)
        self._is_stranded = True
        self.start()
        return Condition.ACTIVE

    def ban_query(self) -> None:
        """It has woken the drive, which shows too that the drive had stopped."""
        self.quirks.note(_ban(self.command_set.name))
        self.quirks.note(STOPS)

    def self_test_status(self) -> int | None:
        """Nothing if the drive cannot be asked."""
        return self._query("self-test", self.command_set.self_test_status)

    def fitted(self, profile: Profile) -> tuple[Profile, list[str]]:
        """The profile as this drive can follow it, and the states that it cannot enter."""
        # Unasked, the drive may be deeper than an idle state.
        may_ask = not (self.is_blind or STANDBY_ONLY in self.quirks)
        abilities = self._query("abilities", self.command_set.abilities) if may_ask else None
        return fit(profile, {Condition.STANDBY: Ability()} if abilities is None else abilities)

    def send_step(self, condition: Condition) -> None:
        self._timers_are_off = self._is_step_unanswered = True
        self.command_set.enter(condition)

    def enter(self, condition: Condition) -> Condition | None:
        """Where the drive says that it is afterwards."""
        self.send_step(condition)
        self.was_woken_by_query = False
        try:
            found = self.answer()
        except DeviceError as error:
            if self._may_strand and not self._is_stranded:  # unchecked, it may be failing reads
                self._is_stranded = True
                self.start()
            if self._may_strand or not isinstance(error, RefusedError):
                raise DeviceError(str(error)) from None
            found = None  # the query's refusal is not the command's, which may have worked
        if found is Condition.STANDBY:
            self.has_lied = False
            self.quirks.note(STOPS, False)
        return found

    def start(self) -> None:
        self._may_resume = True
        try:
            self.command_set.start()
        finally:
            self._may_resume = False
        self._is_stranded = False

    def hand_back(self) -> None:
        if self._is_stranded:
            self.start()
        if self._timers_are_off:
            self.recover()

    def recover(self) -> None:
        """Give the drive its timers back, whoever turned them off."""
        # A blind one gets only standby, after which an ATA drive's timers need no help.
        if not self._disk.is_stopped_by_kernel:
            commands = self.command_set
            if not self.is_blind or self._settings.commands == "scsi":
                commands.hand_back()
        self._timers_are_off = False

    @property
    def _may_strand(self) -> bool:
        return isinstance(self.command_set, Scsi) and not (self._disk.is_ata or self._disk.is_usb)

    def _query(self, name: str, ask: Callable[[], T]) -> T | None:
        """One that is unknown to the drive, wakes it or keeps failing is never sent again."""
        if _ban(name) in self.quirks:
            return None
        self._sense = None
        try:
            answer = ask()
        except RefusedError:
            raise
        except DeviceError:
            self._failures[name] += 1
            if not self._disk.is_usb and self._failures[name] <= FAILURES_ALLOWED:
                raise
            for each in ("ata", "ata12") if name.startswith("ata") else (name,):
                self.quirks.note(_ban(each))
            return None
        self._failures[name] = 0
        if self._disk.is_usb and (sense := self._sense) and answer is None:
            self.was_woken_by_query = sense == BECOMING_READY
            if self.was_woken_by_query or sense.key == ILLEGAL_REQUEST:
                self.quirks.note(_ban(name))
        return answer

    def _detect(self) -> CommandSet:
        disk, wanted = self._disk, self._settings.commands
        if (members := disk.disks()) != {disk}:
            names = ", ".join(sorted(member.name for member in members))
            raise RefusedError(f"{disk.name} spans {names}; configure each as a device")
        if disk.is_removable and not self._settings.removable:
            raise RefusedError(
                f"{disk.name} has a removable medium, which a stop may eject; "
                "if it is a hard disk, set removable = true"
            )
        if wanted == "jmicron" or (wanted in ("auto", "ata") and jmicron.is_jmicron(disk)):
            return jmicron.JMicron(self._send, disk.usb_id)
        if wanted in ("ata", "ata12") or (wanted == "auto" and disk.is_ata):
            return Ata(self._send, 12 if wanted == "ata12" else 16)
        if wanted == "scsi":
            return Scsi(self._send, self._settings.power_condition)
        if wanted == "scsi-stop":
            return PlainStop(self._send, sees_self_tests=not disk.is_usb)
        if disk.is_usb:
            return self._through_bridge()
        if not disk.name.startswith("sd"):
            raise RefusedError(f"{disk.name} is no ATA, USB or SCSI disk; it can only be observed")
        raise RefusedError(
            f'{disk.name} takes no ATA commands. For a SAS drive, opt in with commands = "scsi"'
        )

    def _through_bridge(self) -> CommandSet:
        """Bridges differ in the form of ATA that they take. One that answers a query will do."""
        disk, silent = self._disk, None
        for ata in (Ata(self._send, 16), Ata(self._send, 12)) if self._settings.probe else ():
            if (taken := f"takes {ata.name}") in self.quirks:
                return ata
            if _ban(ata.name) in self.quirks:
                continue
            if self._query(ata.name, ata.condition) is not None or self.was_woken_by_query:
                self.quirks.note(taken)
                return ata
            if self._sense == REFUSED_BY_UAS:
                self.quirks.note(BEHIND_UAS)
            if _ban(ata.name) not in self.quirks:
                silent = silent or ata
        is_seagate = disk.usb_id.startswith(SEAGATE) if disk.usb_id else BEHIND_UAS in self.quirks
        if is_seagate or disk.is_restarted_by_kernel:
            return PlainStop(self._send, sees_self_tests=False)
        if silent:
            return silent
        raise RefusedError(
            f"no safe command is known for {disk.name}; `governor try` tells whether "
            'commands = "ata" or "scsi-stop" works'
        )

    def _send(self, cdb: bytes, read_bytes: int) -> sgio.Reply:
        if not self.is_present:
            raise RefusedError(f"{self._disk.name} is now another disk")
        if self._disk.is_stopped_by_kernel and not self._may_resume:
            raise RefusedError(f"the kernel has suspended {self._disk.name}")
        if self._on_send:
            self._on_send(read_bytes)
        try:
            reply = sgio.send(self.node, cdb, read_bytes)
        except sgio.NotPermittedError as error:
            raise with_mend(error, self._disk) from None
        self._sense = decode_sense(reply.sense)
        return reply


def _ban(query: str) -> str:
    return f"no {query} query"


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
