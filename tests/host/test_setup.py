"""`init`, `check` and the configuration, for the host."""

import tomllib

import pytest

from governor.cli.machine import show_check
from governor.core.errors import InputError
from governor.daemon.configuration import load_config
from governor.devices.host.jobs import Job
from governor.devices.settings import Paths
from governor.setup.init import FirstConfig
from tests.support.project import ROOT

SAMPLE = (ROOT / "tests/files/autosuspend.conf").read_text()


def init(tower):
    machine = tower.machine
    first = FirstConfig(Paths(proc=machine.proc, sys=machine.sys, dev=machine.dev))
    (path := tower.rig.folder / "first.toml").write_text(first.text)
    load_config(path)
    warnings = [each for each in first.warnings if "spinning" not in each]
    return tomllib.loads(first.text).get("devices", {}).get("host"), warnings


def check(tower, capsys, keys=""):
    show_check(tower.rig.config(f'[devices.host]\nkind = "host"\n{keys}').path, with_secrets=False)
    return capsys.readouterr().out


def test_init_writes_an_observed_host(tower):
    expected = {"kind": "host", "mode": "observe", "policy": "auto:20m", "baseline": "never"}
    assert init(tower) == (expected, [])


@pytest.mark.parametrize(("path", "text"), [("sys/power/state", "disk"), (".dockerenv", "")])
def test_init_writes_none_where_the_kernel_cannot_suspend_or_in_a_container(tower, path, text):
    tower.write(path, text)
    assert init(tower)[0] is None


@pytest.mark.parametrize(
    "saved",
    [SAMPLE.encode(), SAMPLE.replace("\n", "\r\n").encode("utf-8-sig"), SAMPLE.encode("utf-16")],
    ids=["plain", "windows", "utf-16"],
)
def test_init_carries_over_autosuspend_and_names_each_check_that_it_could_not(tower, saved):
    tower.write("etc/autosuspend.conf", saved)
    host, warnings = init(tower)
    assert host == {
        "kind": "host",
        "mode": "observe",
        "policy": "auto:900",
        "baseline": "timeout:900",
        "not_before_s": 900,
        "shortest_sleep_s": 1_200,
        "wake_early_s": 120,
        "busy_programs": ["rsync", "borg"],
        "wake_for": ["fstrim.timer"],
        "longest_sleep_s": 6 * 3_600,
    }
    named = [warning.split()[1] for warning in warnings]
    assert named == ["[check.Ping]", "[check.TV]", "[check.Mine]", "[wakeup.Calendar]"]


def test_an_autosuspend_that_is_installed_but_off_is_no_baseline(tower):
    tower.write("etc/autosuspend.conf", SAMPLE)
    tower.write("lib/systemd/system/autosuspend.service")
    assert init(tower)[0]["baseline"] == "never"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "it has no [general]"),
        ("idle_time = 3", "no section headers"),
        ("[general]\nidle_time = soon", "idle_time should be a number, not 'soon'"),
        ("[general]\nsuspend_cmd = systemctl poweroff", "suspend_cmd is not carried over"),
        ("[general]\n[check.Load]\nenabled = perhaps", "[check.Load] is not carried over"),
        ("[general]\n[check.Processes]\nenabled = on", "[check.Processes] is not carried over"),
    ],
)
def test_what_cannot_be_read_of_autosuspend_is_named(tower, text, said):
    tower.write("etc/autosuspend.conf", text)
    host, (warning,) = init(tower)
    assert (host["kind"], said in warning) == ("host", True)


@pytest.mark.parametrize(
    ("path", "text", "said"),
    [
        ("proc/9/comm", "autosuspend", "autosuspend suspends"),
        ("proc/9/comm", "gsd-power", "GNOME may suspend"),
        ("etc/systemd/logind.conf.d/a.conf", "[Login]\nIdleAction=suspend", "IdleAction=suspend"),
        (
            "var/spool/cron/crontabs/root",
            "0 1 * * * rtcwake -m mem -s 9",
            "a cron job of root susp",
        ),
        ("etc/systemd/system/night.service", "ExecStart=/bin/systemctl suspend", "night.service"),
        ("etc/systemd/system/night.timer", "[Timer]\nUnit=suspend.target", "night.timer"),
        ("etc/systemd/logind.conf", "#IdleAction=suspend", None),
        ("etc/cron.d/alarm", "0 1 * * * root rtcwake -m no -s 9", None),
    ],
)
def test_check_names_whatever_else_suspends_the_machine(tower, capsys, path, text, said):
    tower.write(path, text)
    warnings = [line for line in check(tower, capsys).splitlines() if "warning:" in line]
    assert [said in warning for warning in warnings] == [True] * bool(said)


@pytest.mark.parametrize(
    ("match", "expected"),
    [(".*", ["*.timer"]), ("apt-daily", ["apt-daily.timer", "apt-daily-upgrade.timer"])],
)
def test_the_timers_that_init_carries_over_pass_check(tower, capsys, match, expected):
    conf = f"[general]\n[wakeup.SystemdTimer]\nenabled = true\nmatch = {match}"
    tower.write("etc/autosuspend.conf", conf)
    tower.unit.timers = [Job("apt-daily.timer")]
    assert init(tower)[0]["wake_for"] == expected
    assert "no job is named" not in check(tower, capsys, f"wake_for = {expected}")


def test_check_warns_of_a_job_whose_schedule_is_not_understood(tower, capsys):
    tower.write("var/spool/cron/root", "0 3 * * Sonntag backup.sh")
    said = check(tower, capsys, 'mode = "control"')
    assert "warning: backup.sh (cron job of root): the schedule is not understood" in said


def test_check_names_a_job_with_a_random_time(tower, capsys):
    tower.write("var/spool/cron/root", "~ * * * * backup.sh")
    assert "backup.sh (cron job of root): it stays up for each time" in check(tower, capsys)


def test_check_says_what_control_lacks(tower, capsys):
    tower.unit.cards = {"eth0": "off"}
    said = check(tower, capsys, 'mode = "control"\nsleep_through = ["dukdns"]')
    for text in ("it stays awake until", "Wake-on-LAN is off", "sleep_through: no job is named"):
        assert f"warning: {text}" in said


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('ignore_clients = ["laptop"]', "'laptop' is no address"),
        ("ignore_ports = [70000]", "ignore_ports"),
        ('ignore_checks = ["net"]', "ignore_checks"),
        ('wake_at = ["25:00"]', "'25:00' is no time"),
        ("idle_watts = 1.5", "idle_watts: a suspend saves nothing at 2 W, against 1.5 W"),
        ('profile = "hdd-3.5-epc"', "a host has two states"),
        ('on_sleep = ["true"]\ncommand_timeout_s = 61', "waits at most 60 s for on_sleep"),
        ('longest_sleep_s = "2d"', "longest_sleep_s"),
        ('[devices.other]\nkind = "host"', "'host' is the host already"),
    ],
)
def test_a_bad_key_is_named_with_its_cause(tower, keys, said):
    with pytest.raises(InputError, match=said):
        tower.rig.config(f'[devices.host]\nkind = "host"\n{keys}')
