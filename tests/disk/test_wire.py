"""Each command to the byte, and replies of every shape."""

import ctypes
import errno
import fcntl
import random

import pytest

from governor.devices.disk import sgio
from governor.devices.disk.ata import Ata
from governor.devices.disk.conditions import Condition
from governor.devices.disk.scsi import PlainStop, Scsi
from governor.devices.disk.sense import decode_registers, decode_sense
from governor.devices.disk.sgio import Reply
from governor.devices.errors import DeviceError, RefusedError
from tests.support.drives import ata_sense, fixed_sense, identify

B, C, STANDBY = Condition.IDLE_B, Condition.IDLE_C, Condition.STANDBY


def ata12(send):
    return Ata(send, 12)


@pytest.mark.parametrize(
    ("make", "call", "expected"),
    [
        (Ata, ("enter", STANDBY), "85 06 20 00 00 00 00 00 00 00 00 00 00 40 E0 00 <0"),
        (Ata, ("enter", B), "85 06 20 00 4A 00 82 00 01 00 00 00 00 40 EF 00 <0"),
        (Ata, ("enter", C), "85 06 20 00 4A 00 83 00 01 00 00 00 00 40 EF 00 <0"),
        (Ata, ("condition",), "85 06 20 00 00 00 00 00 00 00 00 00 00 40 E5 00 <0"),
        (Ata, ("self_test_status",), "85 08 0E 00 D0 00 01 00 00 00 4F 00 C2 40 B0 00 <512"),
        (
            Ata,
            ("abilities",),
            "85 08 0E 00 00 00 01 00 00 00 00 00 00 40 EC 00 <512, "
            "85 09 0E 00 00 00 02 00 08 00 00 00 00 40 2F 00 <1024",
        ),
        (Ata, ("start",), "85 06 20 00 00 00 01 00 00 00 00 00 00 40 40 00 <0"),
        (Scsi, ("start",), "1B 00 00 00 01 00 <0"),
        (ata12, ("enter", STANDBY), "A1 06 20 00 00 00 00 00 40 E0 00 00 <0"),
        (ata12, ("enter", B), "A1 06 20 4A 82 01 00 00 40 EF 00 00 <0"),
        (ata12, ("condition",), "A1 06 20 00 00 00 00 00 40 E5 00 00 <0"),
        (ata12, ("self_test_status",), "A1 08 0E D0 01 00 4F C2 40 B0 00 00 <512"),
        (Scsi, ("enter", B), "1B 00 00 01 20 00 <0"),
        (Scsi, ("enter", C), "1B 00 00 02 20 00 <0"),
        (Scsi, ("enter", STANDBY), "1B 00 00 00 30 00 <0"),
        (lambda send: Scsi(send, 11), ("enter", STANDBY), "1B 00 00 00 B0 00 <0"),
        (Scsi, ("hand_back",), "1B 00 00 00 70 00 <0"),
        (Scsi, ("condition",), "03 00 00 00 FC 00 <252"),
        (Scsi, ("abilities",), "12 01 8A 00 12 00 <18"),
        (Scsi, ("self_test_status",), "4D 00 50 00 00 00 00 00 18 00 <24"),
        (PlainStop, ("enter", STANDBY), "1B 00 00 00 00 00 <0"),
    ],
)
def test_command_bytes(make, call, expected):
    sent = []

    def send(cdb, length):
        sent.append(f"{cdb.hex(' ').upper()} <{length}")
        return Reply(0, b"", identify(epc=True)[:length])

    getattr(make(send), call[0])(*call[1:])
    assert ", ".join(sent) == expected


@pytest.mark.parametrize(
    ("sense", "expected"),
    [
        (ata_sense(0x00).hex(), STANDBY),
        (ata_sense(0x01).hex(), Condition.STANDBY_Y),
        (ata_sense(0x82).hex(), B),
        (ata_sense(0xFF).hex(), Condition.ACTIVE),
        ("72 01 00 1D 00 00 00 12 03 02 00 00" + ata_sense(0x83)[8:].hex(), C),
        ("70 00 01 00 50 40 00 0A 00 00 00 00 00 1D", STANDBY),
        ("F0 00 01 00 50 40 FF 0A 00 00 00 00 00 1D", Condition.ACTIVE),
        ("70 00 01 00 00 00 00 0A 00 50 40 FF 00 1D", Condition.ACTIVE),  # older libata
        ("70 00 01 00 00 00 00 0A 00 00 00 00 00 1D", None),  # no registers
        ("70 00 05 00 50 00 00 0A 00 00 00 00 20 00", None),  # not about ATA
        (ata_sense(0x40).hex(), None),
        (ata_sense(0, status=0).hex(), None),
        (ata_sense(0, status=0x51, error=4).hex(), None),
        (ata_sense(0, status=0xD0).hex(), None),
        ("", None),
    ],
)
def test_ata_power_modes(sense, expected):
    assert Ata(lambda *_: Reply(2, bytes.fromhex(sense), b"")).condition() == expected


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (fixed_sense(0, 0, 0), Condition.ACTIVE),
        (fixed_sense(0, 0x5E, 2), STANDBY),
        (fixed_sense(0, 0x5E, 5), B),
        (bytes([0x72, 0, 0x5E, 8, 0, 0, 0, 0]), C),
        (fixed_sense(2, 4, 2), Condition.STOPPED),
        (fixed_sense(0, 0x5E, 0), None),
        (fixed_sense(2, 0x3A, 0), None),
        (fixed_sense(6, 0x5E, 2), None),
        (bytes(18), None),
    ],
)
def test_scsi_power_conditions(data, expected):
    assert Scsi(lambda *_: Reply(0, b"", data)).condition() == expected


@pytest.mark.parametrize("length", range(22))
def test_no_reply_that_is_cut_short_reads_as_asleep(length):
    for cut in (ata_sense(0xFF)[:length], ata_sense(0xFF)[:length].ljust(32, b"\0")):
        assert Ata(lambda *_, cut=cut: Reply(2, cut, b"")).condition() is None


def test_no_odd_reply_crashes_or_reads_as_asleep_by_accident():
    rng = random.Random(0)

    def odd(most):
        head = rng.choice([b"", b"\x70", b"\x72", ata_sense()[:8], b"\x00\x8a", b"\x10"])
        return head + rng.choice([rng.randbytes, bytes])(rng.choice([rng.randrange(most), most]))

    for _ in range(20_000):
        reply = Reply(rng.choice([0, 0, 2, 2, 8]), odd(32), odd(rng.choice([18, 512, 1024])))
        decode_sense(reply.sense)
        decode_registers(reply.sense)
        for commands in (Ata(lambda *_, r=reply: r), Scsi(lambda *_, r=reply: r)):
            assert (commands.condition() or 0) <= Condition.IDLE_A
            commands.abilities()
            commands.self_test_status()


def test_the_header_has_the_kernels_layout():
    offsets = [
        getattr(sgio.Header, name).offset for name in ("dxferp", "timeout", "status", "resid")
    ]
    assert (ctypes.sizeof(sgio.Header), offsets) == (88, [16, 40, 64, 72])


@pytest.mark.parametrize(
    ("outcome", "error", "message"),
    [
        (errno.EPERM, RefusedError, "CAP_SYS_RAWIO"),
        (errno.ENOTTY, RefusedError, "no SCSI commands"),
        ("host_status", DeviceError, "lost or timed out"),
        ("driver_status", DeviceError, "lost or timed out"),
    ],
)
def test_a_command_that_does_not_arrive_is_an_error(tmp_path, monkeypatch, outcome, error, message):
    def ioctl(descriptor, request, header):
        if isinstance(outcome, int):
            raise OSError(outcome, "no")
        setattr(header, outcome, 3)

    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    (tmp_path / "node").touch()
    with pytest.raises(error, match=message):
        sgio.send(tmp_path / "node", bytes(6))
