"""The SG_IO ioctl: one SCSI command out, one reply back. It blocks."""

import ctypes
import errno
import fcntl
import os
from dataclasses import dataclass
from pathlib import Path

from governor.devices.errors import DeviceError, RefusedError

SG_IO = 0x2285
NO_DATA, FROM_DEVICE = -1, -3
GOOD, CHECK_CONDITION = 0x00, 0x02
DRIVER_SENSE = 0x08
TIMEOUT_S = 30
"""What drive makers allow for a stop."""


class Header(ctypes.Structure):
    """The kernel's `sg_io_hdr`."""

    _fields_ = (
        ("interface_id", ctypes.c_int),
        ("dxfer_direction", ctypes.c_int),
        ("cmd_len", ctypes.c_ubyte),
        ("mx_sb_len", ctypes.c_ubyte),
        ("iovec_count", ctypes.c_ushort),
        ("dxfer_len", ctypes.c_uint),
        ("dxferp", ctypes.c_void_p),
        ("cmdp", ctypes.c_void_p),
        ("sbp", ctypes.c_void_p),
        ("timeout", ctypes.c_uint),
        ("flags", ctypes.c_uint),
        ("pack_id", ctypes.c_int),
        ("usr_ptr", ctypes.c_void_p),
        ("status", ctypes.c_ubyte),
        ("masked_status", ctypes.c_ubyte),
        ("msg_status", ctypes.c_ubyte),
        ("sb_len_wr", ctypes.c_ubyte),
        ("host_status", ctypes.c_ushort),
        ("driver_status", ctypes.c_ushort),
        ("resid", ctypes.c_int),
        ("duration", ctypes.c_uint),
        ("info", ctypes.c_uint),
    )


@dataclass(frozen=True)
class Reply:
    status: int
    sense: bytes
    data: bytes


class NotPermittedError(RefusedError):
    """The kernel, not the drive, said no."""

    def __init__(self, message: str, was_opened: bool) -> None:
        super().__init__(message)
        self.was_opened = was_opened


def send(node: Path, cdb: bytes, read_bytes: int = 0) -> Reply:
    """Raises a `DeviceError` if the command did not reach the drive and come back."""
    command = ctypes.create_string_buffer(cdb, len(cdb))
    sense, data = ctypes.create_string_buffer(64), ctypes.create_string_buffer(read_bytes)
    header = Header(
        interface_id=ord("S"),
        dxfer_direction=FROM_DEVICE if read_bytes else NO_DATA,
        cmd_len=len(cdb),
        mx_sb_len=len(sense),
        dxfer_len=read_bytes,
        dxferp=ctypes.addressof(data) if read_bytes else None,
        cmdp=ctypes.addressof(command),
        sbp=ctypes.addressof(sense),
        timeout=TIMEOUT_S * 1000,
    )
    descriptor = None
    try:
        # Closing a node that was open for writing makes udev read the disk, which wakes it.
        descriptor = os.open(node, os.O_RDONLY | os.O_NONBLOCK)
        try:
            fcntl.ioctl(descriptor, SG_IO, header)
        finally:
            os.close(descriptor)
    except PermissionError:
        raise NotPermittedError(
            f"not permitted to command {node}; it takes read access and CAP_SYS_RAWIO",
            was_opened=descriptor is not None,
        ) from None
    except OSError as error:
        why = "it takes no SCSI commands" if error.errno == errno.ENOTTY else error.strerror
        kind = DeviceError if error.errno in (errno.EIO, errno.ETIMEDOUT) else RefusedError
        raise kind(f"cannot command {node}: {why}") from None
    if header.host_status or header.driver_status & 0x0F not in (0, DRIVER_SENSE):
        raise DeviceError(
            f"command {cdb[0]:02X} to {node} was lost or timed out "
            f"(host status {header.host_status:02X}, driver status {header.driver_status:02X})"
        )
    received = max(read_bytes - max(header.resid, 0), 0)
    return Reply(header.status, sense.raw[: header.sb_len_wr], data.raw[:received])
