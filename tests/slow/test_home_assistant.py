"""A real Home Assistant, on a network that has only loopback."""

import ctypes
import fcntl
import json
import os
import shutil
import signal
import socket
import struct
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tests.support.debian import debian_13
from tests.support.project import free_port, governor, need, wait_for
from tests.support.tower import MAC, answering_socket

pytestmark = pytest.mark.vm

NEW_NETWORK, NEW_HOST_NAME, SET_FLAGS = 0x40000000, 0x04000000, 0x8914
ITS_OWN_WARNINGS = ("zlib_ng and isal", "enabled IPv4 addresses")
STATE = "sensor.amp_state"
PROFILE = "".join(
    f'[[states]]\nname = "{name}"\nwatts = {watts}\nwake_joules = {joules}\n'
    for name, watts, joules in (("on", 36_000, 0), ("off", 0, 1))
)


@pytest.fixture(scope="module")
def tree():
    return debian_13()


@pytest.fixture
def apart(tree):
    """This thread, and all that it starts, get a network and a host name of their own."""
    libc = ctypes.CDLL(None, use_errno=True)
    homes = [os.open(f"/proc/thread-self/ns/{kind}", os.O_RDONLY) for kind in ("net", "uts")]
    assert libc.unshare(NEW_NETWORK | NEW_HOST_NAME) == 0
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, SET_FLAGS, struct.pack("16sH22x", b"lo", 1))
    yield
    for home in homes:
        assert libc.setns(home, 0) == 0
        os.close(home)


class HomeAssistant:
    def __init__(self, tree):
        self._tree, self._folder = tree, Path(tempfile.mkdtemp(dir=tree / "tmp"))
        self._process = None

    def start(self, mqtt_port):
        (self._folder / "configuration.yaml").write_text("{}")
        shutil.copy(Path(__file__).with_name("home_assistant_side.py"), self._folder / "side.py")
        inside = f"/tmp/{self._folder.name}"
        command = ["/ha/bin/python", f"{inside}/side.py", inside, str(mqtt_port), str(free_port())]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen([need("chroot"), self._tree, *command], env={}, **pipes)

    def ask(self, *question):
        print(json.dumps(question), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def values(self):
        return {name: state["value"] for name, state in self.ask("states").items()}

    def until(self, wanted):
        wait_for(lambda: wanted.items() <= self.values().items(), 90, 0.3, self.values)

    def warnings(self):
        lines = (self._folder / "log").read_text().splitlines()
        return [line for line in lines if not any(own in line for own in ITS_OWN_WARNINGS)]

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.communicate()
        shutil.rmtree(self._folder)


@pytest.fixture
def home(tree, apart):
    yield (home := HomeAssistant(tree))
    home.stop()


def test_a_devices_whole_life(home, mosquitto, daemon):
    def config(mode, names=("amp", "old"), node=""):
        keys = f'kind = "mqtt"\nprofile = "p.toml"\npolicy = "timeout:0.1"\nmode = "{mode}"\n'
        keys += 'activity_topic = "use"\ncommand_topic = "set"\n'
        return f"[mqtt]\nport = {mosquitto.port}\n{node}\n" + "".join(
            f"[devices.{n}]\n{keys}" for n in names
        )

    def sleep_once():
        wait_for(lambda: client.send("use", "busy") or daemon.status("amp")["activity"] == "busy")
        client.send("use", "idle")
        daemon.until("amp", state="off")

    def restart(host, text):
        daemon.stop()
        socket.sethostname(host)
        daemon.start(text)
        daemon.until("amp", problem="no message yet")

    mosquitto.start()
    client = mosquitto.client()
    (daemon.folder / "p.toml").write_text(PROFILE)
    socket.sethostname("container-1")
    daemon.start(config("observe"))
    for _ in range(5):
        sleep_once()
    home.start(mosquitto.port)
    home.until(
        {
            "sensor.amp_state_it_would_be_in": "off",
            "sensor.amp_spin_ups_it_would_have_made": "5",
            "sensor.amp_spin_ups_today": "5",
            "sensor.amp_cause_of_the_last_wake": "not known",
            "binary_sensor.amp_problem": "off",
        }
    )

    daemon.reload(config("control"))
    for count in ("1", "2"):
        sleep_once()
        home.until(
            {"sensor.amp_spin_ups": count, "sensor.amp_spin_ups_it_would_have_made": "unknown"}
        )
    sums = home.ask("sums")
    assert min(each for series in sums.values() for each in series) >= 0
    assert sums["sensor.amp_spin_ups"][-1] >= 1
    assert "sensor.amp_estimated_energy_saved" in sums

    home.ask("turn_on", "switch.amp_keep_awake")
    daemon.until("amp", keep_awake=True)
    entities = {name for name in home.values() if ".amp_" in name}

    for host, node in (("container-2", ""), ("container-3", ""), ("any", 'node = "nas"')):
        restart(host, config("control", ["amp"], node))
        home.until({"binary_sensor.amp_problem": "on", "sensor.amp_spin_ups": "2"})
        # Under another node they are new entities, which take the IDs that the old ones had.
        assert home.values().keys() ^ entities <= (
            {STATE, f"{STATE}_it_would_be_in"} if node else set()
        )
        assert home.ask("states")["binary_sensor.amp_problem"]["detail"] == "no message yet"
    assert home.warnings() == []


def test_a_sleeping_host_shows_until_when_and_how_to_wake_it(home, mosquitto, daemon, tower):
    mosquitto.start()
    host = '[devices.host]\nkind = "host"\nmode = "control"\nkeep_awake = ["{}:00-23:59"]\n'
    hour = f"{(time.gmtime().tm_hour + 5) % 24:02}"
    config = f"{mosquitto.toml}{host.format(hour)}{tower.machine.paths_toml}"
    with answering_socket(tower.root):
        daemon.start(config)
        home.start(mosquitto.port)
        home.until({"sensor.host_sleep": "awake", "sensor.host_asleep_until": "unknown"})
        daemon.stop()
        home.until({"sensor.host_sleep": "unavailable", "sensor.host_mac_address": MAC})
        daemon.start(config)
        home.until({"sensor.host_sleep": "awake"})
        governor("suspend-hook", "gate", "-c", daemon.config)
        daemon.stop(signal.SIGKILL)  # To the broker a suspend looks the same.
    home.until({"sensor.host_sleep": f"asleep until {hour}:00", "sensor.host_state": "unavailable"})
    states = home.ask("states")
    assert f"T{hour}:00:00" in states["sensor.host_asleep_until"]["value"]
    assert states["sensor.host_mac_address"]["value"] == MAC
    assert states["sensor.host_mac_address"]["broadcast_address"].endswith(".255")
    assert home.warnings() == []
