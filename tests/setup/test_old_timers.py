"""Each way to stop a disk is found, and read as its own program reads it."""

import os

import pytest

from governor.rivals import survey
from tests.support.devices import disk_table
from tests.support.drives import AtaDrive
from tests.support.project import ROOT, governor
from tests.support.rivals import (
    DEBIAN_UNIT,
    enable,
    init,
    note_in_udev,
    put,
    run,
    timeouts,
    warnings_of_check,
)

A, B = "/dev/disk/by-id/ata-DISK_A", "/dev/disk/by-id/ata-DISK_B"
UNIT, RULE = "etc/systemd/system/sleepy.service", "etc/udev/rules.d/69-disks.rules"
OMV = "etc/smartmontools/hdparm.d/openmediavault-0000"
GUESS = "600"


@pytest.mark.parametrize(
    ("file", "text"),
    [
        (OMV, (ROOT / "tests/files/omv-disk-settings").read_text()),
        (OMV, f"smartctl -d sat -n standby,0 -s standby,241 '{A}'"),
        ("etc/rc.local", f'/sbin/hdparm -B 254 -S 241 "{A}" >/dev/null 2>&1 &\nexit 0'),
        ("etc/rc.local", "# hdparm -S 12 /dev/sdb\nsudo hdparm -qS241 \\\n  /dev/sda1 # don't"),
        ("etc/rc.local", "hdparm -S 12 /dev/sda; hdparm -S 241 /dev/sda"),
        ("etc/rc.local", f'T=241\nDISK="{A}"\nHD=/sbin/hdparm\n$HD -S ${{T}} "$DISK"'),
        ("etc/rc.local", "for d in /dev/disk/by-id/ata-*_A; do\n  hdparm -S 241 $d\ndone"),
        ("etc/rc.local", 'ALL=(sda)\nfor d in "${ALL[@]}"; do hdparm -S 241 /dev/$d; done'),
        ("etc/rc.local", "echo hdparm -S 12 /dev/sdb; hdparm -S 241 /dev/sd{a,a}"),
        ("etc/rc.local", "sudo bash /usr/local/bin/disks.sh"),
        ("etc/rc.local", 'su -c "sleep 9; hdparm -S 241 /dev/sda" >/dev/null 2>&1'),
        ("etc/rc.local", "H=$(which hdparm)\nssh nas hdparm -S 9 /dev/sdb\n$H -S 241 /dev/sda"),
        ("etc/cron.hourly/disks", "hdparm -S 241 /dev/sda"),
        ("lib/systemd/system/packaged.service", "[Service]\nExecStart=hdparm -S 241 /dev/sda"),
        (UNIT, f"[Service]\nExecStart=-/usr/sbin/hdparm -q -S 241 -y {A}"),
        (UNIT, "[Service]\nExecStart=/bin/sh -c 'sleep 9 && hdparm -S 241 /dev/sd[a]'"),
        (UNIT, '[Service]\nEnvironment="T=241"\nExecStart=hdparm -S $T /dev/sda'),
        (UNIT, "[Service]\nExecStart=/usr/local/bin/disks.sh"),
        (RULE, 'ACTION=="add", KERNEL=="sda", RUN+="/usr/bin/hdparm -S 241 /dev/%k"'),
        (RULE, 'KERNEL=="sd?", ENV{ID_SERIAL_SHORT}=="DISK_A", RUN+="hdparm -S241 $devnode"'),
        ("etc/cron.d/disks", "@reboot root sleep 60; hdparm -S 241 /dev/sda"),
        ("var/spool/cron/crontabs/root", "@reboot /usr/local/bin/disks.sh"),
        ("etc/smartd.conf", "/dev/sda -a -n standby,9 -e standby,241"),
        ("etc/udisks2/Spinner-4000-DISK_A.conf", "[ATA]\nStandbyTimeout=241"),
    ],
)
def test_a_drives_timer_is_found_wherever_it_is_set(rig, three, file, text):
    put(three, "usr/local/bin/disks.sh", "#!/bin/sh\nhdparm -S 241 /dev/sda")
    put(three, file, text)
    enable(three, "packaged.service")
    devices, _ = init(rig)
    found = [(each["baseline"], each.get("timeout_after_wake")) for each in devices.values()]
    assert found == [("timeout:1800", "restart"), *[("timeout:600", None)] * 2]
    place = "disks.sh" if "disks.sh" in text else file
    assert f"{place} sets stops d after 30" in warnings_of_check(rig, disk_table(path=A))


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("etc/rc.local", "for d in $(cat /etc/disks); do hdparm -S 241 $d; done"),
        ("etc/rc.local", "ls /dev/sd? | xargs hdparm -S 241"),
        ("etc/rc.local", "hdparm -S $(cat /etc/timer) /dev/sda"),
        ("etc/rc.local", "for d in /sys/block/sd*; do d=$(basename $d); hdparm -S 9 /dev/$d; done"),
        ("etc/rc.local", "T=120\nif on_ac_power; then T=241; fi\nhdparm -S $T /dev/sda"),
        ("etc/rc.local", "exit 0\nhdparm -S 241 /dev/sda"),
        ("etc/init.d/disks", "hdparm -S 241 /dev/sda"),
        ("etc/crontab", "0 3 * * 0 root hdparm -S 241 /dev/sda"),
        ("etc/rc.local", "hdparm -S 253 /dev/sda"),
        ("etc/rc.local", "hdparm -S 241 /dev/sda\nhdparm -S 242 /dev/sda"),
        (UNIT, "[Service]\nExecStart=hdparm -S 241 /dev/sda"),
        (RULE, 'ATTRS{model}=="WDC*", RUN+="hdparm -S 241 /dev/%k"'),
        ("etc/tlp.conf", 'DISK_SPINDOWN_TIMEOUT_ON_AC="241 0"'),
        ("etc/hdparm.conf", "spindown_time = 241"),
        ("etc/default/hd-idle", 'HD_IDLE_OPTS="-i 0 -a ata-DISK_A -i 300"'),
    ],
)
def test_a_timeout_that_is_not_sure_is_not_said_to_be_todays(rig, three, file, text):
    put(three, file, text)
    (three.root / file).chmod(0o755)
    _, done = init(rig)
    assert "warning: ata-DISK_A: " in done.stderr
    assert "does today" not in done.stdout


def test_an_hd_idle_that_does_not_run_is_not_said_to_act_today(rig, three):
    put(three, "etc/default/hd-idle", 'HD_IDLE_OPTS="-i 300"')
    _, done = init(rig)
    assert ("does today" in done.stdout, "is not running" in done.stderr) == (False, True)
    run(three, "hd-idle", "hd-idle -i 300")
    assert '"timeout:300"  # what hd-idle does today' in init(rig)[1].stdout


def test_a_masked_hd_idle_is_no_rival(rig, three):
    put(three, "etc/default/hd-idle", 'HD_IDLE_OPTS="-i 300"')
    (three.root / "etc/systemd/system").mkdir(parents=True)
    (three.root / "etc/systemd/system/hd-idle.service").symlink_to("/dev/null")
    assert (timeouts(rig), warnings_of_check(rig, disk_table(path=A))) == (([GUESS] * 3, ""), "")


def test_a_script_on_a_data_disk_is_not_read_even_through_a_link(rig, three):
    three.mount("sdc1", three.root / "opt")
    put(three, "opt/disks.sh", "hdparm -S 241 /dev/sda")
    put(three, "etc/rc.local", "/opt/disks.sh; /etc/linked.sh")
    (three.root / "etc/linked.sh").symlink_to("../opt/disks.sh")
    assert timeouts(rig)[0] == [GUESS] * 3


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("etc/cron.d/disks.disabled", "@reboot root hdparm -S 241 /dev/sda"),
        ("etc/cron.weekly/backup", "hdparm -S 0 /dev/sda"),
        ("etc/rc.local", "hdparm {" + "1," * 5_000 + "}\nhdparm -C /dev//sd[\0"),
        ("etc/hdparm.conf", ""),
    ],
)
def test_what_sets_no_timer_is_passed_over(rig, three, file, text):
    put(three, "etc/debian_version", "12")
    put(three, file, text)
    assert timeouts(rig) == ([GUESS] * 3, "")


def test_a_file_that_a_backup_mentions_is_still_read_and_so_is_a_long_one(rig, three):
    put(three, "etc/cron.daily/backup", "tar cf /root/etc.tar /etc/smartd.conf")
    put(three, "etc/smartd.conf", "/dev/sda -e standby,241")
    put(three, "etc/rc.local", "# why\n" * 20_000 + "hdparm -S 242 /dev/sdb")
    os.mkfifo(three.root / "etc/hdparm.conf")
    assert timeouts(rig)[0] == ["1800", "3600", GUESS]


def test_a_job_that_stops_disks_itself_is_named(rig, three):
    put(three, "etc/cron.d/disks", "*/10 * * * * root hdparm -y /dev/sda")
    assert "/etc/cron.d/disks stops disks by itself" in warnings_of_check(rig, disk_table(path=A))


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("etc/systemd/system/hd-idle.service.d/override.conf", "[Unit]\nAfter=zfs.target"),
        ("run/systemd/generator.late/hd-idle.service", "ExecStart=/etc/init.d/hd-idle start"),
    ],
)
def test_a_unit_that_says_nothing_of_options_leaves_them_to_the_settings(rig, three, file, text):
    put(three, "etc/default/hd-idle", 'HD_IDLE_OPTS="-i 900"')
    put(three, file, text)
    assert timeouts(rig)[0] == ["900"] * 3


def test_no_fault_in_reading_anothers_files_ends_the_daemon(rig, three, monkeypatch):
    monkeypatch.setattr(survey, "boot_lines", lambda _: 1 / 0)
    run(three, "hd-idle", "hd-idle -i 300")
    rig.start(disk_table(path=A, mode="observe"))
    assert len(rig.service.overview().notes) == 1
    assert "the boot scripts cannot be read" in warnings_of_check(rig, disk_table(path=A))


TWICE, BARE = f"-i 0 -a {A}-part1 -i 0 -a sda -i 300", "-i 0 -a sda"


@pytest.mark.parametrize(
    ("options", "unit_type", "expected", "is_sure"),
    [
        (TWICE, "forking", "300", True),
        (TWICE, "simple", "never", True),
        (f"{TWICE} -s 1", None, "never", True),
        (TWICE, None, "never", False),
        (BARE, "forking", "600", True),
        (BARE, "simple", "never", True),
        (f"-c ata {BARE}", "forking", "never", True),
        (BARE, None, "never", False),
        (f"-i 0 -a '{A}' -i 900", "forking", "900", True),
    ],
)
def test_each_hd_idle_is_read_in_its_own_way(rig, three, options, unit_type, expected, is_sure):
    put(three, "etc/default/hd-idle", f'HD_IDLE_OPTS="{options}"')
    if unit_type:
        put(three, "lib/systemd/system/hd-idle.service", DEBIAN_UNIT.replace("forking", unit_type))
    for given in ((), ("--from-hd-idle", three.root / "etc/default/hd-idle")):
        found, warnings = timeouts(rig, *given)
        assert (found, "ata-DISK_A" not in warnings) == ([expected, "never", "never"], is_sure)


@pytest.mark.parametrize(("threads", "expected"), [(1, "600"), (5, "never")])
def test_a_running_hd_idle_shows_its_language_by_its_threads(rig, three, threads, expected):
    run(three, "hd-idle", f"hd-idle {BARE}", status=f"Name:\thd-idle\nThreads:\t{threads}")
    assert timeouts(rig)[0][0] == expected


def test_two_partitions_of_one_disk_are_one_disk_named_twice(rig, three):
    three.link("by-uuid", "1111-aaaa", "sda1")
    three.link("by-uuid", "2222-bbbb", "sda2")
    devices, done = init(rig, "--from-hd-idle", ROOT / "tests/files/hd-idle-named-twice")
    assert (devices["ata-DISK_A"]["policy"], "in Go" in done.stderr) == ("never", True)


def test_a_quoted_path_keeps_its_space(rig, three):
    three.link("by-label", "My Films", "sdb1")
    line = 'ExecStart=hd-idle -i 0 -a "/dev/disk/by-label/My Films" -i 900'
    put(three, "etc/systemd/system/hd-idle.service", f"[Service]\n{line}")
    assert timeouts(rig)[0] == ["never", "900", "never"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{A} {{\nspindown_time=241\n}}", "never"),
        (f"{A} {{ spindown_time = 241 }}", "never"),
        (f"{A}{{\nspindown_time = 241\n}}", "never"),
        (f"{A}\n{{\nspindown_time = 241\n}}", "never"),
        (f'"{A}" {{\nspindown_time = 241\n}}', "never"),
        (f"command_line {{\nhdparm -S 241 {A}\n}}", "never"),
        (f"{B} {{\napm = 254\n}}\nspindown_time = 241", "never"),
        (f"apm=254\n{A} {{\nspindown_time = 241\n}}", "never"),
        (f"{A} {{\nspindown_time = 241\n}}\n{A} {{\nspindown_time = 242\n}}", "1800"),
    ],
)
def test_a_timer_that_debian_never_applies_is_left_out(rig, three, text, expected):
    note_in_udev(three, "sda", ID_ATA_FEATURE_SET_APM=1)
    put(three, "etc/hdparm.conf", text)
    found, warnings = timeouts(rig)
    assert (found[0], "never applies the timer on line" in warnings) == (expected, True)


def test_a_disks_first_block_counts_by_whichever_name(rig, three):
    put(
        three,
        "etc/hdparm.conf",
        f"{A} {{\nspindown_time = 242\n}}\n/dev/sda {{\nspindown_time = 1\n}}",
    )
    assert timeouts(rig)[0][0] == "3600"


@pytest.mark.parametrize(
    ("key", "facts", "expected"),
    [
        ("", {"ID_ATA_FEATURE_SET_APM": 1, "ID_PATH": "pci-0000:00:17.0-ata-1"}, "1800"),
        ("", {"ID_PATH": "pci-0000:00:17.0-ata-1"}, "never"),
        ("", {"ID_ATA_FEATURE_SET_APM": 1, "ID_PATH": "pci-0000:00:14.0-usb-0:1:1.0"}, "never"),
        ("", {"ID_ATA_FEATURE_SET_APM": 1, "ID_PATH": "platform-xhci-hcd.0-usb-0:1:1.0"}, "1800"),
        ("force_", {"ID_PATH": "pci-0000:00:14.0-usb-0:1:1.0"}, "1800"),
    ],
)
def test_debian_sets_a_timer_only_with_apm_and_not_over_usb(rig, three, key, facts, expected):
    note_in_udev(three, "sda", **facts)
    put(three, "etc/hdparm.conf", f"{A}-part1 {{\n  {key}spindown_time = 241 # half an hour\n}}")
    found, warnings = timeouts(rig)
    assert (found[0], "force_spindown_time" in warnings) == (expected, expected == "never")


@pytest.mark.parametrize(
    ("name", "words", "expected"),
    [
        ("bash", "bash /root/bin/spindown_timer.sh -t 1800 -p 600", ["1800"] * 3),
        ("spindown_timer.", "/bin/bash ./spindown_timer.sh -qi sdb", ["3600", "never", "3600"]),
        ("bash", "bash spindown_timer.sh -m -t900 -i sdb", ["never", "900", "never"]),
        ("bash", "bash spindown_timer.sh -d", [GUESS] * 3),
        ("bash", "bash edit.sh spindown_timer.sh", [GUESS] * 3),
    ],
)
def test_truenas_spindown_timer_is_carried_over(rig, three, name, words, expected):
    run(three, name, words)
    said = warnings_of_check(rig, disk_table(path=B.replace("B", "B" if "-m" in words else "A")))
    assert timeouts(rig)[0] == expected
    assert ("truenas-spindown-timer is running" in said) is (expected != [GUESS] * 3)


def test_an_hd_idle_that_a_boot_script_starts_is_found_before_it_runs(rig, three):
    put(three, "etc/rc.local", "/usr/local/sbin/hd-idle -i 0 -a sda -i 900")
    (three.root / "etc/rc.local").chmod(0o755)
    assert "hd-idle starts at the next boot" in warnings_of_check(rig, disk_table(path=A))


@pytest.mark.parametrize(("mode", "heading"), [("observe", "notes"), ("control", "problems")])
def test_the_daemon_tells_of_a_rival_for_as_long_as_it_runs(rig, three, mode, heading):
    rig.drives["sda"] = AtaDrive()
    rig.start(disk_table(path=A, mode=mode))
    run(three, "hd-idle", "hd-idle -i 300")
    (told,) = getattr(rig.service.overview(), heading)
    assert told.startswith("hd-idle is running, and stops d after 5")
    run(three, "hd-idle", "hd-idle -i 300 -a sda -i 0")
    rig.wait(15)
    assert getattr(rig.service.overview(), heading) == []


def test_a_rivals_disks_are_told_in_the_order_of_their_names(rig, three):
    run(three, "hd-idle", "hd-idle -i 300")
    tables = disk_table(name="z", path=A) + disk_table(name="a", path=B)
    assert "stops a after 5 min, z after 5 min" in warnings_of_check(rig, tables)


def test_a_sandboxed_daemon_sees_hd_idle_by_its_control_group(rig, three):
    put(three, "etc/default/hd-idle", 'HD_IDLE_OPTS="-i 300"')
    enable(three, "hd-idle.service")
    put(three, "sys/fs/cgroup/system.slice/hd-idle.service/cgroup.events", "populated 1")
    rig.start(disk_table(path=A, mode="observe"))
    assert rig.service.overview().notes[0].startswith("hd-idle is running")


def test_status_names_a_rival_once_whoever_has_seen_it(rig, three, daemon):
    daemon.start(disk_table(path=A, mode="observe", profile="hdd-3.5") + three.paths_toml)
    daemon.devices()  # The daemon has looked, and will not again for a while.
    run(three, "hd-idle", "hd-idle -i 300")
    address = daemon.url.removeprefix("http://")
    daemon.config.write_text(daemon.config.read_text().replace("127.0.0.1:0", address))
    for _ in range(2):
        said = governor("status", "--config", daemon.config).stdout
        assert said.count("Note: hd-idle is running, and stops d after 5") == 1
        assert governor("reload", "--config", daemon.config).returncode == 0


def test_init_says_what_it_has_found_and_overwrites_nothing(rig, three):
    three.add_disk("sdd", "FLASH", rotational=0)
    run(three, "hd-idle", "hd-idle -i 0 -a sda -i 1800")
    options = ("init", "--root", three.root, "--output", rig.folder / "etc/first.toml")
    assert governor(*options).stdout.splitlines()[1:] == [
        "  ata-DISK_A (sda): stopped after 30 min (what hd-idle does today)",
        "  ata-DISK_B (sdb): never stopped (what hd-idle does today)",
        "  ata-DISK_C (sdc): never stopped (what hd-idle does today)",
        "  ata-FLASH: left out, since it is a solid-state disk",
    ]
    assert (rig.folder / "etc/first.toml").read_text() == init(rig)[1].stdout
    assert "is there already" in governor(*options).stderr
