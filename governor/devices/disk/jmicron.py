"""Older JMicron bridges, which pass ATA commands on only in a form of their own."""

from governor.devices.disk.ata import STANDBY_IMMEDIATE
from governor.devices.disk.conditions import Condition, Send
from governor.devices.disk.scsi import PlainStop
from governor.devices.disk.sgio import GOOD
from governor.devices.errors import RefusedError

USB_IDS = ("152d:2329", "152d:2336", "152d:2338", "152d:2339")

_PASS_THROUGH = (0xDF, 0x10, 0)
_READ_PORTS = (0, 1, 0, 0x72, 0x0F, 0, 0, 0, 0xFD)
_DEVICES = {0x04: 0xA0, 0x40: 0xB0}
"""By the bit that says which of its two ports has a drive."""


class JMicron(PlainStop):
    name = "jmicron"

    def __init__(self, send: Send) -> None:
        super().__init__(send, sees_self_tests=False)

    def condition(self) -> Condition | None:
        return None

    def enter(self, condition: Condition) -> None:
        ports = self._read((*_PASS_THROUGH, *_READ_PORTS), 1)
        if (device := _DEVICES.get(ports[0] & 0x44 if ports else 0)) is None:
            raise RefusedError("the bridge does not say which of its ports has the drive")
        cdb = (*_PASS_THROUGH, *bytes(7), device, STANDBY_IMMEDIATE)
        if self._send(bytes(cdb), 0).status != GOOD:
            raise RefusedError("the bridge refused standby")
