"""Not all that the kernel lists is a spinning disk, and some drives have ways of their own."""

import pytest

from governor.core.units import HOUR_S
from governor.setup.check import findings
from tests.support.bridges import JMicron, usb
from tests.support.devices import disk_table
from tests.support.drives import GOOD, AtaDrive, ScsiDrive, ata_sense
from tests.support.rivals import init, note_in_udev, run

SELDOM = "poll_interval_s = 5\n"


def named(vendor, model):
    return {"device/vendor": vendor, "device/model": model}


def speed(rpm):
    return {"device/vpd_pgb1": bytes(4) + rpm.to_bytes(2, "big")}


@pytest.mark.parametrize(
    ("attributes", "why"),
    [
        (named("QEMU    ", "QEMU HARDDISK   "), "virtual"),
        (named("ATA", "VBOX HARDDISK"), "virtual"),
        (named("VMware", "Virtual disk"), "virtual"),
        (named("Msft", "Virtual Disk"), "virtual"),
        (named("IET", "VIRTUAL-DISK"), "virtual"),
        (named("LIO-ORG", "block0"), "virtual"),
        (named("TrueNAS", "iSCSI Disk") | speed(7_200), "virtual"),
        (named("Samsung", "Portable SSD T5"), "solid-state"),
        (named("CT1000MX", "500SSD1"), "solid-state"),
        (named("SanDisk", "Extreme 55AE"), "solid-state"),
        (named("ASMT", "2115") | speed(1), "solid-state"),
        (named("JMicron", "Generic"), None),
        (named("Seagate", "FireCuda SSHD"), None),
        (named("HDD/SSD", "Dock") | speed(5_400), None),
    ],
)
def test_init_leaves_out_what_has_no_spindle(rig, attributes, why):
    rig.machine.add_disk("sda", "A", bus="usb")
    for name, value in attributes.items():
        rig.machine.set("sda", name, value)
    devices, done = init(rig)
    assert (not devices, f"is left out: it is a {why}" in done.stdout) == (bool(why), bool(why))


def test_udev_may_know_a_solid_state_disk_behind_its_bridge(rig):
    rig.machine.add_disk("sda", "A", bus="usb")
    note_in_udev(rig.machine, "sda", ID_ATA_ROTATION_RATE_RPM=0)
    rig.start('[discover]\nmode = "control"')
    assert (rig.status("usb-A")["mode"], init(rig)[0]) == ("observe", {})


@pytest.mark.parametrize("is_named", [False, True])
def test_a_virtual_disk_that_may_stand_for_a_real_one_is_kept_and_marked(rig, is_named):
    rig.machine.add_disk("sda", "A")
    for name, value in (named("ATA", "QEMU HARDDISK") | speed(0 if is_named else 7_200)).items():
        rig.machine.set("sda", name, value)
    run(rig.machine, "hd-idle", "hd-idle" + " -a sda -i 900" * is_named)
    devices, done = init(rig)
    assert (list(devices), "ata-A is a virtual disk" in done.stderr) == (["ata-A"], True)


def test_discovery_leaves_out_volumes_and_lets_go_of_a_disk_that_has_left(rig):
    for name in ("sda", "sdb", "sdc", "vda"):
        rig.machine.add_disk(name, name)
    rig.machine.set("sdc", "device/vendor", "IET")
    rig.start(SELDOM + "discover = true")
    rig.machine.remove_disk("sdb")
    rig.wait(HOUR_S / 2)
    assert (rig.service.names(), rig.status("ata-sdb")["up"]) == (["ata-sda", "ata-sdb"], False)
    rig.wait(HOUR_S)
    assert rig.service.names() == ["ata-sda"]
    rig.machine.add_disk("sdb", "sdb")
    rig.wait(60)
    assert rig.status("ata-sdb")["up"]


@pytest.mark.parametrize(
    ("label", "group"),
    [("vg-data_rimage_{}", "vg-data"), ("vg-m_mimage_{}", "vg-m"), ("vg-{}", None)],
)
def test_the_members_of_an_lvm_raid_are_a_group(rig, label, group):
    for number, name in enumerate(("sda", "sdb")):
        rig.machine.add_disk(name, name, partitions=1)
        rig.machine.add_stack(f"dm-{number}", [f"{name}1"], label.format(number))
    rig.machine.add_stack("dm-2", ["dm-0", "dm-1"], "vg-data")
    assert [each.get("group") for each in init(rig)[0].values()] == [group] * 2


@pytest.mark.parametrize(
    ("usb_id", "revision", "is_jmicron"),
    [
        ("152d:2566", "0114", True),
        ("04e8:1f06", "0000", True),
        ("152d:2509", "0100", True),
        ("152d:2509", "0107", False),
        ("152d:0539", "0100", False),
        ("067b:2507", "0100", False),
    ],
)
def test_a_bridge_gets_jmicrons_commands_only_if_it_speaks_them(rig, usb_id, revision, is_jmicron):
    usb(rig, usb_id=usb_id)
    rig.machine.write(rig.machine.sys / "devices/usb1/bcdDevice", revision)
    drive = rig.drives["sda"] = JMicron()
    rig.start(SELDOM + disk_table(path="/dev/sda"))
    rig.wait(300)
    assert any(cdb[0] == 0xDF for cdb in drive.cdbs) is is_jmicron


class OldOpcodeBox(AtaDrive):
    def execute(self, cdb):
        if cdb[14] == 0xE0:
            return 2, ata_sense(status=0x51, error=4, key=0xB, code=(0, 0)), b""
        if cdb[14] == 0x94:
            self.move("standby")
            return GOOD
        return super().execute(cdb)


def test_a_box_that_takes_only_the_older_stop_is_stopped(rig):
    usb(rig)
    drive = rig.drives["sda"] = OldOpcodeBox()
    rig.start(SELDOM + disk_table('commands = "ata"', path="/dev/sda"))
    rig.wait(300)
    assert (drive.state, rig.status()["problem"]) == ("standby", None)


SAS = disk_table('commands = "scsi"', path="/dev/sda")


@pytest.mark.parametrize("stopped_at_s", [0, 300])
def test_a_sas_drive_that_another_has_stopped_is_started_and_not_blamed(rig, stopped_at_s):
    rig.machine.add_disk("sda", "A", bus="scsi")
    drive = rig.drives["sda"] = ScsiDrive(was_stopped_for_good=not stopped_at_s)
    rig.start(SELDOM + SAS)
    rig.wait(stopped_at_s)
    drive.was_stopped_for_good |= bool(stopped_at_s)
    rig.wait(120)
    assert not drive.was_stopped_for_good
    rig.io("sda")
    rig.wait(300)
    assert (drive.state, rig.status()["problem"]) == ("standby", None)


def test_check_warns_where_the_kernel_counts_queries_as_reads(rig):
    rig.machine.add_disk("sda", "A")
    config = rig.config('[devices.d]\nkind = "disk"\npath = "/dev/sda"')
    (config.settings.paths.sys / "block/sda/queue/iostats_passthrough").write_text("1\n")
    found = findings(config.settings.paths, "d", config.devices["d"], {})
    assert any("iostats_passthrough" in each.text and not each.is_well for each in found)


def test_check_only_reports_a_sas_drive_that_is_stopped(rig):
    rig.machine.add_disk("sda", "A", bus="scsi")
    drive = rig.drives["sda"] = ScsiDrive(was_stopped_for_good=True)
    config = rig.config(SAS)
    found = findings(config.settings.paths, "d", config.devices["d"], {})
    assert any("it is stopped" in each.text and not each.is_well for each in found)
    assert [cdb[0] for cdb in drive.cdbs] == [0x03]
