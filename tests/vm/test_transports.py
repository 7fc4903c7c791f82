"""`governor try`, `uas`, multipath and the control socket, on a real kernel."""

import pytest

from tests.support.project import doc_block, wait_for
from tests.vm.guest import CONFIG, SATA
from tests.vm.test_disks import STANDBY_IMMEDIATE, disk, read

pytestmark = pytest.mark.vm

DEBUG_DISKS = "/sys/bus/pseudo/drivers/scsi_debug/adapter*/host*/target*/*:*"


@pytest.fixture
def debug(guest):
    def load(options=""):
        return guest.sh(f"""rmmod scsi_debug 2>/dev/null || true
            modprobe scsi_debug dev_size_mb=16 {options}; udevadm settle
            for each in {DEBUG_DISKS}; do echo /dev/$(ls $each/block); done""").split()

    yield load
    guest.configure("")
    guest.sh("multipath -F; udevadm settle; rmmod scsi_debug")


def test_try_stops_and_wakes_scsi_debug(guest, debug):
    (node,) = debug()
    guest.sh(f'echo 1 > "$(echo {DEBUG_DISKS}/scsi_disk/*)/allow_restart"')
    shown = guest.sh(f"echo y | governor try {node}; sg_turs {node}; {read(node)}")
    print(shown)
    assert ('commands = "scsi-stop"' in shown, "scsi: the drive refused" in shown) == (True, True)


def test_try_does_not_believe_the_sata_disk_which_never_stops(guest):
    before = len(guest.ata_commands())
    shown = guest.sh(f"governor try --yes {SATA} || echo status $?")
    print(shown)
    assert ("no stop was seen" in shown, "status 1" in shown, "SATA1" in shown) == (
        True,
        True,
        False,
    )
    sent = guest.ata_commands()[before:]
    assert STANDBY_IMMEDIATE in sent
    assert {"35", "ca", "61", "30", "34"}.isdisjoint(sent)  # no write of any kind


def test_a_drive_that_the_kernel_would_not_restart_is_started_and_left_alone(guest, debug):
    (node,) = debug()
    guest.configure(disk(guest, "stranded", node, 'commands = "scsi-stop"'))
    wait_for(lambda: "fails reads" in (guest.devices()["stranded"]["problem"] or ""), 60, 1)
    guest.sh(f"sg_turs {node}; {read(node)}")


def test_a_drive_that_is_busy_on_one_path_is_not_stopped_through_the_other(guest, debug):
    first, second = sorted(debug("add_host=2 vpd_use_hostno=0"))
    guest.sh(f"""for each in {DEBUG_DISKS}/scsi_disk/*; do echo 1 > $each/allow_restart; done
        modprobe dm_multipath; multipath -a {first}; multipath -p failover {first}
        udevadm settle""")
    assert guest.sh(f"cat /sys/block/{second[5:]}/holders/*/dm/uuid").startswith("mpath-")
    guest.sh(f"systemd-run --unit=paths sh -c 'while {read(first)}; do sleep 0.5; done'")
    guest.configure(disk(guest, "paths", second, 'commands = "scsi-stop"'))
    guest.sh("sleep 10")
    assert guest.devices()["paths"]["spin_ups"] == 0
    guest.sh("systemctl stop paths")
    guest.wait_until("paths", state="standby")


def test_a_uas_disk_that_is_the_first_since_the_start_is_stopped(guest):
    """With no disk before it, `sd_mod` is not loaded when the unit starts."""
    path = "/dev/disk/by-id/usb-QEMU_QEMU_HARDDISK_UAS1-0:0"
    guest.write(CONFIG, disk(guest, "uas", path, 'commands = "scsi-stop"'))
    guest.sh("""systemctl stop governor; umount -q /srv/* || true; udevadm settle
        rmmod sd_mod; ! grep -qw sd /proc/devices; systemctl start governor""")
    file = {"driver": "file", "filename": str(guest.work / "uas.img")}
    guest.qmp("blockdev-add", driver="raw", file=file, **{"node-name": "uas"})
    guest.qmp("device_add", driver="usb-uas", id="box", bus="xhci.0", serial="UAS1")
    guest.qmp("device_add", driver="scsi-hd", bus="box.0", drive="uas", lun=0, **{"scsi-id": 0})
    guest.qmp("qom-set", path="box", property="attached", value=True)
    try:
        wait_for(
            lambda: "accepted a stop" in (guest.devices()["uas"]["problem"] or ""),
            90,
            1,
            guest.devices,
        )
        guest.sh(f"ls -d /sys/bus/usb/drivers/uas/*:*; {read(path)}")
        assert guest.devices()["uas"]["saved_joules"]["always_on"] <= 0
    finally:
        guest.qmp("device_del", id="box")


def test_only_root_and_the_named_group_may_act(guest):
    keys = doc_block("docs/disks.md", "## Telling it what to do", 1)
    guest.write(CONFIG, keys + disk(guest, "told", SATA, "probe = false").replace(":4", ":1h"))
    with guest.drop_in("group"):
        guest.wait_until("told", activity="idle")
        stranger = guest.sh(
            "setpriv --reuid=1234 --regid=1234 --clear-groups governor sleep told || true"
        )
        member = guest.sh("setpriv --reuid=1234 --regid=1234 --groups=users governor sleep told")
        assert ("Permission denied" in stranger, member) == (True, "told is asleep.")
        assert (guest.sh("governor wake told"), guest.ata_commands()[-1]) == (
            "told is awake.",
            "40",
        )
