"""The real daemon and its commands, on a made-up server whose root's unit suspends nothing."""

import json

import pytest

from tests.support.project import governor, wait_for
from tests.support.tower import answering_socket

HOST = '[devices.host]\nkind = "host"\nmode = "control"\nwake_at = ["06:00"]\n'


@pytest.fixture
def requests(tower):
    with answering_socket(tower.root) as requests:
        yield requests


def test_home_assistants_topic_has_the_sleep_before_the_gate_lets_it_pass(
    tower, requests, daemon, mosquitto
):
    mosquitto.start()
    client = mosquitto.client()
    daemon.start(f"{mosquitto.toml}{HOST}{tower.machine.paths_toml}")
    wait_for(lambda: client.heard("governor/nas/host/state"))
    for when, expected in (("gate", "asleep until"), ("back", "awake")):
        assert governor("suspend-hook", when, "-c", daemon.config).returncode == 0
        assert json.loads(client.heard("governor/nas/host/state")[-1])["sleep"].startswith(expected)
    assert [request.split()[0] for request in requests if request != "look"] == ["alarm"]


def test_a_trial_in_which_nothing_sleeps_fails_and_says_so(tower, requests, daemon):
    daemon.start(HOST + tower.machine.paths_toml)
    assert "pass --yes" in governor("try", "host", "-c", daemon.config, input="n").stderr
    assert set(requests) <= {"look"}
    done = governor("try", "host", "--yes", "-c", daemon.config)
    assert (done.returncode, "the suspend failed: systemd gave up" in done.stderr) == (1, True)
    assert "governor try host" in daemon.status("host")["problem"]


@pytest.mark.parametrize("text", [HOST, "not toml"])
def test_the_gate_lets_a_suspend_pass_when_there_is_no_daemon(tmp_path, text):
    (config := tmp_path / "governor.toml").write_text(text)
    assert governor("suspend-hook", "gate", "-c", config).returncode == 0
