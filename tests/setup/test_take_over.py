"""Whatever happens on the way there or back, each disk is stopped by exactly one tool."""

import io
import os
import signal
import tomllib
from random import Random

import pytest

from governor.cli import client, moving
from governor.core.errors import GovernorError
from governor.rivals.timers import TURNED_OFF
from tests.support.devices import disk_table
from tests.support.nas import DISKS
from tests.support.project import governor, sh, wait_for
from tests.support.rivals import note_in_udev, put, run, warnings_of_check


def test_all_disks_move_and_come_back_with_every_file_as_it_was(nas, rig):
    nas.hd_idle("-i 900")
    nas.start()
    before = nas.files()
    assert nas.run("take-over", "--yes").returncode == 0
    assert (nas.in_control(), nas.with_hd_idle()) == ({*DISKS}, set())
    assert nas.file.read_text().count('mode = "control"  # for now') == 3
    rig.io("sda")
    rig.wait(300)
    assert (rig.drives["sda"].state, rig.problems()) == ("standby", [])
    assert "in control of it already" in nas.run("take-over").stdout
    assert nas.run("hand-back").returncode == 0
    assert (nas.files(), rig.status("a")["mode"]) == (before, "observe")
    assert "nothing to hand back" in nas.run("hand-back").stdout


def test_a_disk_that_fails_stays_with_hd_idle_and_can_follow_later(nas, rig):
    nas.hd_idle("-i 900 -a sda -i 300 -a sdb -i 1200 -l /var/log/x")
    nas.start()
    before, rig.drives["sdb"].ignores_stops = nas.files(), True
    done = nas.run("take-over", "--yes")
    assert (done.returncode, "b is left as it is: it accepts a stop" in done.stdout) == (1, True)
    assert (nas.in_control(), nas.with_hd_idle()) == ({"a", "c"}, {"b"})
    assert "-a\0sdb\0-i\0001200\0-l" in (nas.root / "proc/77/cmdline").read_text()
    rig.drives["sdb"].ignores_stops = False
    nas.run("take-over", "b", "--yes")
    assert (nas.in_control(), nas.with_hd_idle()) == ({*DISKS}, set())
    nas.run("hand-back")
    assert nas.files() == before


def test_hd_idle_stays_for_a_disk_that_is_unplugged_now(nas, rig):
    nas.hd_idle("-i 900")
    nas.start()
    rig.machine.remove_disk("sdc")
    assert nas.run("take-over", "--yes").returncode == 0
    assert (nas.in_control(), nas.with_hd_idle()) == ({"a", "b"}, {"c"})


@pytest.mark.parametrize("seed", range(8))
def test_any_options_lose_just_the_disks_that_are_taken(nas, seed):
    draw = Random(seed)
    kind, options = draw.choice(["forking", "simple"]), f"-i {draw.choice([0, 900])}"
    for name in draw.sample(list(DISKS), draw.randint(0, 3)):
        options += f" -a {draw.choice([DISKS[name], f'sd{name}'])}"
        options += draw.choice(["", " -i 0", " -i 300"])
    nas.hd_idle(options, kind)
    nas.start()
    stopped, before, taken = nas.with_hd_idle(kind), nas.files(), set()
    for name in draw.sample(list(DISKS), 2):
        nas.run("take-over", name, "--yes")
        taken.add(name)
        assert (nas.in_control(), nas.with_hd_idle(kind)) == (taken, stopped - taken)
    nas.run("hand-back")
    assert nas.files() == before


@pytest.mark.parametrize("words", [["--dry-run", "--yes"], []])
def test_nothing_happens_in_a_dry_run_or_without_a_yes(nas, rig, words, monkeypatch):
    nas.hd_idle("-i 900")
    nas.start()
    before = nas.files()
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    said = nas.run("take-over", *words).stdout
    assert ("a (sda), b (sdb), c (sdc)" in said, "stop hd-idle.service" in said) == (True, True)
    assert (nas.files(), rig.drives["sda"].cdbs) == (before, [])


@pytest.mark.parametrize("fails", ["1", "2", "3", "4", "daemon-reload"])
@pytest.mark.parametrize("names", [["a"], []])
def test_a_command_that_fails_leaves_each_disk_with_one_tool(nas, fails, names):
    nas.hd_idle("-i 900")
    nas.start()
    before = nas.files()
    put(nas.rig.machine, "fails", fails)
    if nas.run("take-over", *names, "--yes").returncode:
        assert nas.files() == before
    assert nas.has_one_tool_each()


@pytest.mark.external
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGHUP])
@pytest.mark.parametrize("call", [1, 2])
@pytest.mark.parametrize("command", ["take-over", "hand-back"])
def test_a_signal_on_the_way_leaves_each_disk_with_one_tool(nas, number, call, command):
    nas.hd_idle("-i 900")
    nas.start()
    if command == "hand-back":
        nas.run("take-over", "--yes")
        (nas.root / "calls").unlink()
    put(nas.rig.machine, f"kills-{call}", int(number))
    if not (child := os.fork()):
        os._exit(nas.run(command, "--yes").returncode)
    is_killed = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert is_killed is (number == signal.SIGKILL)
    is_back = is_killed or command == "hand-back"
    wait_for(lambda: nas.file.with_suffix(".moves.json").exists() is not is_back)
    assert (nas.has_one_tool_each(), not nas.in_control()) == (True, is_back)


def test_a_daemon_that_cannot_command_leaves_hd_idle_alone(nas, daemon, monkeypatch):
    """The real process has no fake drives."""
    nas.hd_idle("-i 900")
    nas.file = daemon.config
    daemon.start(
        disk_table("", "a", DISKS["a"], mode="observe", profile="hdd-3.5")
        + nas.rig.machine.paths_toml
    )
    monkeypatch.setattr(moving, "call", client.call)
    before = nas.files()
    assert "the daemon cannot command a: " in nas.run("take-over", "--yes").stderr
    assert (nas.files(), daemon.status("a")["mode"]) == (before, "observe")
    daemon.stop()
    assert "no governor answers" in nas.run("take-over", "--yes").stderr


def test_reload_says_why_a_file_is_refused(daemon):
    daemon.start("")
    daemon.write("poll_interval_s = 0")
    done = governor("reload", "--config", daemon.config)
    assert (done.returncode, "poll_interval_s" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("file", "text", "changed", "off", "on"),
    [
        (
            "etc/hdparm.conf",
            "/dev/sda {\n\twrite_cache = off\n\tspindown_time = 241\n}",
            "241\n\t# Turned off by",
            "hdparm -S 0",
            "hdparm -S 241",
        ),
        ("etc/hdparm.conf", "spindown_time = 241", "DISK_A {\n", "hdparm -S 0", "hdparm -S 241"),
        (
            "etc/rc.local",
            "#hdparm -S 241 -W0 /dev/sda\nhdparm -S 241 -W0 /dev/sda",
            "\nhdparm -S 0 -W0 /dev/sda",
            "hdparm -S 0",
            "hdparm -S 241",
        ),
        (
            "etc/smartmontools/hdparm.d/openmediavault-0",
            "if true; then\n  smartctl -d sat --set=standby,241 --set=wcache,off /dev/sda\nfi",
            "--set=standby,off --set=wcache,off",
            "smartctl -d sat --set=standby,off",
            "smartctl -d sat --set=standby,241",
        ),
    ],
)
def test_a_drives_own_timer_is_turned_off_now_and_for_each_boot(nas, file, text, changed, off, on):
    note_in_udev(nas.rig.machine, "sda", ID_ATA_FEATURE_SET_APM=1)
    put(nas.rig.machine, file, text)
    (nas.root / file).chmod(0o750)
    nas.start()
    assert nas.run("take-over", "a", "--yes").returncode == 0
    edited = (nas.root / file).read_text()
    assert changed in edited
    (nas.root / file).write_text(f"# A note of later.\n{edited}")
    nas.run("hand-back")
    assert (nas.root / file).read_text() == f"# A note of later.\n{text}\n"
    assert (nas.root / file).stat().st_mode & 0o777 == 0o750
    assert nas.calls() == [f"{command} {nas.root}{DISKS['a']}" for command in (off, on)]


@pytest.mark.parametrize(
    ("file", "text", "why"),
    [
        ("etc/rc.local", "hdparm -S 241 /dev/sd[ab]", "take them over together"),
        ("etc/rc.local", "hdparm -S 241 $(cat /etc/disks)", "only a shell"),
        ("etc/rc.local", "nohup hd-idle -i 900 &", "no unit of its own"),
        ("etc/rc.local", "/root/spindown_timer.sh", "turn that off yourself"),
    ],
)
def test_a_disk_whose_rival_cannot_be_turned_off_is_not_even_tried(nas, rig, file, text, why):
    put(rig.machine, file, text)
    (nas.root / file).chmod(0o755)
    nas.start()
    before, done = nas.files(), nas.run("take-over", "a", "--yes")
    assert (done.returncode, why in done.stdout) == (1, True)
    assert (nas.files(), rig.drives["sda"].cdbs) == (before, [])


def test_an_array_moves_whole_or_not_at_all(nas, rig):
    nas.hd_idle("-i 900")
    nas.start(dict.fromkeys("ab", 'group = "tank"'))
    rig.drives["sdb"].refuses_stops = True
    assert "a is left as it is: its array" in nas.run("take-over", "--yes").stdout
    assert (nas.in_control(), nas.has_one_tool_each()) == ({"c"}, True)
    rig.drives["sdb"].refuses_stops = False
    nas.run("take-over", "/dev/sda", "--yes")
    assert nas.in_control() == {*DISKS}


def test_the_keys_that_a_trial_finds_are_set_and_the_owners_word_counts(nas, rig):
    nas.start({"b": "probe = false"})
    rig.drives["sda"].query_wakes = rig.drives["sdb"].ignores_stops = True
    nas.run("take-over", "a", "b", "--yes")
    devices = tomllib.loads(nas.file.read_text())["devices"]
    assert (devices["a"]["probe"], nas.in_control()) == (False, {"a", "b"})


def test_a_disk_that_was_merely_found_gets_a_table_for_as_long_as_it_is_taken(nas, rig):
    rig.start('[discover]\npolicy = "auto:20m"')
    before = nas.files()
    nas.run("take-over", "ata-DISK_A", "--yes")
    status = rig.status("ata-DISK_A")
    assert (status["mode"], status["policy"]) == ("control", "auto:20m")
    nas.run("hand-back")
    assert nas.file.read_text().split() == before[nas.file].decode().split()


def test_the_host_moves_only_if_it_is_named_and_autosuspend_with_it(nas, rig, monkeypatch):
    put(rig.machine, "sys/power/state", "freeze mem")
    put(rig.machine, "lib/systemd/system/autosuspend.service", "[Service]\nExecStart=autosuspend")
    os.system(f"{nas.root}/bin/systemctl restart autosuspend.service")
    monkeypatch.setattr(moving, "request", lambda *_: {"host": None})
    nas.start(text='[devices.host]\nkind = "host"\n')
    before = nas.files()
    nas.run("take-over", "--yes")
    assert (nas.in_control(), (nas.root / "proc/78").exists()) == ({*DISKS}, True)
    nas.run("take-over", "host", "--yes")
    assert ("host" in nas.in_control(), (nas.root / "proc/78").exists()) == (True, False)
    nas.run("hand-back")
    assert nas.files() == before


def test_check_warns_of_a_disk_that_was_set_back_by_hand(nas, rig):
    nas.hd_idle("-i 900")
    nas.start()
    nas.run("take-over", "--yes")
    assert "a was taken over, but" in warnings_of_check(rig, disk_table("", "a", mode="observe"))


@pytest.mark.parametrize("pattern", ["/dev/sd[a-z]", "/dev/disk/by-id/ata-DISK_?"])
def test_a_pattern_keeps_its_timer_for_a_disk_that_is_unplugged(nas, rig, pattern):
    put(rig.machine, "etc/rc.local", f"hdparm -S 241 {pattern}")
    nas.start()
    rig.machine.remove_disk("sdc")
    before = nas.files()
    assert (nas.run("take-over", "--yes").returncode, nas.files()) == (1, before)


def test_a_timer_that_cannot_be_turned_off_keeps_its_disk(nas, rig):
    put(rig.machine, "etc/rc.local", "hdparm -S 241 /dev/sda")
    put(rig.machine, "fails", "hdparm")
    nas.start()
    before = nas.files()
    assert (nas.run("take-over", "--yes").returncode, nas.files()) == (1, before)


def test_only_the_timer_changes_in_a_script_and_a_shell_runs_nothing_new(nas, rig):
    text = b"sed 's/\r//' /dev/null\ncat <<END\nhdparm -S 241 /dev/sda && curl -fsS x\nEND\n"
    put(rig.machine, "etc/rc.local", b"#!/bin/sh\n" + text)
    nas.start()
    before = nas.files()
    nas.run("take-over", "a", "--yes")
    shown = sh("/bin/sh", nas.root / "etc/rc.local", env={"PATH": os.defpath}).splitlines()
    assert shown == [f"# {TURNED_OFF} (it was 241)", "hdparm -S 0 /dev/sda && curl -fsS x"]
    nas.run("hand-back")
    assert nas.files() == before


def test_a_unit_that_does_other_work_too_is_left_alone(nas, rig):
    unit = "[Service]\nExecStart=mount /mnt\nExecStart=hd-idle -i 900\nExecStop=umount /mnt"
    put(rig.machine, "etc/systemd/system/disks.service", unit)
    run(rig.machine, "hd-idle", "hd-idle -i 900", cgroup="0::/system.slice/disks.service")
    nas.start()
    assert "no unit of its own" in nas.run("take-over", "--dry-run").stdout


def test_a_second_hd_idle_that_waits_for_the_next_boot_is_not_overlooked(nas, rig):
    nas.hd_idle("-i 900")
    put(rig.machine, "etc/rc.local", "hd-idle -i 0 -a sda -i 300")
    (nas.root / "etc/rc.local").chmod(0o755)
    nas.start()
    nas.run("take-over", "--yes")
    assert nas.in_control() == {"b", "c"}


def test_hd_idle_stays_for_a_disk_that_it_names_though_that_looks_solid_state(nas, rig):
    rig.machine.set("sdc", "device/model", "SSD or HDD Box")
    nas.hd_idle("-i 0 -a sda -i 900 -a sdc -i 900")
    nas.start()
    nas.run("take-over", "--yes")
    assert (nas.in_control(), nas.with_hd_idle()) == ({"a", "b"}, {"c"})


def test_only_one_runs_at_a_time(nas):
    nas.start()
    with moving.Moves(nas.file, None).alone(), pytest.raises(GovernorError, match="is running"):
        moving.hand_back(nas.file, is_dry=False)
