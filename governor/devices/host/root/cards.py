"""Each network card that has a link is asked whether it would wake the machine."""

import array
import fcntl
import socket
import struct
from pathlib import Path

from governor.system.attributes import read_attribute

_ETHTOOL, _GET_WAKE_ON_LAN = 0x8946, 5
_UNICAST, _MAGIC_PACKET = 0x02, 0x20
_ANSWER = struct.Struct("III8x")
"""This is the request, the modes that the card has, and those that are on."""


def wake_on_lan(sys: Path) -> dict[str, str]:
    """Return `on`, `off` or `absent` for each card."""
    folders = (device.parent for device in sorted(sys.glob("class/net/*/device")))
    return {f.name: _of_card(f) for f in folders if read_attribute(f / "carrier") == "1"}


def _of_card(folder: Path) -> str:
    answer = array.array("B", _ANSWER.pack(_GET_WAKE_ON_LAN, 0, 0))
    request = struct.pack("16sP24x", folder.name.encode(), answer.buffer_info()[0])
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as any_socket:
            fcntl.ioctl(any_socket, _ETHTOOL, request)
    except PermissionError:
        raise
    except OSError:
        return "absent"
    _, supported, enabled = _ANSWER.unpack(answer)
    may_wake = read_attribute(folder / "device/power/wakeup") != "disabled"
    if enabled & (_MAGIC_PACKET | _UNICAST) and may_wake:
        return "on"
    return "off" if supported & (_MAGIC_PACKET | _UNICAST) else "absent"
