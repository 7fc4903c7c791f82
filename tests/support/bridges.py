"""Drives and USB bridges with the faults that their owners have reported."""

import errno

from tests.support.drives import GOOD, ILLEGAL, AtaDrive, FakeDrive, ScsiDrive, fixed_sense


def usb(rig, restarts=False, usb_id=None):
    rig.machine.add_disk("sda", "A", bus="usb")
    rig.machine.set("sda", "device/scsi_disk/0:0:0:0/allow_restart", int(restarts))
    for name, number in zip(("idVendor", "idProduct"), (usb_id or "").split(":"), strict=False):
        rig.machine.write(rig.machine.sys / "devices/usb1" / name, number)


class Seagate(FakeDrive):
    """Under `uas`: no ATA, a plain stop that works, and no word of its state."""

    def execute(self, cdb):
        if cdb[0] == 0x1B:
            self.state = "active" if cdb[4] & 1 else self.state
            if not cdb[4]:
                self.move("standby")
            return GOOD
        return (
            (0, b"", fixed_sense(0, 0, 0)) if cdb[0] == 0x03 else (2, fixed_sense(5, 0x24, 0), b"")
        )


class Choker(Seagate):
    def execute(self, cdb):
        if cdb[0] in (0x85, 0xA1):
            raise OSError(errno.EIO, "the port was reset")
        return super().execute(cdb)


class AlwaysActiveDock(AtaDrive):
    def query(self):
        return "active"


class MyBook(AtaDrive):
    """While it sleeps, any ATA command fails and spins it up."""

    def execute(self, cdb):
        if self.state == "standby":
            self.state = "active"
            return 2, fixed_sense(2, 4, 1), b""
        return super().execute(cdb)


class JMicron(FakeDrive):
    """With its drive on the second port."""

    def execute(self, cdb):
        if cdb == bytes.fromhex("df 10 00 00 01 00 72 0f 00 00 00 fd"):
            return 0, b"", b"\x40"
        if cdb == bytes.fromhex("df 10 00 00 00 00 00 00 00 00 b0 e0"):
            self.move("standby")
            return GOOD
        return ILLEGAL


class NeedsStart(ScsiDrive):
    def _start_stop(self, condition, modifier):
        self.was_stopped_for_good |= condition == 3
        return super()._start_stop(condition, modifier)


class IdleConditions(ScsiDrive):
    def execute(self, cdb):
        if cdb[0] == 0x1B and (state := {2: "idle_a", 10: "idle_c"}.get(cdb[4] >> 4)):
            self.move(state)
            return GOOD
        if cdb[0] == 0x03 and self.state == "idle_a":
            return 0, b"", fixed_sense(0, 0x5E, 3)
        return super().execute(cdb)
