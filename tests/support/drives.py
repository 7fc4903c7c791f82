"""Drives that keep state, behind the ioctl. They know the wire format and nothing of governor's."""

import ctypes
import errno
import fcntl
import os
import struct
from pathlib import Path

GOOD = (0, b"", b"")
DEPTHS = ("active", "idle_b", "idle_c", "standby")


def fixed_sense(key, asc, ascq):
    return bytes([0x70, 0, key, 0, 0, 0, 0, 10, 0, 0, 0, 0, asc, ascq, 0, 0, 0, 0])


def ata_sense(count=0, status=0x50, error=0, key=1, code=(0, 0x1D)):
    descriptor = bytes([0x09, 12, 0, error, 0, count, 0, 0, 0, 0, 0, 0, 0x40, status])
    return bytes([0x72, key, *code, 0, 0, 0, 14]) + descriptor


def identify(epc=False, form_factor=2):
    words = [0] * 256
    words[86], words[119], words[120], words[168] = 0x8000, 0x80, 0x80 * epc, form_factor
    return struct.pack("<256H", *words)


ILLEGAL = (2, fixed_sense(5, 0x20, 0), b"")


class FakeDrive:
    def __init__(self, **traits):
        self.state = "active"
        self.cdbs: list[bytes] = []
        self.moves: list[str] = []
        """Each state that it was commanded to."""
        self.open_modes: set[int] = set()
        self.timers_on = True
        self.own_timers_s = {}
        """Those that are on, by their offset in the log of power conditions."""
        self.self_testing = self.ignores_stops = self.refuses_stops = False
        self.gives_no_state = self.query_wakes = False
        self.on_command = lambda cdb: None
        vars(self).update(traits)

    def move(self, state):
        self.moves.append(state)
        if not self.ignores_stops:
            self.state = state

    def lose_next(self, ata_command):
        def lose(cdb):
            if cdb[14] == ata_command:
                self.on_command = lambda cdb: None
                raise OSError(errno.EIO, os.strerror(errno.EIO))

        self.on_command = lose

    def query(self):
        state = self.state
        if self.query_wakes:
            self.state = "active"
        return state


class AtaDrive(FakeDrive):
    epc = False
    opcodes = (0x85, 0xA1)

    def execute(self, cdb):
        if cdb[0] == 0x1B:
            self.move("standby")
            return GOOD
        if cdb[0] not in self.opcodes:
            return ILLEGAL
        feature, count, command = (
            (cdb[4], cdb[6], cdb[14]) if len(cdb) == 16 else (cdb[3], cdb[4], cdb[9])
        )
        if command == 0xE5:
            mode = {"active": 0xFF, "idle_b": 0x82, "idle_c": 0x83, "standby": 0}[self.query()]
            return GOOD if self.gives_no_state else (2, ata_sense(mode), b"")
        self.timers_on = command != 0xEF
        if command == 0xEC:
            return 0, b"", identify(self.epc)
        if command in (0x2F, 0xB0):
            self.state = "active"  # the worst that these may do
            return 0, b"", self._power_log() if command == 0x2F else self._smart()
        if self.refuses_stops or (command == 0xEF and not self.epc):
            return 2, ata_sense(status=0x51, error=4, key=0xB, code=(0, 0)), b""
        if command == 0x40:
            self.state = "active"
            return 2, ata_sense(), b""
        assert (command, feature) in ((0xE0, 0), (0xEF, 0x4A)), cdb.hex(" ")
        self.move("standby" if command == 0xE0 else {0x82: "idle_b", 0x83: "idle_c"}[count])
        return 2, ata_sense(), b""

    def _power_log(self):
        log = bytearray(1024)
        for offset, tenths in ((64, 4), (128, 20), (960, 110)):
            timer_s = self.own_timers_s.get(offset, 0)
            log[offset + 1] = 0x84 if timer_s else 0x80
            struct.pack_into("<2I", log, offset + 12, timer_s * 10 or 9_000, tenths)
        return bytes(log)

    def _smart(self):
        return bytes(363) + bytes([0xF5 * self.self_testing]) + bytes(148)


class ScsiDrive(FakeDrive):
    was_stopped_for_good = False

    def execute(self, cdb):
        match cdb[0]:
            case 0x03 if self.was_stopped_for_good:
                return 0, b"", fixed_sense(2, 4, 2)
            case 0x03:
                code = {"active": 0, "idle_b": 6, "idle_c": 8, "standby": 4}[self.query()]
                return 0, b"", fixed_sense(0, 0x5E if code else 0, code)
            case 0x12:
                return 0, b"", struct.pack(">6B6H", 0, 0x8A, 0, 14, 1, 7, 0, 9000, 0, 0, 500, 3000)
            case 0x4D:
                return 0, b"", bytes([0x10, 0, 0, 20, 0, 1, 3, 16, 0xF * self.self_testing])
            case 0x1B if cdb[4] == 1:
                self.state, self.was_stopped_for_good, self.timers_on = "active", False, True
                return GOOD
            case 0x1B:
                return self._start_stop(cdb[4] >> 4, cdb[3])
        return ILLEGAL

    def _start_stop(self, condition, modifier):
        self.timers_on = condition in (0, 7)
        self.was_stopped_for_good |= condition == 0
        if condition != 7:
            self.move(DEPTHS[modifier] if condition == 2 else "standby")
        return GOOD


def make_ioctl(drives: dict[str, FakeDrive]):
    """Reads the header by its documented offsets, as the kernel would."""

    def ioctl(descriptor, request, header):
        assert request == 0x2285
        drive = drives[Path(f"/proc/self/fd/{descriptor}").readlink().name]
        drive.open_modes.add(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE)
        raw = memoryview(header).cast("B")
        kind, direction, cdb_bytes, _, _, length, data_at, cdb_at, sense_at, timeout_ms = (
            struct.unpack_from("iiBBHIPPPI", raw)
        )
        assert (kind, direction, timeout_ms) == (ord("S"), -3 if length else -1, 30_000)
        drive.cdbs.append(cdb := ctypes.string_at(cdb_at, cdb_bytes))
        drive.on_command(cdb)
        status, sense, data = drive.execute(cdb)
        data = data[:length]
        ctypes.memmove(sense_at, sense, len(sense))
        ctypes.memmove(data_at, data, len(data))
        outcome = (status, 0, 0, len(sense), 0, 8 * bool(sense), length - len(data))
        struct.pack_into("BBBBHHi", raw, 64, *outcome)
        return 0

    return ioctl
