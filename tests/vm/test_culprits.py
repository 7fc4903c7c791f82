"""`governor why` in an owner's first minutes: under the unit, beside hd-idle and Debian's smartd.

The kernel's flushes keep their real pace, and cron has none quicker than a minute. So this waits
for some seven minutes, with all three file systems at once.
"""

import json

import pytest

from tests.support.project import doc_block, wait_for
from tests.vm.guest import CONFIG, SATA

pytestmark = pytest.mark.vm

MKFS = {
    "ext4": "mkfs.ext4 -qF -E lazy_itable_init=0,lazy_journal_init=0",
    "xfs": "mkfs.xfs -qf",
    "btrfs": "mkfs.btrfs -qf",
}
CRON, TIMER = "stamp.sh (cron job in /etc/cron.d/stamp)", "scan.sh (scan.service)"
CLIENT = "smbd for 127.0.0.1 (smbd.service)"
SERVICES = "cron smbd"
SHARE = "[global]\nmap to guest = bad user\n[srv]\npath = /srv\nguest ok = yes"


def path_of(name):
    return f"/dev/disk/by-id/scsi-0QEMU_QEMU_HARDDISK_{name}"


def on_each(command):
    return "\n".join(command.replace("NAME", name) for name in MKFS)


def plug_in(guest, name):
    with (file := guest.work / f"{name}.img").open("wb") as image:
        image.truncate(400 << 20)
    backing = {"driver": "file", "filename": str(file)}
    guest.qmp("blockdev-add", driver="raw", file=backing, **{"node-name": name})
    guest.qmp("device_add", driver="scsi-hd", id=name, bus="vs.0", drive=name, serial=name)
    guest.sh(f"""udevadm wait -t 120 {path_of(name)}; {MKFS[name]} {path_of(name)}
        mkdir -p /srv/{name}; mount {path_of(name)} /srv/{name}; cd /srv/{name}; date > log
        head -c 64K /dev/urandom | tee film > index""")


@pytest.fixture(scope="module")
def nas(booted):
    guest = booted
    for name in MKFS:
        plug_in(guest, name)
    disks = {name: path_of(name) for name in MKFS} | {"idle": SATA}
    table = '[devices.{}]\nkind = "disk"\npath = "{}"\nprofile = "hdd-3.5"\npolicy = "auto:20"\n'
    guest.write(CONFIG, "".join(table.format(*disk) for disk in disks.items()))
    guest.write("/etc/samba/smb.conf", SHARE)
    guest.write("/opt/stamp.sh", "#!/bin/sh\n" + on_each("date >> /srv/NAME/log"))
    scan = "dd if=/srv/NAME/index of=/dev/null iflag=direct bs=4k count=1"
    guest.write("/opt/scan.sh", on_each(scan))
    guest.sh(f"""chmod +x /opt/stamp.sh; sync; echo 1 > /proc/sys/vm/drop_caches
        systemctl unmask {SERVICES}; systemctl start cron smbd; systemctl stop governor
        cd /src; {doc_block("docs/why.md", "## Names").replace("sudo ", "")}""")
    yield guest
    guest.sh(f"""systemctl stop governor {SERVICES}; systemctl stop monitor rival scan.timer || true
        systemctl mask {SERVICES}; rm -r /etc/cron.d/stamp /etc/systemd/system/governor.service.d
        systemctl daemon-reload; {on_each("umount /srv/NAME")}""")
    for name in MKFS:
        guest.qmp("device_del", id=name)


def until(guest, holds):
    """Return each disk's report, once this holds on every file system."""
    reports = {}

    def all_hold():
        why = json.loads(guest.sh("curl -sSf http://127.0.0.1:19750/api/why"))
        reports.update({device["name"]: device for device in why["devices"]})
        return all(holds(reports[name]) for name in MKFS)

    wait_for(all_hold, 900, 15, lambda: guest.sh("governor why"))
    return reports


def culprits(report):
    return {each["who"]: each for each in report["sources"] if each["role"] == "culprit"}


def test_a_cron_job_a_timer_and_a_client_are_named_and_the_timer_is_then_mended(nas):
    stops = nas.ata_commands().count("e0")
    nas.sh("""systemd-run -q --unit=scan --on-active=40 --on-unit-active=17 \
            --timer-property=AccuracySec=100ms /bin/sh /opt/scan.sh
        echo '* * * * * root /opt/stamp.sh' > /etc/cron.d/stamp; systemctl start governor""")
    nas.wait_until("idle", activity="idle")
    # smartd's own unit does not start in a virtual machine.
    nas.sh(f"""systemd-run -q --unit=monitor --service-type=notify smartd -n; sleep 8
        hdparm -C {SATA}; sleep 8; systemd-run -q --unit=rival hd-idle -d -i 20
        dd if={SATA} of=/dev/null iflag=direct count=1""")

    first = until(nas, lambda report: TIMER in culprits(report))
    nas.sh("systemctl stop scan.timer")
    for name in MKFS:
        timer = culprits(first[name])[TIMER]
        assert (timer["every_s"], timer["access"]) == (pytest.approx(17, rel=0.05), "read")
        assert "systemctl edit scan.timer" in timer["advice"]

    def fetch_until_named(report):
        """A poll sees only the first to come, and that may be a flush."""
        if not (is_named := CLIENT in [source["who"] for source in report["sources"]]):
            nas.sh(f"""dd if=/srv/{report["name"]}/film iflag=nocache count=0
                smbclient -N //127.0.0.1/srv -c 'get {report["name"]}/film /dev/null'""")
        return is_named

    until(nas, fetch_until_named)
    last = until(nas, lambda report: report["mended"] and CRON in culprits(report))
    print(nas.sh("governor why"))
    for name in MKFS:
        cron, (mend,) = culprits(last[name])[CRON], last[name]["mended"]
        assert (cron["every_s"], cron["access"]) == (pytest.approx(60, rel=0.03), "write")
        assert cron["advice"].startswith("This job is in /etc/cron.d/stamp.")
        assert "noatime" not in cron["advice"]
        assert [s["who"] for s in last[name]["sources"] if s["joules_per_day"]] == [CRON]
        assert [s["who"] for s in last[name]["sources"] if s["every_s"]] == [CRON]
        assert [s["role"] for s in last[name]["sources"] if s["who"] == CLIENT] == ["use"]
        assert mend["text"].startswith("Mended: scan.sh has been quiet since")

    assert nas.ata_commands().count("e0") > stops
    seen = {(source["who"] or "").split()[0]: source for source in last["idle"]["sources"]}
    assert "hd-idle" not in seen
    assert seen["smartd"]["advice"] == "smartd is set to skip a drive that sleeps."
    assert not any(source["joules_per_day"] for source in last["idle"]["sources"])
