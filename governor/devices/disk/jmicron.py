"""Older JMicron bridges, which pass ATA commands on only in a form of their own."""

from governor.devices.disk.ata import STANDBY_IMMEDIATE
from governor.devices.disk.conditions import Condition, Send
from governor.devices.disk.scsi import PlainStop
from governor.devices.disk.sgio import GOOD
from governor.devices.disk.sysfs import Block
from governor.devices.errors import RefusedError

_PRODUCTS = {
    "152d": "2329 2336 2337 2338 2339 2352 2509@0100 2566",
    "043e": "70f1",
    "04e8": "1f05 1f06 1f08 1f0a 2f03 2f06 6032@0000",
    "059b": "0274 0277 0278 0470 0475 0571 0575",
    "059f": "0951 1019 101d 1021 102a",
    "07ab": "fc88 fcd6 fcda",
    "18a5": "0227 022a 022b",
    "4971": "1011 ce17",
}
"""These go by USB vendor. Of some ids, only the revision after the @ is such a bridge."""
_KNOWS_NO_PORTS = "059b:0274"
"""Its drive is on the first."""

_PASS_THROUGH = (0xDF, 0x10, 0)
_READ_PORTS = (0, 1, 0, 0x72, 0x0F, 0, 0, 0, 0xFD)
_DEVICES = {0x04: 0xA0, 0x40: 0xB0}
"""By the bit that says which of its two ports has a drive."""


def is_jmicron(disk: Block) -> bool:
    vendor, _, product = (disk.usb_id or "").partition(":")
    names = {product, f"{product}@{disk.usb_attribute('bcdDevice')}"}
    return not names.isdisjoint(_PRODUCTS.get(vendor, "").split())


class JMicron(PlainStop):
    name = "jmicron"

    def __init__(self, send: Send, usb_id: str | None) -> None:
        super().__init__(send, sees_self_tests=False)
        self._knows_ports = usb_id != _KNOWS_NO_PORTS

    def condition(self) -> Condition | None:
        return None

    def enter(self, condition: Condition) -> None:
        ports = self._read((*_PASS_THROUGH, *_READ_PORTS), 1) if self._knows_ports else b"\x04"
        if (device := _DEVICES.get(ports[0] & 0x44 if ports else 0)) is None:
            raise RefusedError("the bridge does not say which of its ports has the drive")
        cdb = (*_PASS_THROUGH, *bytes(7), device, STANDBY_IMMEDIATE)
        if self._send(bytes(cdb), 0).status != GOOD:
            raise RefusedError("the bridge refused standby")
