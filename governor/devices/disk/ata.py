"""ATA drives, through the SCSI command ATA PASS-THROUGH."""

import math
import struct

from governor.devices.disk.conditions import Abilities, Ability, Condition, Send
from governor.devices.disk.sense import (
    ATA_INFORMATION,
    NO_SENSE,
    RECOVERED_ERROR,
    decode_registers,
    decode_sense,
)
from governor.devices.disk.sgio import CHECK_CONDITION, GOOD, Reply
from governor.devices.errors import RefusedError

SECTOR_BYTES = 512

STANDBY_IMMEDIATE, CHECK_POWER_MODE, IDENTIFY, SET_FEATURES = 0xE0, 0xE5, 0xEC, 0xEF
OLD_STANDBY_IMMEDIATE = 0x94
"""Some enclosures take the stop only by this, its number in the first ATA standards."""
READ_LOG_EXT, READ_VERIFY, SMART = 0x2F, 0x40, 0xB0
EPC, GO_TO, POWER_CONDITIONS_LOG = 0x4A, 0x01, 0x08
SMART_READ_DATA, SMART_KEY = 0xD0, 0xC24F00
BUSY, READY, FAULT, DATA_REQUEST, ERROR = 0x80, 0x40, 0x20, 0x08, 0x01

_POWER_MODES = {
    0x00: Condition.STANDBY,
    0x01: Condition.STANDBY_Y,
    0x80: Condition.IDLE_A,
    0x81: Condition.IDLE_A,
    0x82: Condition.IDLE_B,
    0x83: Condition.IDLE_C,
    0xFF: Condition.ACTIVE,
}
_EPC_IDS = {Condition.IDLE_B: 0x82, Condition.IDLE_C: 0x83}
_LOG_OFFSETS = {Condition.IDLE_B: 64, Condition.IDLE_C: 128, Condition.STANDBY: 960}


class Ata:
    def __init__(self, send: Send, cdb_bytes: int = 16) -> None:
        self.name = "ata" if cdb_bytes == 16 else "ata12"
        self._send, self._cdb_bytes = send, cdb_bytes

    def condition(self) -> Condition | None:
        reply = self._command(CHECK_POWER_MODE)
        # Standby is a count of 0, so only registers that show a ready drive are believed.
        registers = decode_registers(reply.sense)
        if registers and registers.status & READY and not registers.error and _succeeded(reply):
            return _POWER_MODES.get(registers.sector_count)
        return None

    def abilities(self) -> Abilities:
        abilities: Abilities = {Condition.STANDBY: Ability()}
        if not has_epc(self._read(IDENTIFY)):
            return abilities
        log = self._read(READ_LOG_EXT, lba=POWER_CONDITIONS_LOG, sectors=2)
        for condition, offset in _LOG_OFFSETS.items():
            if log and log[offset + 1] & 0x80:
                timer_tenths, recovery_tenths = struct.unpack_from("<2I", log, offset + 12)
                is_on = log[offset + 1] & 0x04 and timer_tenths
                timer_s = timer_tenths / 10 if is_on else math.inf
                abilities[condition] = Ability(recovery_tenths / 10 or None, timer_s)
        return abilities

    def self_test_status(self) -> int:
        data = self._read(SMART, feature=SMART_READ_DATA, lba=SMART_KEY)
        return data[363] if data and data[363] >> 4 == 0xF else 0

    def enter(self, condition: Condition) -> None:
        if condition == Condition.STANDBY:
            reply = self._command(STANDBY_IMMEDIATE)
            if not _succeeded(reply) and _succeeded(self._command(OLD_STANDBY_IMMEDIATE)):
                return
        else:
            reply = self._command(SET_FEATURES, EPC, _EPC_IDS[condition], GO_TO)
        _require_success(reply, condition.name.lower())

    def start(self) -> None:
        # As libata does it. A plain read could be answered from the drive's cache.
        _require_success(self._command(READ_VERIFY, count=1), "to start")

    def hand_back(self) -> None:
        # Go To stops the timers until the next command, and a power query may not count as one.
        if self.condition() in _EPC_IDS:
            self._read(IDENTIFY)

    def _read(self, command: int, feature: int = 0, lba: int = 0, sectors: int = 1) -> bytes:
        """Nothing, if the drive does not have what is asked for."""
        reply = self._command(command, feature, sectors, lba, reads=True)
        is_whole = len(reply.data) == sectors * SECTOR_BYTES
        return reply.data if is_whole and _succeeded(reply) else b""

    def _command(
        self, command: int, feature: int = 0, count: int = 0, lba: int = 0, reads: bool = False
    ) -> Reply:
        # Either PIO in, counted in sectors; or no data, with the registers sent back.
        protocol, flags = (0x08, 0x0E) if reads else (0x06, 0x20)
        low, middle, high = lba.to_bytes(3, "little")
        if self._cdb_bytes == 12:
            cdb = (0xA1, protocol, flags, feature, count, low, middle, high, 0x40, command, 0, 0)
            return self._send(bytes(cdb), reads * count * SECTOR_BYTES)
        wide = struct.pack(">5H", feature, count, low, middle, high)
        head = bytes((0x85, protocol | (command == READ_LOG_EXT), flags))
        return self._send(head + wide + bytes((0x40, command, 0)), reads * count * SECTOR_BYTES)


def has_epc(identify: bytes) -> bool:
    """Whether IDENTIFY data shows Extended Power Conditions as supported and enabled."""
    if len(identify) < SECTOR_BYTES:
        return False
    words = struct.unpack_from("<256H", identify)
    return bool(words[86] & 0x8000 and words[119] & 0x80 and words[120] & 0x80)


def is_small(identify: bytes) -> bool:
    """Whether IDENTIFY data gives a form factor of 2.5 inches or less."""
    return len(identify) >= SECTOR_BYTES and identify[2 * 168] & 0x0F in (3, 4, 5)


def _require_success(reply: Reply, what: str) -> None:
    if not _succeeded(reply):
        why = decode_sense(reply.sense) or f"status {reply.status:02X}"
        raise RefusedError(f"the drive refused {what} ({why})")


def _succeeded(reply: Reply) -> bool:
    """Asked to send the registers back, a drive reports even success as CHECK CONDITION."""
    registers, sense = decode_registers(reply.sense), decode_sense(reply.sense)
    if registers and registers.status & (BUSY | FAULT | DATA_REQUEST | ERROR):
        return False
    if sense is None:
        return reply.status == GOOD
    if registers and registers.status & READY:  # some bridges put any key beside a good status
        return reply.status in (GOOD, CHECK_CONDITION)
    is_benign = sense.key in (NO_SENSE, RECOVERED_ERROR) and sense.code in (ATA_INFORMATION, (0, 0))
    return is_benign and reply.status in (GOOD, CHECK_CONDITION)
