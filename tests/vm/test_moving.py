"""The way in and back, beside a real hd-idle and under real systemd."""

import time

import pytest

from tests.vm.guest import CONFIG, SATA, SCSI, STANDBY_IMMEDIATE

pytestmark = pytest.mark.vm

DISK, OTHER = "ata-QEMU_HARDDISK_SATA1", "scsi-0QEMU_QEMU_HARDDISK_SCSI1"
READ = f"dd if={SATA} of=/dev/null bs=4k count=1 iflag=direct status=none"
ITS_WORDS = "pid=$(pidof hd-idle); tr '\\0' ' ' < /proc/$pid/cmdline"
DROP_INS = "/etc/systemd/system/hd-idle.service.d"


def hd_idle(guest, options):
    guest.write("/etc/default/hd-idle", f'HD_IDLE_OPTS="{options}"')
    # On one slow core, systemd would take the first of its two forks for it, and end the second.
    guest.write(f"{DROP_INS}/rig.conf", "[Service]\nGuessMainPID=no")
    guest.sh("systemctl unmask hd-idle; systemctl enable hd-idle; systemctl restart hd-idle")


@pytest.fixture
def moving(guest):
    guest.spindle.spin_up_s = 2.5
    yield guest
    guest.spindle.spin_up_s = 0
    guest.sh("systemctl disable --now hd-idle; systemctl mask hd-idle")


def stop_comes(guest, within_s):
    guest.sh(READ)
    before, deadline_s = len(guest.ata_commands()), time.monotonic() + within_s
    while time.monotonic() < deadline_s and STANDBY_IMMEDIATE not in guest.ata_commands()[before:]:
        time.sleep(0.5)
    return STANDBY_IMMEDIATE in guest.ata_commands()[before:]


def test_install_take_over_and_hand_back_beside_hd_idle(moving):
    guest = moving
    hd_idle(guest, f"-i 0 -a {SATA} -i 20 -a {SCSI} -i 1800")
    # The daemon's user may not look into this.
    guest.write("/etc/systemd/system/backup.service", "[Service]\nExecStart=/bin/echo hd-idle")
    guest.sh("install -d -m 700 /etc/systemd/system/backup.service.d")
    as_it_ran = guest.sh(ITS_WORDS)
    said = guest.sh(f"rm {CONFIG}; make -s -C /src install")
    assert f"{DISK} (" in said
    assert "stopped after 30 min (what hd-idle does today)" in said
    assert "sudo governor take-over" in said
    assert (guest.devices()[DISK]["mode"], guest.devices()[DISK]["policy"]) == (
        "observe",
        "auto:20",
    )
    assert f"hd-idle is running, and stops {DISK} after 20" in guest.sh("governor status")
    assert "hd-idle is running" in guest.status()["notes"][0]

    # As `init` advises, so that the test need not wait for the drive's floor.
    guest.sh(f"sed -i '/^policy = \"auto:20\"/a not_before_s = 20' {CONFIG}")
    written = guest.sh(f"cat {CONFIG}")
    said = guest.sh("echo y | governor take-over || echo status $?")
    assert f"{OTHER} is left as it is" in said  # It takes a stop, and shows none.
    assert f"governor is in control of {DISK}." in said
    assert guest.sh(ITS_WORDS).endswith(f"-i 0 -a {SCSI} -i 1800 -a {SATA} -i 0")
    assert guest.status()["problems"] == []
    assert stop_comes(guest, 150)

    guest.sh("governor hand-back")
    assert (guest.sh(ITS_WORDS), guest.sh(f"cat {CONFIG}")) == (as_it_ran, written)
    assert guest.sh(f"systemctl is-enabled hd-idle; ls {DROP_INS}") == "enabled\nrig.conf"
    assert guest.devices()[DISK]["mode"] == "observe"
    assert stop_comes(guest, 90)


def test_hd_idle_stays_off_until_a_start_finds_that_the_move_was_cut_off(moving):
    guest = moving
    hd_idle(guest, f"-i 0 -a {SATA} -i 1800")
    guest.configure(f'[devices.d]\nkind = "disk"\npath = "{SATA}"')
    guest.sh("umask 077; governor take-over --yes")
    assert guest.status()["problems"] == []
    assert guest.sh("systemctl start hd-idle; pidof hd-idle || echo off") == "off"
    # A power cut just before the last step leaves this.
    guest.sh("sed -i '/is_under_way/s/false/true/' /etc/governor/*.moves.json")
    guest.sh("systemctl restart governor; pidof hd-idle")
    assert guest.devices()["d"]["mode"] == "observe"
