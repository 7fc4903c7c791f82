import string
from pathlib import Path

import pytest

from governor.devices.disk.mounts import disks_under
from tests.support.drives import AtaDrive


def device(name, path, keys=""):
    return f'[devices.{name}]\nkind = "disk"\npath = "{path}"\nprofile = "disk.toml"\n{keys}\n'


def watched(rig):
    return {name: rig.status(name)["details"].get("disk") for name in rig.service.names()}


@pytest.mark.parametrize("path", ["/dev/disk/by-id/ata-A", "/dev/sda"])
@pytest.mark.parametrize("restarts", [False, True])
def test_settings_and_history_follow_a_disk_that_swaps_names(rig, path, restarts):
    machine = rig.machine
    machine.add_disk("sda", "A")
    machine.add_disk("sdb", "B")
    rig.drives.update(sda=AtaDrive(), sdb=AtaDrive())
    rig.start(device("d", path, 'mode = "control"\npolicy = "timeout:100"'))
    rig.wait(50.5)
    rig.io("sda")
    rig.wait(10)
    if restarts:
        rig.stop()
    machine.remove_disk("sda")
    machine.remove_disk("sdb")
    machine.add_disk("sda", "B")
    machine.add_disk("sdb", "A")
    if restarts:
        rig.start()
    rig.wait(300)
    assert (rig.drives["sda"].moves, rig.drives["sdb"].moves) == ([], ["standby"])
    assert rig.periods() == [51]


def test_a_missing_disk_is_reported_and_waited_for(rig):
    rig.start(device("d", "/dev/disk/by-id/ata-A"))
    for _ in range(2):
        rig.wait(500)
        assert rig.metrics()("device_up") == 0
        assert "missing" in rig.status()["problem"]
        rig.machine.add_disk("sdq", "A")
        rig.wait(4)
        assert (watched(rig), rig.metrics()("device_up")) == ({"d": "sdq"}, 1)
        rig.machine.remove_disk("sdq")
    assert rig.periods() == []
    assert len(rig.logged("activity is unknown")) == 2


@pytest.mark.parametrize("path", ["/dev/sda1", "/dev/disk/by-id/ata-A-part1", "/dev/dm-0"])
def test_a_part_of_a_disk_stands_for_the_whole(rig, path):
    rig.machine.add_disk("sda", "A", partitions=1)
    rig.machine.add_stack("dm-0", on=["sda1"])
    rig.start(device("d", path))
    assert watched(rig) == {"d": "sda"}


def test_an_array_is_watched_but_never_commanded(rig):
    rig.machine.add_disk("sda", "A")
    rig.machine.add_disk("sdb", "B")
    rig.machine.add_stack("md0", on=["sda", "sdb"])
    rig.start(device("d", "/dev/md0", 'mode = "control"'))
    rig.wait(1_000)
    assert (watched(rig), rig.status()["state"]) == ({"d": "md0"}, "idle")
    assert "spans sda, sdb" in rig.status()["problem"]


def test_one_disk_cannot_be_two_devices(rig):
    rig.machine.add_disk("sda", "A", partitions=1)
    rig.start(device("d", "/dev/sda") + device("e", "/dev/sda1"))
    rig.wait(2)
    assert rig.status("e")["problem"] == "sda is already the device 'd'"


def test_sda_is_not_confused_with_sdaa(rig):
    names = [f"sd{letters}" for letters in (*string.ascii_lowercase, "aa", "ab")]
    for name in names:
        rig.machine.add_disk(name, name, partitions=1)
    rig.start("discover = true")
    rig.wait(9.5)
    rig.io("sdaa", "sdaa1")
    rig.wait(1)
    assert list(watched(rig).values()) == names
    assert [name for name in rig.service.names() if rig.periods(name)] == ["ata-sdaa"]


def test_disks_with_no_serial_or_the_same_one_stay_distinct(rig):
    rig.machine.add_disk("sda", "SAME", bus="usb", port="usb-1")
    rig.machine.add_disk("sdb", "SAME", bus="usb", port="usb-2")
    rig.machine.add_disk("sdc", port="usb-3")
    rig.machine.add_disk("sdd")
    rig.machine.add_disk("loop0")
    rig.start("discover = true\n" + device("d", "/dev/disk/by-id/usb-SAME"))
    rig.wait(2)
    assert watched(rig) == {"d": None, "usb-1": "sda", "usb-2": "sdb", "usb-3": "sdc", "sdd": "sdd"}
    assert "by-path" in rig.status()["problem"]


def test_discovery_takes_in_hot_plugs_and_gives_way_to_the_configuration(rig):
    rig.start("discover = true")
    rig.machine.add_disk("sda", "A")
    rig.wait(8)
    assert (watched(rig), rig.status("ata-A")["mode"]) == ({"ata-A": "sda"}, "observe")
    rig.reload("discover = true\n" + device("d", "/dev/sda"))
    rig.wait(8)
    assert watched(rig) == {"d": "sda"}


def test_the_disks_under_btrfs_and_zfs_are_found(rig):
    machine = rig.machine
    for name in ("sda", "sdb", "sdc"):
        machine.add_disk(name, name, partitions=1)
    for name in ("sda1", "sdb1"):
        machine.write(machine.sys / "fs/btrfs/uuid/devices" / name, "")
    number = (machine.sys / "block/sdc/sdc1/dev").read_text().strip()
    machine.write(
        machine.root / f"run/udev/data/b{number}", "E:ID_FS_TYPE=zfs_member\nE:ID_FS_LABEL=tank"
    )
    machine.mount(None, "/my pool", "btrfs", "/dev/sda1")
    machine.mount(None, "/my pool/z", "zfs", "tank/data")
    paths = rig.config("").settings.paths
    assert {disk.name for disk in disks_under(paths, Path("/my pool/x"))} == {"sda", "sdb"}
    assert {disk.name for disk in disks_under(paths, Path("/my pool/z/x"))} == {"sdc"}


def test_a_wake_names_its_time_access_and_volume(rig, govern):
    rig.machine.add_disk("sda", "A", partitions=2)
    rig.machine.add_stack("dm-0", on=["sda2"], label="vault")
    rig.machine.mount("dm-0", "/srv/photos")
    govern()
    rig.wait(200)
    rig.io("sda", "sda2", "dm-0", written=8)
    rig.wait(1)
    guess = "write on vault (/srv/photos)"
    at_s = pytest.approx(rig.clock.wall_s(), abs=1)
    assert rig.status()["wakes"] == [{"at_s": at_s, "state": "standby", "best_guess": guess}]
    assert [(line["log_level"], line["best_guess"]) for line in rig.logged("woke")] == [
        ("info", guess)
    ]
    assert "vault" not in rig.metrics().text


@pytest.mark.parametrize(
    ("in_flight", "read_since", "access"),
    [
        ("       1        0", 0, "read"),
        ("0 2", 0, "write"),
        ("1 1", 0, "read and write"),
        ("0 0", 8, "read"),
        ("0 0", 0, "request"),
        ("", 0, "request"),
    ],
)
def test_a_request_that_waits_for_the_spin_up_is_named(rig, govern, in_flight, read_since, access):
    govern()
    rig.wait(200)
    counters = rig.machine.counters["sda"].copy()
    counters[2] += read_since
    rig.machine.set("sda", "stat", " ".join(map(str, counters)))
    rig.machine.set("sda", "inflight", in_flight)
    rig.io("sda", in_flight=1)
    rig.wait(1)
    assert rig.status()["wakes"][0]["best_guess"] == f"{access} on sda"


def test_on_request_a_wake_names_the_likely_process(rig, govern):
    rig.machine.add_disk("sda", "A", partitions=1)
    rig.machine.add_cpu(0)
    rig.machine.mount("sda1", "/srv")
    rig.machine.add_process(10, b"sleeper", 500, "/srv/a")
    govern(keys="name_processes = true")
    rig.wait(200)
    rig.machine.add_process(11, b"indexer", 4096, "/srv/b")
    rig.machine.add_process(12, b"database", 10**9, "/var/db")
    rig.io("sda", "sda1")
    rig.wait(1)
    assert rig.status()["wakes"][0]["best_guess"] == "read on sda1 (/srv), probably by indexer"


def test_disks_are_found_by_number_where_a_container_hides_the_index(rig):
    rig.machine.add_disk("sda", "A", partitions=1)
    rig.machine.mount("sda1", "/srv", source="/dev/root")
    (rig.machine.sys / "dev/block").rename(rig.folder / "hidden")
    paths = rig.config("").settings.paths
    assert {disk.name for disk in disks_under(paths, Path("/srv"))} == {"sda"}
