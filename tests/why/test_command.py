"""`governor why` beside the real process, and after it."""

import json
import signal
import stat

from governor.daemon.configuration import load_places
from tests.support.daemon import fetch
from tests.support.project import governor, wait_for
from tests.why.kernel import Kernel

RESTLESS = """
[devices."a b"]
kind = "simulated"
workload = "bursts"
speed = 20000
seed = 1
policy = "auto:600"
wakers = [{who = "<b>\\u001b[2Jvgs", every_s = "2m"}]
"""


def why(daemon, *arguments):
    return governor("why", "--config", daemon.config, *arguments)


def test_it_asks_the_daemon_and_after_that_the_store(daemon):
    daemon.start(RESTLESS)
    wait_for(lambda: json.loads(fetch(f"{daemon.url}/api/status"))["devices"][0]["periods"] > 300)
    socket = load_places(daemon.config).socket
    assert stat.S_IMODE(socket.stat().st_mode) == 0o600
    for is_running in (True, False):
        dearest = json.loads(why(daemon, "--json").stdout)["devices"][0]["sources"][0]
        assert (dearest["who"], round(dearest["every_s"])) == ("<b>\x1b[2Jvgs", 120)
        shown, wrong = why(daemon, "a b"), why(daemon, "a c")
        assert "every 2 min   reads      <b>\\x1b[2Jvgs" in shown.stdout
        assert ("no daemon answers" in shown.stderr) != is_running
        assert (wrong.returncode, "did you mean 'a b'" in wrong.stderr) == (2, True)
        daemon.stop()
    assert not socket.exists()


def test_files_go_out_over_http_only_if_that_is_allowed(live_rig, daemon):
    kernel = Kernel(live_rig)
    kernel.process(7, "indexer", "/", "/srv/secret.txt")
    text = 'poll_interval_s = 0.05\n[devices.d]\nkind = "disk"\npath = "/dev/sda"\n'
    daemon.start(text + live_rig.machine.paths_toml)
    wait_for(
        lambda: (
            "8388609" in kernel.filter and '"activity": "idle"' in fetch(f"{daemon.url}/api/status")
        )
    )
    kernel.bio("indexer", 7)
    live_rig.machine.io("sda")
    wait_for(lambda: "indexer" in fetch(f"{daemon.url}/api/why"))
    assert "/srv/secret.txt" in why(daemon).stdout
    for route in ("/api/why", "/api/status", "/api/device?name=d", "/metrics"):
        assert "secret" not in fetch(daemon.url + route)
    daemon.config.write_text(daemon.config.read_text() + "show_files = true\n")
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "/srv/secret.txt" in fetch(f"{daemon.url}/api/why?name=d"))
    daemon.stop()
    assert b"secret" not in (daemon.folder / "state/governor.db").read_bytes()
