"""The kernel lists all TCP sockets with their byte counts, as it does for `ss`."""

import os
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from governor.devices.errors import DeviceError

_SOCK_DIAG, _LIST_TCP, _REQUEST_DUMP = 4, 18, 0x301
"""This older request lists IPv4 and IPv6 together, so the kernel walks its table only once."""
_ERROR, _DONE = 2, 3
_TCP_INFO, _CGROUP_ID = 2, 21
_LISTENING, _TIME_WAIT = 10, 6
_MAPPED = bytes(10) + b"\xff\xff"

_HEADER = struct.Struct("=IHHII")
_REQUEST = struct.Struct("=BBBB48xII")
_SOCKET = struct.Struct("!BB2xHH16s16s4xQ20x")
_ATTRIBUTE = struct.Struct("=HH")
_COUNTS = struct.Struct("=120xQQII")
"""These are `bytes_acked`, `bytes_received`, `segs_out` and `segs_in` of `tcp_info`."""


class TcpSocket(NamedTuple):
    cookie: int
    """No other socket has this number."""
    port: int
    peer: str
    is_listening: bool = False
    is_closed: bool = False
    """It lingers for a minute, and no longer has counts or a cgroup."""
    is_to_itself: bool = False
    data_bytes: int = 0
    packets: int = 0
    cgroup_id: int = 0


def tcp_sockets() -> list[TcpSocket]:
    body = _REQUEST.pack(socket.AF_UNSPEC, 0, 0, 1 << (_TCP_INFO - 1), 0xFFF, 0)
    try:
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _SOCK_DIAG) as link:
            link.send(_HEADER.pack(_HEADER.size + len(body), _LIST_TCP, _REQUEST_DUMP, 0, 0) + body)
            return [_parse(message) for message in _messages(link)]
    except OSError as error:
        raise DeviceError(
            f"the kernel does not list its sockets ({error.strerror}); that takes the module "
            "tcp_diag, and AF_NETLINK in the unit, which `sudo make install` adds"
        ) from None


def address_text(packed: bytes) -> str:
    packed = packed.removeprefix(_MAPPED)
    return socket.inet_ntop(socket.AF_INET if len(packed) == 4 else socket.AF_INET6, packed)


def _messages(link: socket.socket) -> Iterator[bytes]:
    while data := link.recv(1 << 16):
        at = 0
        while at < len(data):
            length, kind, *_ = _HEADER.unpack_from(data, at)
            message = data[at + _HEADER.size : at + length]
            if kind in (_ERROR, _DONE):
                if number := -struct.unpack_from("=i", message)[0]:
                    raise OSError(number, os.strerror(number))
                return
            yield message
            at += _aligned(length)


def _parse(message: bytes) -> TcpSocket:
    family, state, port, _, own, peer, cookie = _SOCKET.unpack_from(message)
    if state == _LISTENING:
        return TcpSocket(cookie, port, "", is_listening=True)
    at, data_bytes, packets, cgroup_id = _SOCKET.size, 0, 0, 0
    while at < len(message):
        length, kind = _ATTRIBUTE.unpack_from(message, at)
        if kind == _TCP_INFO:
            acked, received, sent, got = _COUNTS.unpack_from(message, at + _ATTRIBUTE.size)
            data_bytes, packets = acked + received, sent + got
        elif kind == _CGROUP_ID:
            (cgroup_id,) = struct.unpack_from("=Q", message, at + _ATTRIBUTE.size)
        at += _aligned(length)
    size = 4 if family == socket.AF_INET else 16
    is_to_itself, is_closed = own[:size] == peer[:size], state == _TIME_WAIT
    address = address_text(peer[:size])
    return TcpSocket(
        cookie, port, address, False, is_closed, is_to_itself, data_bytes, packets, cgroup_id
    )


def _aligned(length: int) -> int:
    return (length + 3) & ~3
