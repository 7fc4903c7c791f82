"""Whatever happens on the way there or back, each disk is stopped by exactly one tool."""

import io
import json
import os
import signal
import tomllib
import types
from pathlib import Path
from random import Random

import pytest

from governor.cli import client, moving
from governor.core.errors import GovernorError
from governor.daemon.configuration import load_config
from governor.export.status import render_status
from governor.rivals.timers import TURNED_OFF
from governor.setup import trial
from tests.support.devices import disk_table
from tests.support.drives import AtaDrive
from tests.support.project import governor, governor_in_process, sh, wait_for
from tests.support.rivals import (
    DEBIAN_UNIT,
    enable,
    fake_programs,
    note_in_udev,
    put,
    run,
    warnings_of_check,
)

DISKS = {name: f"/dev/disk/by-id/ata-DISK_{name.upper()}" for name in "abc"}


class Nas:
    def __init__(self, rig):
        self.rig, self.root, self.file = rig, rig.machine.root, rig.folder / "governor.toml"

    def start(self, keys=None, text=""):
        for name, path in DISKS.items():
            table = disk_table((keys or {}).get(name, ""), name, path, mode="observe")
            text += f"# About {name}.\n" + table.replace('"observe"', '"observe"  # for now')
        self.rig.start(text)

    def hd_idle(self, options, kind="forking"):
        machine = self.rig.machine
        put(machine, "lib/systemd/system/hd-idle.service", DEBIAN_UNIT.replace("forking", kind))
        put(machine, "etc/default/hd-idle", f'HD_IDLE_OPTS="{options}"')
        enable(machine, "hd-idle.service")
        assert os.system(f"{self.root}/bin/systemctl restart hd-idle.service") == 0
        (self.root / "calls").unlink()

    def run(self, *words):
        return governor_in_process(*words, "--config", self.file)

    def files(self):
        found = (self.file, *self.root.glob("etc/**/*"), *self.root.glob("proc/7?/cmdline"))
        return {file: file.read_bytes() for file in found if file.is_file()}

    def calls(self):
        return (self.root / "calls").read_text().splitlines()

    def in_control(self):
        devices = tomllib.loads(self.file.read_text()).get("devices", {})
        return {name for name, keys in devices.items() if keys.get("mode") == "control"}

    def with_hd_idle(self, kind="forking"):
        """This is a model of each hd-idle, for a disk that is named at most once."""
        if not (file := self.root / "proc/77/cmdline").exists():
            return set()
        words, timeouts, name = file.read_text().split("\0")[1:], {None: "600"}, None
        for flag, value in zip(words[::2], words[1::2], strict=True):
            if flag == "-a":
                name = value[-1].lower()
                assert name not in timeouts
                timeouts[name] = "600" if kind == "forking" else timeouts[None]
            elif flag == "-i":
                timeouts[name] = value
        return {name for name in DISKS if timeouts.get(name, timeouts[None]) != "0"}

    def has_one_tool_each(self):
        return sorted([*self.in_control(), *self.with_hd_idle()]) == list(DISKS)


@pytest.fixture
def nas(rig, three, monkeypatch):
    def call(config, method, route):
        if route == "/api/reload":
            return rig.call(rig.service.apply(load_config(config)))
        rig.settle()
        return json.loads(rig.call(render_status(rig.service)))

    def read(descriptor, *_):
        rig.drives[Path(f"/proc/self/fd/{descriptor}").readlink().name].state = "active"

    rig.drives.update({f"sd{name}": AtaDrive() for name in DISKS})
    monkeypatch.setenv("PATH", f"{fake_programs(three)}:{os.environ['PATH']}")
    monkeypatch.setattr(moving, "call", call)
    monkeypatch.setattr(trial, "time", types.SimpleNamespace(sleep=float, monotonic=float))
    monkeypatch.setattr(os, "preadv", read)
    monkeypatch.setattr(os, "O_DIRECT", 0)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    yield Nas(rig)
    for number, handler in handlers.items():
        signal.signal(number, handler)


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


def test_governor_keeps_the_disks_until_hd_idle_starts_again(nas):
    nas.hd_idle("-i 900")
    nas.start()
    before = nas.files()
    nas.run("take-over", "--yes")
    put(nas.rig.machine, "fails", "restart")
    assert "so nothing is handed back" in nas.run("hand-back").stderr
    assert nas.has_one_tool_each()
    assert "hd-idle" not in "".join(nas.rig.problems())
    (nas.root / "fails").unlink()
    assert (nas.run("hand-back").returncode, nas.files()) == (0, before)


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


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))


def test_if_one_timer_cannot_be_set_again_all_stay_taken_over(nas, rig):
    put(rig.machine, "etc/rc.local", "hdparm -S 241 /dev/sd[abc]")
    nas.start()
    nas.run("take-over", "--yes")
    taken = nas.files()
    put(rig.machine, "fails", f"241 {nas.root}{DISKS['b']}")
    assert (nas.run("hand-back").returncode, nas.files()) == (1, taken)
    assert nas.calls()[-1] == f"hdparm -S 0 {nas.root}{DISKS['a']}"
    (nas.root / "fails").unlink()
    assert (nas.run("hand-back").returncode, nas.in_control()) == (0, set())


def test_a_disk_that_was_set_back_by_hand_gets_its_timer_too(nas, rig):
    put(rig.machine, "etc/rc.local", "hdparm -S 241 /dev/sda")
    nas.start()
    nas.run("take-over", "a", "--yes")
    edit(nas.file, '"control"', '"observe"')
    assert nas.run("hand-back").returncode == 0
    assert nas.calls()[-1] == f"hdparm -S 241 {nas.root}{DISKS['a']}"


def test_a_hand_back_that_fails_leaves_hd_idle_its_other_disks_and_can_be_repeated(nas, rig):
    nas.hd_idle("-i 900")
    nas.start()
    before = nas.files()
    for name in "ab":
        nas.run("take-over", name, "--yes")
    taken = nas.files()
    edit(nas.file, '"control"', '"observe"')
    put(rig.machine, "fails", len(nas.calls()) + 2)
    assert (nas.run("hand-back").returncode, nas.with_hd_idle()) == (1, {"c"})
    assert nas.files().keys() == taken.keys()
    assert nas.run("hand-back").returncode == 0
    assert nas.files() | {nas.file: b""} == before | {nas.file: b""}


def test_nothing_is_handed_back_to_settings_that_cannot_be_read(nas, rig):
    put(rig.machine, "etc/hdparm.conf", "/dev/sda {\nforce_spindown_time = 241\n}\napm = 254")
    nas.start()
    nas.run("take-over", "a", "--yes")
    edit(nas.root / "etc/hdparm.conf", "254", "600")
    taken = nas.files()
    assert ("takes 0 to 255" in nas.run("hand-back").stderr, nas.files()) == (True, taken)


def test_an_hd_idle_that_was_started_meanwhile_gets_its_disks_back(nas):
    nas.hd_idle("-i 900")
    os.system(f"{nas.root}/bin/systemctl stop hd-idle.service")
    nas.start()
    nas.run("take-over", "a", "--yes")
    os.system(f"{nas.root}/bin/systemctl restart hd-idle.service")
    nas.run("hand-back")
    assert (nas.in_control(), nas.with_hd_idle()) == (set(), {*DISKS})


@pytest.mark.parametrize("pattern", ["/dev/sd[a-z]", "/dev/disk/by-id/ata-DISK_?"])
def test_a_pattern_keeps_its_timer_for_a_disk_that_is_unplugged(nas, rig, pattern):
    put(rig.machine, "etc/rc.local", f"hdparm -S 241 {pattern}")
    nas.start()
    rig.machine.remove_disk("sdc")
    before = nas.files()
    assert (nas.run("take-over", "--yes").returncode, nas.files()) == (1, before)


@pytest.mark.parametrize(
    ("file", "data"),
    [
        ("rc.local", b"if x; then\n hdparm -S 241 /dev/sda\nelse\n hdparm -S 12 /dev/sda\nfi"),
        ("hdparm.conf", b"/dev/sda {\n# f\xfcr Filme\nforce_spindown_time = 241\n}\n"),
        ("hdparm.conf", b"force_spindown_time = 241"),
        ("hdparm.conf", b"force_spindown_time = 241\r\n"),
    ],
)
def test_a_file_comes_back_byte_for_byte(nas, rig, file, data):
    put(rig.machine, f"etc/{file}", data)
    nas.start()
    assert nas.run("take-over", "--yes").returncode == 0
    assert (nas.root / "etc" / file).read_bytes() != data
    nas.run("hand-back")
    assert (nas.root / "etc" / file).read_bytes() == data


def test_a_timer_that_cannot_be_turned_off_keeps_its_disk(nas, rig):
    put(rig.machine, "etc/rc.local", "hdparm -S 241 /dev/sda")
    put(rig.machine, "fails", "hdparm")
    nas.start()
    before = nas.files()
    assert (nas.run("take-over", "--yes").returncode, nas.files()) == (1, before)


def test_a_timer_that_its_owner_has_removed_since_is_not_set_again(nas, rig):
    put(rig.machine, "etc/rc.local", "smartctl --set=standby,241 /dev/sda")
    nas.start()
    nas.run("take-over", "a", "--yes")
    put(rig.machine, "etc/rc.local", "smartctl --set=standby,off /dev/sda")
    assert "a's old tool is gone" in nas.run("hand-back").stderr
    assert (nas.in_control(), len(nas.calls())) == ({"a"}, 1)
    assert nas.run("hand-back").returncode == 0


def test_another_key_in_the_disks_block_may_be_changed_meanwhile(nas, rig):
    text = "force_spindown_time = 241\n/dev/sda {\n}\n/dev/sdb {\n write_cache = off\n}"
    put(rig.machine, "etc/hdparm.conf", text)
    nas.start()
    nas.run("take-over", "--yes")
    edit(nas.root / "etc/hdparm.conf", "= off", "= on")
    assert (nas.run("hand-back").returncode, nas.in_control()) == (0, set())
    assert (nas.root / "etc/hdparm.conf").read_text() == text.replace("off", "on") + "\n"


def test_only_the_timer_changes_in_a_script_and_a_shell_runs_nothing_new(nas, rig):
    text = b"sed 's/\r//' /dev/null\ncat <<END\nhdparm -S 241 /dev/sda && curl -fsS x\nEND\n"
    put(rig.machine, "etc/rc.local", b"#!/bin/sh\n" + text)
    nas.start()
    before = nas.files()
    nas.run("take-over", "a", "--yes")
    shown = sh("sh", nas.root / "etc/rc.local").splitlines()
    assert shown == [f"# {TURNED_OFF} (it was 241)", "hdparm -S 0 /dev/sda && curl -fsS x"]
    nas.run("hand-back")
    assert nas.files() == before


def test_a_disk_that_was_in_control_with_no_rival_running_stays_so(nas, rig):
    nas.hd_idle("-i 900")
    os.system(f"{nas.root}/bin/systemctl stop hd-idle.service")
    rig.start(disk_table("", "a", DISKS["a"]))
    before = nas.files()
    assert nas.run("take-over", "--yes").returncode == 0
    nas.run("hand-back")
    assert nas.files() == before


def test_hand_back_goes_by_the_disks_and_not_by_their_names(nas, rig):
    nas.hd_idle("-i 900")
    nas.start()
    nas.run("take-over", "a", "b", "--yes")
    edit(nas.file, "devices.a]", "devices.media]")
    edit(nas.file, '"observe"', '"control"')  # the third, by hand
    assert (nas.run("hand-back").returncode, nas.in_control()) == (0, set())


def test_disks_that_discovery_would_control_are_observed_once_hd_idle_is_back(nas, rig):
    nas.hd_idle("-i 900")
    rig.start('[discover]\nmode = "control"')
    nas.run("take-over", "ata-DISK_A", "--yes")
    nas.run("hand-back")
    assert {rig.status(name)["mode"] for name in rig.service.names()} == {"observe"}


def test_hand_back_does_nothing_while_the_configuration_is_broken(nas):
    nas.hd_idle("-i 900")
    nas.start()
    nas.run("take-over", "--yes")
    edit(nas.file, "kind =", "polcy = 1\nkind =")
    before = nas.files()
    assert ("polcy" in nas.run("hand-back").stderr, nas.files()) == (True, before)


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
