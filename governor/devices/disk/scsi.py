"""SCSI drives: power conditions, and the plain stop."""

import struct

from governor.devices.disk.conditions import Abilities, Ability, Condition, Send
from governor.devices.disk.sense import NO_SENSE, NOT_READY, decode_sense
from governor.devices.disk.sgio import CHECK_CONDITION, GOOD
from governor.devices.errors import RefusedError

REQUEST_SENSE, INQUIRY, START_STOP_UNIT, LOG_SENSE = 0x03, 0x12, 0x1B, 0x4D
POWER_CONDITION_PAGE, SELF_TEST_PAGE = 0x8A, 0x10
START_VALID, IDLE, STANDBY, LU_CONTROL = 0x0, 0x2, 0x3, 0x7

_LOW_POWER, _SELF_TESTING = 0x5E, (0x04, 0x09)
_STOPPED = ((0x04, 0x02), (0x04, 0x00))
"""It needs a start, or is not ready and will not say why."""
# Each condition has one qualifier for "by timer" and one for "by command".
_QUALIFIERS = {
    **dict.fromkeys((0x01, 0x03), Condition.IDLE_A),
    **dict.fromkeys((0x05, 0x06), Condition.IDLE_B),
    **dict.fromkeys((0x07, 0x08), Condition.IDLE_C),
    **dict.fromkeys((0x09, 0x0A), Condition.STANDBY_Y),
    **dict.fromkeys((0x02, 0x04), Condition.STANDBY),
}
# In the power condition page: the byte and bit that say "supported", and the recovery time.
_PAGE_FIELDS = {
    Condition.IDLE_B: (5, 0x02, 14),
    Condition.IDLE_C: (5, 0x04, 16),
    Condition.STANDBY: (4, 0x01, 8),
}


class Scsi:
    """Power conditions, from which a drive wakes by itself."""

    name = "scsi"

    def __init__(self, send: Send, standby_condition: int = STANDBY) -> None:
        self._send, self._standby_condition = send, standby_condition

    def condition(self) -> Condition | None:
        reply = self._send(bytes((REQUEST_SENSE, 0, 0, 0, 252, 0)), 252)
        if reply.status != GOOD or (sense := decode_sense(reply.data)) is None:
            return None
        if sense.key == NOT_READY and sense.code in _STOPPED:
            return Condition.STOPPED
        if sense.key != NO_SENSE:
            return None
        if sense.code[0] == _LOW_POWER:
            return _QUALIFIERS.get(sense.code[1])
        return Condition.ACTIVE if sense.code in ((0, 0), _SELF_TESTING) else None

    def abilities(self) -> Abilities:
        page = self._read((INQUIRY, 1, POWER_CONDITION_PAGE, 0, 18, 0), 18)
        if len(page) < 18 or page[1] != POWER_CONDITION_PAGE:
            return {Condition.STANDBY: Ability()}  # older than the page, and than idle_b
        return {
            condition: Ability(struct.unpack_from(">H", page, recovery)[0] / 1000 or None)
            for condition, (byte, bit, recovery) in _PAGE_FIELDS.items()
            if page[byte] & bit
        }

    def self_test_status(self) -> int:
        page = self._read((LOG_SENSE, 0, 0x40 | SELF_TEST_PAGE, 0, 0, 0, 0, 0, 24, 0), 24)
        return int(len(page) > 8 and page[0] & 0x3F == SELF_TEST_PAGE and page[8] & 0x0F == 0xF)

    def enter(self, condition: Condition) -> None:
        if condition == Condition.STANDBY:
            self._start_stop(self._standby_condition)
        else:
            self._start_stop(IDLE, modifier=condition - Condition.IDLE_A)

    def start(self) -> None:
        self._start_stop(START_VALID, start=True)

    def hand_back(self) -> None:
        self._start_stop(LU_CONTROL)

    def _start_stop(self, power_condition: int, modifier: int = 0, start: bool = False) -> None:
        cdb = (START_STOP_UNIT, 0, 0, modifier, power_condition << 4 | start, 0)
        reply = self._send(bytes(cdb), 0)
        sense = decode_sense(reply.sense)
        is_notice = reply.status == CHECK_CONDITION and sense and sense.code[0] == _LOW_POWER
        if reply.status != GOOD and not (is_notice and sense and sense.key == NO_SENSE):
            why = sense or f"status {reply.status:02X}"
            raise RefusedError(f"the drive refused power condition {power_condition} ({why})")

    def _read(self, cdb: tuple[int, ...], length: int) -> bytes:
        reply = self._send(bytes(cdb), length)
        return reply.data if reply.status == GOOD else b""


class PlainStop(Scsi):
    """STOP UNIT. A drive that nothing restarts then fails every read."""

    name = "scsi-stop"

    def __init__(self, send: Send, *, sees_self_tests: bool = True) -> None:
        super().__init__(send, START_VALID)
        self._sees_self_tests = sees_self_tests

    def self_test_status(self) -> int:
        return super().self_test_status() if self._sees_self_tests else 0

    def abilities(self) -> Abilities:
        return {Condition.STANDBY: Ability()}

    def hand_back(self) -> None:
        """A plain stop leaves the drive's timers alone."""
