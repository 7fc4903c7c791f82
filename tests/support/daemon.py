"""The real `governor run` process."""

import json
import os
import signal
import socket
import subprocess
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from governor.daemon.configuration import load_places
from governor.store.reading import read_history
from tests.support.project import GOVERNOR, wait_for
from tests.support.rig import Metrics


def fetch(url: str) -> str:
    with build_opener(ProxyHandler({})).open(url, timeout=30) as response:
        return response.read().decode()


class Daemon:
    def __init__(self, folder: Path):
        self.folder, self.config = folder, folder / "governor.toml"
        self.process = None
        self.http = ""
        """These keys are added to `[http]`."""

    def write(self, text):
        self.config.write_text(f'{text}\n[http]\nlisten = "127.0.0.1:0"\n{self.http}\n')

    def start(self, text=None, *, command=None, env=None):
        """With no text, as before."""
        return self.launch(text, command=command, env=env).until_governing()

    def launch(self, text=None, *, command=None, env=None, **options):
        """Begin the start, and do not wait for it."""
        if text is not None:
            self.write(text)
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                command or [*GOVERNOR, "run", "--config", self.config],
                stderr=log,
                cwd=self.folder,
                env=os.environ | (env or {}),
                **options,
            )
        return self

    def until_governing(self):
        wait_for(lambda: self.logged("governing") or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        self.url = self.logged("governing")[0]["url"]
        return self

    def reload(self, text):
        self.write(text)
        outcomes = ("reloaded", "keeping the old configuration")
        before = len(self.logged(*outcomes))
        self.process.send_signal(signal.SIGHUP)
        return wait_for(lambda: self.logged(*outcomes)[before:])[0]

    def stop(self, number=signal.SIGTERM) -> int:
        self.process.send_signal(number)
        return self.process.wait(30)

    @property
    def log(self) -> str:
        return (self.folder / "log").read_text()

    def logged(self, *events):
        lines = [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if line["event"] in events]

    def connect(self) -> socket.socket:
        """Connect to the control socket. A full backlog raises `BlockingIOError`."""
        client = socket.socket(socket.AF_UNIX)
        client.settimeout(30)
        try:
            client.connect(os.fspath(load_places(self.config).socket))
        except OSError:
            client.close()
            raise
        return client

    def history(self, name="d"):
        places = load_places(self.config)
        return read_history(places.state_folder, places.runtime_folder, name)

    def metrics(self) -> Metrics:
        return Metrics(fetch(f"{self.url}/metrics"))

    def devices(self) -> dict:
        return {d["name"]: d for d in json.loads(fetch(f"{self.url}/api/status"))["devices"]}

    def status(self, name="d") -> dict:
        return self.devices()[name]

    def until(self, name="d", **wanted) -> dict:
        wait_for(lambda: wanted.items() <= self.status(name).items(), explain=self.devices)
        return self.status(name)


@pytest.fixture
def daemons(tmp_path):
    """Makes daemons, each in a folder of its own, and kills those that are left."""
    made = []

    def make():
        (folder := tmp_path / f"daemon{len(made)}").mkdir()
        made.append(Daemon(folder))
        return made[-1]

    yield make
    for each in made:
        if each.process:
            each.stop(signal.SIGKILL)
            assert "Traceback" not in each.log


@pytest.fixture
def daemon(daemons):
    return daemons()
