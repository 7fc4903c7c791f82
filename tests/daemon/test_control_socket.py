"""`wake`, `sleep` and `hold`, through the real process."""

import grp
import json
import os
import signal
import stat
import sys
from contextlib import ExitStack, suppress
from http.client import HTTPResponse
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest

from tests.support.daemon import fetch
from tests.support.project import GOVERNOR, governor, wait_for

DEVICES = """
poll_interval_s = 0.05
[devices.d]
kind = "command"
profile = "hdd-3.5"
mode = "control"
policy = "timeout:1h"
not_before_s = 0
activity = ["echo", "idle"]
enter = {standby = ["touch", "asleep"]}
wake = ["rm", "-f", "asleep"]
[devices.watched]
kind = "simulated"
"""


def test_the_commands_act_through_the_socket_and_say_what_stood_in_the_way(daemon):
    group = grp.getgrgid(os.getgid()).gr_name
    daemon.start(f'{DEVICES}[control]\nsocket = "control"\ngroup = "{group}"')
    assert stat.S_IMODE((daemon.folder / "control").stat().st_mode) == 0o660
    wait_for(lambda: json.loads(fetch(f"{daemon.url}/api/status"))["devices"][0]["idle_s"])

    def run(verb, *words):
        done = governor(verb, "--config", daemon.config, *words)
        return (
            done.returncode,
            (done.stdout + done.stderr).strip(),
            (daemon.folder / "asleep").exists(),
        )

    assert run("sleep", "d") == (0, "d is asleep.", True)
    assert run("wake", "d") == (0, "d is awake.", False)
    run("sleep", "d")
    assert run("hold", "d", "2h") == (0, "d is held awake for 2 h.", False)
    assert run("hold", "d", "--", "true") == (0, "", False)
    assert run("sleep", "d")[1:] == ("error: d: it was asked to stay awake", False)
    run("wake", "d")
    assert run("hold", "d", "0")[:2] == (0, "d is no longer held.")
    inner = (*GOVERNOR, "sleep", "d", "--config", daemon.config)
    assert "asked to stay awake" in run("hold", "d", "--", *inner)[1]
    wait_for((daemon.folder / "asleep").exists)
    assert run("hold", "d", "--", sys.executable, "-c", "exit(7)")[0] == 7

    assert "only observed" in run("sleep", "watched")[1]
    assert run("wake", "e")[:2] == (
        2,
        "error: there is no device or group 'e'; choose from d, watched",
    )
    assert run("hold", "d", "soon")[0] == 2
    with pytest.raises(HTTPError, match=r"40[45]"):
        build_opener(ProxyHandler({})).open(f"{daemon.url}/api/sleep?name=d", b"")
    daemon.stop()
    assert "no governor answers" in run("wake", "d")[1]


def test_idle_clients_use_up_no_file_descriptors_and_push_out_nobody_who_waits(daemon):
    daemon.start(DEVICES.replace('["rm", "-f", "asleep"]', '["cat", "spun-up"]'))
    os.mkfifo(daemon.folder / "spun-up")
    daemon.until(activity="idle")
    assert governor("sleep", "d", "--config", daemon.config).returncode == 0
    psutil.Process(daemon.process.pid).rlimit(psutil.RLIMIT_NOFILE, (128, 128))
    with ExitStack() as clients:
        waiting = clients.enter_context(daemon.connect())
        waiting.sendall(b"POST /api/wake?name=d HTTP/1.1\r\nHost: localhost\r\n\r\n")
        (response := HTTPResponse(waiting)).begin()
        daemon.process.send_signal(signal.SIGSTOP)  # So that a whole backlog comes at once.
        for count in range(300):
            if count == 150:
                daemon.process.send_signal(signal.SIGCONT)
                fetch(f"{daemon.url}/healthz")
            with suppress(BlockingIOError):
                clients.enter_context(daemon.connect())
        assert governor("hold", "watched", "1h", "--config", daemon.config).returncode == 0
        (daemon.folder / "spun-up").write_text("")
        assert json.load(response) == {"devices": [{"name": "d", "refusal": None}]}


def test_the_suspend_hook_fails_for_nothing_and_gives_up_on_a_stalled_daemon(daemon):
    def hook(config):
        done = governor("suspend-hook", "pre", "--config", config)
        return done.returncode, done.stderr

    warning = "warning: governor was not told of the suspend: "
    daemon.start("").process.send_signal(signal.SIGSTOP)
    assert hook(daemon.config) == (0, f"{warning}it does not answer\n")
    status, said = hook(daemon.folder / "none.toml")
    assert (status, said.startswith(warning)) == (0, True)
