"""`governor why` with tracing, under the unit, while a bystander keeps another disk busy."""

import json
import time
from contextlib import contextmanager

import pytest

from tests.support.project import doc_block, wait_for
from tests.vm.guest import CONFIG, SATA, SCSI

pytestmark = pytest.mark.vm

MKFS = "mkfs.ext4 -qF -E lazy_itable_init=0,lazy_journal_init=0"
BYSTANDER = (
    f"while :; do dd if={SCSI} of=/dev/null iflag=direct count=1; date >> /var/log/x; sleep 1; done"
)


@pytest.fixture(scope="module")
def traced(booted):
    guest = booted
    guest.write(CONFIG, "")
    guest.sh("systemctl start governor")
    guest.sh(f"cd /src; {doc_block('docs/why.md', '## Names').replace('sudo ', '')}")
    guest.sh(f"systemd-run --unit=bystander sh -c '{BYSTANDER}'; mkdir -p /srv/a /srv/pool")
    # So that the flushers come after seconds, and not half a minute.
    guest.sh("sysctl -q vm.dirty_expire_centisecs=400 vm.dirty_writeback_centisecs=200")
    yield guest
    guest.sh("""systemctl stop bystander governor; rm -r /etc/systemd/system/governor.service.d
        systemctl daemon-reload; sysctl -q vm.dirty_expire_centisecs=3000""")
    wait_for(lambda: guest.sh("ls /sys/kernel/tracing/instances") == "", 60, 1)


@contextmanager
def mounted(guest, device=SATA, options="noatime"):
    options += ",no_prefetch_block_bitmaps"
    guest.sh(f"""{MKFS} {device}; mount -o {options} {device} /srv/a; mkdir -p /srv/a/b/c
        for name in file log b/c/deep; do head -c 64K /dev/urandom > /srv/a/$name; done
        umount /srv/a; mount -o {options} {device} /srv/a; sync""")
    try:
        yield
    finally:
        guest.sh("umount /srv/a")


def sources_of(guest, unit, command, *, wait_s=0):
    """What `why` says of a fresh device, once a unit has run this command."""
    guest.sh("udevadm settle; sync")
    name = f"{unit}-{time.monotonic_ns()}"
    guest.configure(f'[devices.{name}]\nkind = "disk"\npath = "{SATA}"')
    wait_for(lambda: (guest.devices()[name]["idle_s"] or 0) > 3, 90, 1)
    guest.sh(f"systemd-run -q --wait --unit={unit} sh -c '{command}' || true; sleep {wait_s}")

    def sources():
        why = json.loads(guest.sh(f"curl -sSf 'http://127.0.0.1:19750/api/why?name={name}'"))
        return why["devices"][0]["sources"]

    found = sources() if wait_s else wait_for(sources, 60, 1)
    print(unit, found)
    return {(source["who"], source["access"]) for source in found if source["is_sure"]}, found


@pytest.mark.parametrize(
    ("unit", "command", "name", "access"),
    [
        ("timer", f"dd if={SATA} of=/dev/null iflag=direct count=1; true", "dd", "read"),
        ("smart", f"smartctl -a {SATA}", "smartctl", "command"),
        ("power", f"hdparm -C {SATA}", "hdparm", "command"),
        ("lvm", "vgs", "vgs", "read"),
        ("probe", f"blkid -p {SATA}", "blkid", "read"),
    ],
)
def test_a_program_that_has_ended_is_named_with_its_unit(traced, unit, command, name, access):
    sure, found = sources_of(traced, unit, command)
    assert (sure, len(found)) == ({(f"{name} ({unit}.service)", access)}, 1)


def test_cold_lookups_are_named_and_a_cached_read_blames_nobody(traced):
    with mounted(traced):
        assert sources_of(traced, "look", "stat /srv/a/b")[0] == {("stat (look.service)", "read")}
        assert sources_of(traced, "walk", "find /srv/a")[0] == {("find (walk.service)", "read")}
        traced.sh("cat /srv/a/file > /dev/null")
        assert sources_of(traced, "cached", "cat /srv/a/file >/dev/null", wait_s=8)[1] == []


def test_a_late_flush_names_the_writer_and_an_access_time_the_reader(traced):
    with mounted(traced, options="strictatime"):
        traced.sh("cat /srv/a/log /srv/a/file > /dev/null; date >> /srv/a/log")
        sure, (source, *_) = sources_of(traced, "append", "echo x >> /srv/a/log")
        assert (sure, source["file"]) == ({("sh (append.service)", "write")}, None)
        assert "inode " in traced.sh("governor why")
        sure, _ = sources_of(traced, "atime", "cat /srv/a/file >/dev/null")
        assert sure == {("cat (atime.service)", "write")}


def test_a_write_through_lvm_on_raid_names_the_writer(traced):
    traced.sh(f"""wipefs -qa {SATA}; modprobe raid1
        mdadm -C /dev/md0 -q -R -l1 -n2 --assume-clean {SATA} missing
        vgcreate -q vg /dev/md0; lvcreate -qy -L 32M -n lv vg""")
    with mounted(traced, "/dev/vg/lv"):
        traced.sh("date >> /srv/a/log")
        sure, found = sources_of(traced, "stack", "echo x >> /srv/a/log")
    traced.sh(f"vgremove -qy vg; udevadm settle; mdadm -S /dev/md0; wipefs -qa {SATA}")
    assert sure == {("sh (stack.service)", "write")}
    assert {source["who"] for source in found} <= {"sh (stack.service)", None}


def test_mergerfs_is_named_and_said_to_hide_the_reader(traced):
    with mounted(traced):
        traced.sh("mergerfs /srv/a /srv/pool")
        _, (source,) = sources_of(traced, "pool", "cat /srv/pool/b/c/deep >/dev/null")
        traced.sh("umount /srv/pool; sleep 1")
    assert (source["who"].split()[0], "cannot be seen" in source["advice"]) == ("mergerfs", True)


def test_the_kernels_own_thread_is_named(traced):
    traced.sh(f"mkfs.ext4 -qF -E lazy_itable_init=1,nodiscard -N 40000 {SATA}")
    traced.sh(f"mount -o noatime,noinit_itable {SATA} /srv/a")
    remount = "mount -o remount,init_itable=1000 /srv/a"
    _, found = sources_of(traced, "lazy", remount, wait_s=20)
    traced.sh(f"umount /srv/a; wipefs -qa {SATA}")
    assert "ext4lazyinit" in {source["who"] for source in found}


def test_the_daemon_gains_no_capability_and_sees_no_more_of_tracefs(traced):
    pid = traced.unit("MainPID")
    assert f"CapEff:\t{1 << 17:016x}" in traced.sh(f"cat /proc/{pid}/status")
    assert traced.sh("stat -c %a /sys/kernel/tracing") == "700"
    traced.sh("systemd-analyze verify --recursive-errors=no governor-{trace,names}.service")
