"""The installed daemon, under the shipped unit, on a real kernel's emulated disks."""

import re
import time

import pytest

from tests.support.project import wait_for
from tests.vm.guest import SATA, SCSI, STANDBY_IMMEDIATE

pytestmark = pytest.mark.vm

PROFILE = """
[[states]]\nname = "idle"\nwatts = 5\nwake_joules = 0
[[states]]\nname = "standby"\nwatts = 1\nwake_joules = 8\nmax_entries_per_day = 500
"""


def disk(guest, name, path, keys="", mode="control"):
    guest.write("/etc/governor/quick.toml", PROFILE)
    return f"""[devices.{name}]\nkind = "disk"\npath = "{path}"\nprofile = "quick.toml"
        mode = "{mode}"\npolicy = "timeout:4"\n{keys}\n"""


def read(path):
    return f"dd if={path} of=/dev/null bs=4k count=1 iflag=direct status=none"


def test_the_sata_disk_is_stopped_after_idling_and_never_while_busy(guest):
    guest.sh(f"systemd-run --unit=reader sh -c 'while {read(SATA)}; do sleep 0.5; done'")
    guest.configure(disk(guest, "sata", SATA, "probe = false"))
    before = len(guest.ata_commands())
    time.sleep(12)
    assert STANDBY_IMMEDIATE not in guest.ata_commands()[before:]
    guest.sh("systemctl stop reader")
    assert guest.wait_until("sata", state="standby")["details"]["commands"] == "ata"
    time.sleep(3)  # udev would read the disk by now, had it been opened for writing
    assert guest.ata_commands()[before:].count(STANDBY_IMMEDIATE) == 1
    assert guest.ata_commands()[-1] == STANDBY_IMMEDIATE


def test_a_disk_that_keeps_spinning_is_credited_with_nothing(guest):
    """QEMU's takes the stop, but always answers that it is active."""
    guest.configure(disk(guest, "stubborn", SATA))
    wait_for(lambda: "reports active" in (guest.devices()["stubborn"]["problem"] or ""), 60, 1)
    status = guest.devices()["stubborn"]
    assert (status["state"], status["saved_joules"]["always_on"]) == ("idle", pytest.approx(0))


def test_observing_and_init_send_nothing_and_sas_is_opt_in(guest):
    events = "/sys/kernel/tracing"
    guest.sh(f"echo > {events}/trace; echo 1 > {events}/events/scsi/scsi_dispatch_cmd_start/enable")
    guest.configure(disk(guest, "watched", SATA, mode="observe") + disk(guest, "sas", SCSI))
    guest.wait_until("watched", state="standby")
    wait_for(lambda: any(step["guard"] for step in guest.devices()["sas"]["plan"]), 60, 1)
    assert f'path = "{SATA}"' in guest.sh("governor init")
    guest.sh(read(SATA))
    # The read shows that the trace works.
    assert re.findall(r"raw=(\w\w)", guest.sh(f"cat {events}/trace")) == ["28"]


def test_scsi_debug_goes_through_stop_read_wake_and_stop_with_its_data_intact(guest):
    node = guest.sh("""modprobe scsi_debug dev_size_mb=16; udevadm settle
        cd /sys/bus/pseudo/drivers/scsi_debug/adapter0/host*/target*/*:*
        echo 1 > "$(echo scsi_disk/*)/allow_restart"; echo /dev/$(ls block)""")
    guest.sh(f"head -c 1M /dev/urandom > /tmp/data; cat /tmp/data > {node}; udevadm settle")
    # A poll now mostly finds the read still under way, like one that waits for a spin-up.
    guest.sh("echo 900000000 > /sys/bus/pseudo/drivers/scsi_debug/ndelay")
    guest.configure(disk(guest, "debug", node, 'commands = "scsi-stop"'))
    for round_ in (1, 2):
        guest.wait_until("debug", state="standby", spin_ups=round_)
        assert "not ready" in guest.sh(f"sg_turs {node} || true").lower()
        guest.sh(f"dd if={node} bs=1M count=1 iflag=direct status=none | cmp - /tmp/data")
        wait_for(lambda count=round_: len(guest.devices()["debug"]["wakes"]) == count, 60, 0.5)
    assert guest.devices()["debug"]["wakes"][0]["best_guess"] == f"read on {node[5:]}"


def test_a_hot_plugged_disk_is_picked_up_and_its_loss_reported(guest):
    path = "/dev/disk/by-id/usb-QEMU_QEMU_HARDDISK_HOT1-0:0"
    guest.configure(disk(guest, "usb", path, "probe = false"))
    guest.wait_until("usb", up=False)
    file = {"driver": "file", "filename": str(guest.work / "usb.img")}
    guest.qmp("blockdev-add", driver="raw", file=file, **{"node-name": "u"})
    guest.qmp("device_add", driver="usb-storage", id="d", bus="xhci.0", drive="u", serial="HOT1")
    assert guest.wait_until("usb", state="standby")["details"]["commands"] == "scsi-stop"
    guest.qmp("device_del", id="d")
    assert "missing" in guest.wait_until("usb", up=False)["problem"]


def test_a_wake_through_a_real_stack_names_the_volume_and_the_process(guest):
    guest.sh(f"""echo , | sfdisk -q {SATA}; udevadm wait {SATA}-part1
        dmsetup create vault --table "0 100000 linear {SATA}-part1 0"
        mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 /dev/mapper/vault
        mkdir -p /srv/vault; mount -o noatime /dev/mapper/vault /srv/vault
        head -c 64K /dev/urandom > /srv/vault/file; sync; cp /usr/bin/python3 /tmp/indexer""")
    with guest.drop_in("processes"):
        guest.configure(
            disk(guest, "stack", "/dev/mapper/vault", "probe = false\nname_processes = true")
        )
        guest.wait_until("stack", state="standby")
        wakes = len(guest.devices()["stack"]["wakes"])
        script = (
            "import mmap, os, time; f = os.open('/srv/vault/file', os.O_DIRECT); "
            "os.readv(f, [mmap.mmap(-1, 4096)]); time.sleep(20)"
        )
        guest.sh(f'systemd-run --unit=indexer /tmp/indexer -c "{script}"')
        wait_for(lambda: len(guest.devices()["stack"]["wakes"]) > wakes, 60, 0.5)
        guess = guest.devices()["stack"]["wakes"][0]["best_guess"]
    guest.sh("systemctl stop indexer || true; umount /srv/vault; dmsetup remove --retry vault")
    assert guess == "read on vault (/srv/vault), probably by indexer (indexer.service)"


def test_a_real_suspend_starts_a_new_period(guest):
    guest.configure(disk(guest, "sleeper", SCSI, mode="observe"))
    guest.wait_until("sleeper", state="standby")
    guest.sh("echo deep > /sys/power/mem_sleep; rtcwake -m mem -s 10")
    wait_for(lambda: "was suspended" in guest.sh("journalctl -u governor -o cat -n 9"), 60, 1)
    assert guest.wait_until("sleeper", activity="idle")["periods"] == 0
