"""`wake`, `sleep` and `hold`, through the real process."""

import grp
import json
import os
import stat
import sys
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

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
    assert run("hold", "d", "2h") == (0, "d is held awake for 2.0 h.", False)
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
