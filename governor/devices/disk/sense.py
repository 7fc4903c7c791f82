"""Sense data in both formats. Whatever is short or odd decodes to nothing."""

from typing import NamedTuple

NO_SENSE, RECOVERED_ERROR, NOT_READY, ILLEGAL_REQUEST = 0x0, 0x1, 0x2, 0x5
ATA_INFORMATION = (0x00, 0x1D)

_FIXED, _DESCRIPTOR = 0x70, 0x72
_ATA_STATUS_RETURN = 0x09


class Sense(NamedTuple):
    key: int
    code: tuple[int, int]
    """ASC and ASCQ."""

    def __str__(self) -> str:
        return f"sense {self.key:X}/{self.code[0]:02X}/{self.code[1]:02X}"


class Registers(NamedTuple):
    """What an ATA drive left after a command."""

    error: int
    sector_count: int
    status: int


def decode_sense(data: bytes) -> Sense | None:
    # A deferred error (71, 73) is about some earlier command, so it is left out.
    if len(data) >= 14 and data[0] & 0x7F == _FIXED:
        return Sense(data[2] & 0x0F, (data[12], data[13]))
    if len(data) >= 8 and data[0] & 0x7F == _DESCRIPTOR:
        return Sense(data[1] & 0x0F, (data[2], data[3]))
    return None


def decode_registers(data: bytes) -> Registers | None:
    """A status of 0 is what an empty reply looks like, so it counts as no registers."""
    if (sense := decode_sense(data)) is None:
        return None
    if data[0] & 0x7F == _DESCRIPTOR:
        found = _find_descriptor(data[8 : 8 + data[7]], _ATA_STATUS_RETURN)
        registers = Registers(found[3], found[5], found[13]) if len(found) >= 14 else None
    elif sense.code != ATA_INFORMATION:
        registers = None  # the same bytes then mean something else
    elif data[4]:
        registers = Registers(error=data[3], status=data[4], sector_count=data[6])
    else:  # libata before 6.11 put them five bytes later
        registers = Registers(error=data[8], status=data[9], sector_count=data[11])
    return registers if registers and registers.status else None


def _find_descriptor(descriptors: bytes, code: int) -> bytes:
    while len(descriptors) >= 2:
        end = 2 + descriptors[1]
        if descriptors[0] == code:
            return descriptors[:end]
        descriptors = descriptors[end:]
    return b""
