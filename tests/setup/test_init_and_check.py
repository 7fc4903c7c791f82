import pytest

from governor.core.errors import InputError
from governor.daemon.configuration import load_config
from governor.devices.settings import Paths
from governor.rivals.hd_idle import read_hd_idle
from governor.rivals.timers import Scope
from governor.setup.check import findings, shared_findings
from tests.support.drives import AtaDrive, identify
from tests.support.project import ROOT, governor, governor_in_process
from tests.support.rivals import init, timeouts

HD_IDLE = """\
# defaults file for hd-idle \\
START_HD_IDLE=true
HD_IDLE_OPTS="-h"
#HD_IDLE_OPTS="-i 1"
export HD_IDLE_OPTS='-i300 -a sda -i 0 \\
   -a /dev/disk/by-id/ata-B -c ata -i 1200 -l /var/log/hd-idle.log -s 1 -I'
HD_IDLE_OPTS="$HD_IDLE_OPTS -a /dev/disk/by-id/scsi-GONE -c scsi -p 3 -a sdx -c scsi"  # spares
"""


@pytest.fixture
def nas(rig):
    machine = rig.machine
    for name, serial in (("sda", "A"), ("sdb", "B"), ("sdc", 'C"\\é')):
        machine.add_disk(name, serial, partitions=1)
    machine.add_disk("sdd", "FLASH", rotational=0)
    machine.set("sdb", "device/vpd_pg89", bytes(60) + identify(epc=True))
    machine.set("sdc", "device/vpd_pg89", bytes(60) + identify(form_factor=3))
    machine.set("sdc", "device/model", "two\nlines")
    return machine


def test_init_observes_each_spinning_disk_by_a_stable_name(rig, nas):
    devices, done = init(rig)
    assert {name: (d["path"], d["profile"], d["mode"]) for name, d in devices.items()} == {
        "ata-A": ("/dev/disk/by-id/ata-A", "hdd-3.5", "observe"),
        "ata-B": ("/dev/disk/by-id/ata-B", "hdd-3.5-epc", "observe"),
        'ata-C"\\é': ('/dev/disk/by-id/ata-C"\\é', "hdd-2.5", "observe"),
    }
    assert {device["policy"] for device in devices.values()} == {"auto:600"}
    assert "ata-FLASH is left out" in done.stdout
    assert done.stderr == ""


def test_init_warns_of_the_system_disk_and_of_hd_idle(rig, nas):
    nas.mount("sda1", "/")
    nas.write(nas.proc / "77/comm", "hd-idle")
    _, done = init(rig)
    for text in (done.stdout, done.stderr):
        assert "ata-A holds the system" in text
        assert "hd-idle is running" in text


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_init_carries_over_hd_idle(rig, nas, encoding, newline):
    (path := rig.folder / "hd-idle").write_text(HD_IDLE, encoding, newline=newline)
    devices, done = init(rig, "--from-hd-idle", path)
    keys = ("policy", "baseline", "commands", "power_condition")
    assert {name: tuple(map(d.get, keys)) for name, d in devices.items()} == {
        "ata-A": ("never", "never", None, None),
        "ata-B": ("auto:1200", "timeout:1200", "ata", None),
        'ata-C"\\é': ("auto:300", "timeout:300", None, None),
        "scsi-GONE": ("auto:300", "timeout:300", "scsi", 3),
        "sdx": ("auto:300", "timeout:300", "scsi-stop", None),
    }
    assert "scsi-GONE is not attached now" in done.stderr


@pytest.mark.parametrize(
    "text", ['HD_IDLE_OPTS="-h"', 'START_HD_IDLE=false; HD_IDLE_OPTS+="-i 60"']
)
def test_a_disabled_hd_idle_makes_the_baseline_always_on(rig, nas, text):
    (rig.folder / "hd-idle").write_text(text)
    devices, _ = init(rig, "--from-hd-idle", rig.folder / "hd-idle")
    assert {device["baseline"] for device in devices.values()} == {"never"}


def test_hd_idles_own_default_is_ten_minutes(tmp_path):
    (tmp_path / "f").write_text('HD_IDLE_OPTS="-a sda"')
    (timers,) = read_hd_idle(tmp_path / "f", Paths(proc=tmp_path))
    assert timers.disks == {"/dev/sda": Scope(600)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('HD_IDLE_OPTS="-i ten"', "-i takes whole seconds"),
        ('HD_IDLE_OPTS="-p 16"', "0 to 15"),
        ('HD_IDLE_OPTS="-a"', "-a needs a value"),
        ('HD_IDLE_OPTS="-x"', "not one of hd-idle's options"),
        ('HD_IDLE_OPTS="-i 5', "No closing quotation"),
        ("HD_IDLE_OPTS=-i 5", "no assignment"),
        ('HD_IDLE_OPTS="-a ${DISK:-sda}"', "only a shell"),
        ("HD_IDLE_OPTS=x\n" + "HD_IDLE_OPTS=$HD_IDLE_OPTS$HD_IDLE_OPTS\n" * 60, "grow past 64 KiB"),
        ("", "does not set HD_IDLE_OPTS"),
    ],
)
def test_a_bad_hd_idle_file_is_explained(tmp_path, text, message):
    (tmp_path / "f").write_text(text)
    with pytest.raises(InputError, match=message):
        read_hd_idle(tmp_path / "f", Paths(proc=tmp_path))


def test_inits_cpu_estimate_works_once_uncommented(rig):
    rig.machine.add_cpu(0)
    lines = init(rig)[1].stdout.splitlines()
    profile = [line[4:] for line in lines if line.startswith("#   ")]
    first = lines.index("# [devices.cpus]")
    (rig.folder / "cpus.toml").write_text("\n".join(profile))
    rig.start("\n".join(line[2:] for line in lines[first : first + 5]))
    rig.wait(2)
    assert (rig.status("cpus")["states"], rig.status("cpus")["up"]) == (("C1", "C3", "C6"), True)


def check(rig, path, mode):
    config = rig.config(
        f'[devices.d]\nkind="disk"\npath="{path}"\nprofile="hdd-3.5-epc"\nmode="{mode}"'
    )
    return [
        text
        for is_well, text in findings(config.settings.paths, "d", config.devices["d"], {})
        if not is_well
    ]


def test_check_reports_a_state_that_the_drive_cannot_enter(rig, nas):
    rig.drives.update(sda=AtaDrive(), sdb=AtaDrive(epc=True))
    assert check(rig, "/dev/disk/by-id/ata-B", "control") == []
    assert check(rig, "/dev/disk/by-id/ata-A", "control") == [
        f"the drive cannot enter {name}; that state is left out" for name in ("idle_b", "idle_c")
    ]
    assert rig.drives["sda"].moves == []


def test_check_asks_nothing_of_an_observed_disk_and_wakes_no_sleeping_one(rig, nas):
    rig.drives.update(sdb=AtaDrive(epc=True, state="standby"))
    assert "idle_b: it has no EPC" in check(rig, "/dev/sdc", "observe")[1]
    check(rig, "/dev/sdb", "control")
    assert rig.drives["sdb"].state == "standby"


def test_init_gives_a_sas_drive_no_plain_stop(rig):
    rig.machine.add_disk("sda", "A", bus="scsi")
    (rig.folder / "hd-idle").write_text('HD_IDLE_OPTS="-c scsi"')
    devices, done = init(rig, "--from-hd-idle", rig.folder / "hd-idle")
    assert (devices["scsi-A"]["commands"], "fail reads" in done.stderr) == ("scsi", True)


def test_check_warns_of_a_disk_named_twice_and_of_a_store_on_it(rig, nas):
    nas.mount("sda1", rig.folder)
    tables = (
        f'[devices.{name}]\nkind = "disk"\npath = "/dev/{name}"\n' for name in ("sda", "sda1")
    )
    twice, store = shared_findings(rig.config("".join(tables)), {})
    assert twice.startswith("'sda' and 'sda1' are both sda")
    assert store.startswith("the store lies on sda")


def test_check_warns_of_a_floor_above_the_promised_timeout(rig):
    config = rig.config('[devices.d]\nkind = "simulated"\npolicy = "auto:1m"')
    (warning,) = (
        text
        for is_well, text in findings(config.settings.paths, "d", config.devices["d"], {})
        if not is_well
    )
    assert warning.endswith("set not_before_s = 60")


FILES = ROOT / "tests/files"


def run_hd_idle(machine, options):
    machine.write(machine.proc / "77/comm", "hd-idle")
    (machine.proc / "77/cmdline").write_text(f"/usr/sbin/hd-idle {options} ".replace(" ", "\0"))


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("flag", "name", "expected", "warning"),
    [
        ("--from-hd-idle", "hd-idle.service", ["300", "300", "never"], ""),
        ("--from-hd-idle", "hd-idle-foreground", ["300", "never", "never"], ""),
        ("--from-hd-idle", "hd-idle-bare-id", ["900", "never", "never"], "never matched -a ata-"),
        ("--from-hdparm", "hdparm.conf", ["1800", "600", "600"], "apm = 127 lets /dev/disk/by-id"),
        ("--from-hd-idle", "hdparm.conf", ["1800", "600", "600"], "apm = 127"),
    ],
)
def test_the_files_that_people_have(rig, three, flag, name, expected, warning, newline):
    (path := rig.folder / name).write_text((FILES / name).read_text(), newline=newline)
    found, warnings = timeouts(rig, flag, path)
    assert (found, warning in warnings) == (expected, True)


@pytest.mark.parametrize(
    "text",
    [
        "[Service]\nExecStart=\nExecStart=-/usr/bin/hd-idle -ni 0 \\\n# why\n  -a sdb -i900",
        '[Service]\nEnvironment="HD_IDLE_OPTS=-i 0 -a sdb -i 900"',
        "[Service]\nExecStart=\nExecStart=/opt/hd-idle/hd-idle_1.21 -i 0 -a sdb -i 900",
        "[Service]\nExecStart=\nExecStart=hd-idle -i 0\nExecStart=hd-idle -i 0 -a sdb -i 900",
        "[Service]\nExecStart=\nExecStart=chmod 644 /run/hd-idle.log\n"
        "ExecStart=/bin/nice hd-idle -i 0 -a sdb -i 900\nExecStart=logger started hd-idle",
        "[Service]\nExecStart=\nExecStart=sleep 30\nExecStart=hd-idle -i 0\n"
        "ExecStart=flock -n /run/x /usr/sbin/hd-idle -i 0 -a sdb -i 900",
        "[Service]\nEnvironmentFile=-/etc/options\nExecStart=hd-idle -i 0 ${MORE}",
    ],
)
def test_a_drop_in_is_read_as_systemd_would(rig, three, text):
    three.write(three.root / "etc/options", 'MORE="-a sdb -i 900"')
    (rig.folder / "override.conf").write_text(text)
    assert timeouts(rig, "--from-hd-idle", rig.folder / "override.conf")[0] == [
        "never",
        "900",
        "never",
    ]


def test_a_script_is_never_run_but_the_running_hd_idle_tells(rig, three):
    done = governor_in_process(
        "init", "--root", three.root, "--from-hd-idle", FILES / "hd-idle-loop"
    )
    assert (done.returncode, "only a shell" in done.stderr) == (2, True)
    run_hd_idle(three, "-a /dev/disk/by-id/ata-DISK_B -i 3600 -s 1 -l /var/log/x")
    for options in ((), ("--from-hd-idle", FILES / "hd-idle-loop")):
        assert timeouts(rig, *options)[0] == ["600", "3600", "600"]


def test_plain_init_takes_whichever_timer_stops_a_disk_first(rig, three):
    three.write(three.root / "etc/default/hd-idle", 'HD_IDLE_OPTS="-i 0 -a sda -i 900"')
    conf = "spindown_time = 242\ncommand_line {\n hdparm -q -S 60 -B 254 /dev/sdc\n}"
    three.write(three.root / "etc/hdparm.conf", conf)
    found, warnings = timeouts(rig)
    assert (found, "no longer runs command_line" in warnings) == (["900", "3600", "3600"], True)


@pytest.mark.parametrize(("flag", "after_wake"), [("", None), ("-I", "repeat")])
def test_init_carries_over_what_each_timer_does_after_a_wake(rig, three, flag, after_wake):
    three.write(three.root / "etc/default/hd-idle", f'HD_IDLE_OPTS="-i 0 -a sda -i 900 {flag}"')
    three.write(three.root / "etc/hdparm.conf", "/dev/sdb {\n spindown_time = 120\n}")
    devices, _ = init(rig)
    found = [each.get("timeout_after_wake") for each in devices.values()]
    assert found == [after_wake, "restart", None]


def test_check_names_whatever_else_stops_or_polls_the_disks(rig, three):
    config = rig.config('[devices.d]\nkind = "disk"\npath = "/dev/sda"')
    assert list(shared_findings(config, {})) == []
    run_hd_idle(three, "-i 60")
    three.write(three.proc / "78/comm", "smartd")
    three.write(three.root / "etc/smartd.conf", "# DEVICESCAN -n standby\nDEVICESCAN -a")
    three.write(three.root / "etc/hdparm.conf", (FILES / "hdparm.conf").read_text())
    three.write(three.root / "etc/udisks2/X.conf", "[ATA]\nStandbyTimeout=120")
    three.set("sda", "device/hwmon/hwmon3/name", "drivetemp")
    expected = ["hd-idle is", "d after 30", "apm = 127", "udisks", "smartd", "drivetemp"]
    warnings = zip(expected, shared_findings(config, {}), strict=True)
    assert [words for words, warning in warnings if words not in warning] == []


def test_check_can_do_without_a_password_that_only_the_unit_has(tmp_path):
    (path := tmp_path / "governor.toml").write_text(
        '[mqtt]\nhost = "localhost"\nusername = "u"\npassword_env = "NOT_SET_HERE"\n'
        '[devices.d]\nkind = "mqtt"\nplug = "tasmota"\ntopic = "amp"\nbusy_above = 9'
    )
    assert "NOT_SET_HERE is not set" in governor("check", "--config", path).stderr
    assert "is valid" in governor("check", "--no-secrets", "--config", path).stdout
    path.write_text(path.read_text().replace("host =", "hots ="))
    assert "mqtt.hots: unknown key" in governor("check", "--no-secrets", "--config", path).stderr


def test_a_non_breaking_space_is_named():
    with pytest.raises(InputError, match=r"line 1 has a non-breaking space \(U\+00A0\)"):
        load_config(FILES / "nbsp.toml")


@pytest.mark.parametrize(
    ("drop_in", "expected"),
    [
        ("ExecStart=\nExecStart=/usr/bin/nice /usr/sbin/hd-idle -i 900", "900"),
        ("Environment=TZ=UTC", "300"),
        ('Environment="HD_IDLE_OPTS=-i 900"', "300"),  # the file outranks it
    ],
)
def test_the_installed_unit_is_read_with_its_drop_ins(rig, three, drop_in, expected):
    unit = three.root / "lib/systemd/system/hd-idle.service"
    lines = "EnvironmentFile=/etc/default/hd-idle\nExecStart=/usr/sbin/hd-idle $HD_IDLE_OPTS"
    three.write(unit, f"[Service]\n{lines}")
    three.write(three.root / "etc/default/hd-idle", "HD_IDLE_OPTS=-i 300")
    three.write(three.root / "etc/systemd/system/hd-idle.service.d/a.conf", f"[Service]\n{drop_in}")
    for options in ((), ("--from-hd-idle", unit)):
        assert timeouts(rig, *options)[0] == [expected] * 3


def test_the_shorter_timeout_counts_by_whichever_name_a_disk_goes(rig, three):
    run_hd_idle(three, "-i 0 -a sda -i 300")
    (three.proc / "77").rename(three.proc / "76")
    run_hd_idle(three, "-i 0 -a /dev/disk/by-id/ata-DISK_A -i 900")
    assert timeouts(rig)[0] == ["300", "never", "never"]


def test_two_running_hd_idles_and_a_word_that_is_not_known(rig, three):
    run_hd_idle(three, "-i 0 -a sda -i 300 -spinupscript /x.sh")
    (three.proc / "77").rename(three.proc / "76")
    run_hd_idle(three, "-i 1200 -a sdb -i 900 -a sda -i 0")
    assert timeouts(rig)[0] == ["300", "900", "1200"]


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--from-hdparm", "#/dev/sda {\n spindown_time = 12\n}", "lacks its partner"),
        ("--from-hdparm", "Dear reader", "is it an hdparm.conf"),
        ("--from-hd-idle", "[Service]\nExecStart=/bin/start-hd-idle.sh", "only a shell"),
    ],
)
def test_a_file_that_leaves_it_open_is_refused(rig, three, flag, text, message):
    (rig.folder / "file").write_text(text)
    assert (
        message
        in governor_in_process("init", "--root", three.root, flag, rig.folder / "file").stderr
    )


def test_a_units_options_may_span_lines_and_are_not_made_up_if_missing(rig, three):
    unit = three.root / "lib/systemd/system/hd-idle.service"
    three.write(unit, "[Service]\nEnvironmentFile=/etc/options\nExecStart=hd-idle $OPTS")
    assert "/etc/options, which is missing" in timeouts(rig)[1]
    three.write(three.root / "etc/options", 'OPTS="-i 0\n  -a sdb -i 900" # don\'t ask')
    assert timeouts(rig)[0] == ["never", "900", "never"]
