"""`governor hold DEVICE -- COMMAND` runs the command, whatever state the real daemon is in."""

import os
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from subprocess import PIPE

import pytest

from tests.support.project import GOVERNOR, governor, sh, wait_for

DEVICE = """
poll_interval_s = 0.05
[devices.d]
kind = "command"
profile = "hdd-3.5"
mode = "control"
policy = "timeout:1h"
not_before_s = 0
activity = ["echo", "idle"]
enter = {standby = ["true"]}
wake = ["sh", "-c", "touch waking; while [ -e slow ]; do sleep 0.05; done"]
command_timeout_s = 600
"""
NOT_HELD = "warning: d is not held yet, but the command runs: "


@contextmanager
def backup(config):
    """Yield `governor hold` once its command runs. That exits with 7 when its input ends."""
    command = [*GOVERNOR, "hold", "-c", config, "d", "--", "sh", "-c", "echo on; read _; exit 7"]
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=PIPE, text=True) as process:
        assert process.stdout.readline() == "on\n"
        yield process


def outcome(process):
    """Return the exit status and the lines of warnings. A renewal's timeout is longer than this."""
    said = process.communicate(timeout=15)[1]
    return process.returncode, said.splitlines()


def is_held(daemon):
    """This asks for a step, which only a hold can refuse here."""
    return "asked to stay awake" in governor("sleep", "d", "-c", daemon.config).stderr


def test_a_stalled_daemon_delays_no_command_and_keeps_no_hold_from_it(daemon):
    daemon.start(DEVICE).until(activity="idle")
    daemon.process.send_signal(signal.SIGSTOP)
    with backup(daemon.config) as finished, backup(daemon.config) as killed:
        killed.kill()  # It sends no release.
        status, [warning] = outcome(finished)
    assert (status, warning.startswith(NOT_HELD)) == (7, True)
    daemon.process.send_signal(signal.SIGCONT)
    assert not is_held(daemon)


def test_a_hold_that_met_a_full_backlog_is_placed_while_the_command_runs(daemon):
    daemon.start(DEVICE).until(activity="idle")
    assert not is_held(daemon)
    daemon.process.send_signal(signal.SIGSTOP)
    with ExitStack() as clients, suppress(BlockingIOError):
        while True:
            clients.enter_context(daemon.connect())
    with backup(daemon.config) as process:
        daemon.process.send_signal(signal.SIGCONT)
        wait_for((daemon.folder / "waking").exists)
        status, [warning] = outcome(process)
    assert (status, warning.startswith(NOT_HELD)) == (7, True)


def test_a_release_that_is_served_late_still_lifts_the_hold(daemon):
    daemon.start(DEVICE).until(activity="idle")
    with backup(daemon.config) as process:
        wait_for(lambda: is_held(daemon))
        daemon.process.send_signal(signal.SIGSTOP)
        assert outcome(process)[0] == 7
    daemon.process.send_signal(signal.SIGCONT)
    assert not is_held(daemon)


def test_neither_the_command_nor_a_signal_waits_for_a_wake_that_hangs(daemon):
    daemon.start(DEVICE).until(activity="idle")
    assert not is_held(daemon)
    (daemon.folder / "slow").touch()
    try:
        with backup(daemon.config) as process:
            wait_for((daemon.folder / "waking").exists)
            daemon.stop(signal.SIGKILL)
            process.terminate()
            assert process.wait(15) == 128 + signal.SIGTERM
    finally:
        (daemon.folder / "slow").unlink()


def test_the_command_waits_for_a_device_that_takes_some_seconds_to_wake(daemon):
    daemon.start(DEVICE.replace("touch waking;", "sleep 3; touch awake;")).until(activity="idle")
    assert not is_held(daemon)
    with backup(daemon.config) as process:
        assert (daemon.folder / "awake").exists()
        assert outcome(process) == (7, [])


@pytest.mark.parametrize("make", [lambda path: path.write_text("[paths]\nstate = 3"), os.mkfifo])
def test_a_file_that_is_broken_or_hangs_stops_no_command(tmp_path, make):
    make(tmp_path / "g.toml")
    with backup(tmp_path / "g.toml") as process:
        status, [warning] = outcome(process)
    assert (status, warning.startswith(NOT_HELD)) == (7, True)


def test_the_command_runs_as_it_would_under_a_shell(tmp_path):
    """The script has no `#!` and reads an open file, and nothing else gets into its output."""
    (tmp_path / "list").write_text("photos\n")
    (script := tmp_path / "backup").write_text('cat <&3; echo "$1$OPENBLAS_NUM_THREADS"')
    script.chmod(0o700)
    hold = [*GOVERNOR, "hold", "-c", tmp_path / "none.toml", "d", "--", script, "a b"]
    line = 'env -u OPENBLAS_NUM_THREADS "$@" 3<"$0" 2>&-'
    assert sh("sh", "-c", line, tmp_path / "list", *hold) == "photos\na b\n"


def test_an_unknown_name_is_an_error_but_a_device_that_has_not_started_is_not(daemon):
    (daemon.folder / "once.py").write_text("""if True:
        class Device:
            is_checked = False
            def __init__(self):
                assert not Device.is_checked
                Device.is_checked = True
            is_idle = enter = wake = print
    """)
    daemon.start('[devices.d]\nkind = "plugin"\nprofile = "ski"\nclass = "once:Device"')
    assert daemon.logged("the device cannot start")
    with backup(daemon.config) as process:
        assert outcome(process)[0] == 7
    unknown = ("hold", "e", "-c", daemon.config, "--", "true")
    wait_for(lambda: governor(*unknown).returncode == 2)  # Only an answer in time counts.
