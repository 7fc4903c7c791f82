"""The real `governor run`."""

import json
import mmap
import os
import pty
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from governor.devices.disk.media import has_no_spindle_here
from governor.devices.disk.sysfs import drives
from governor.devices.settings import Paths
from tests.support.daemon import fetch
from tests.support.project import (
    GOVERNOR,
    ROOT,
    copy_sources,
    governor,
    need,
    need_root,
    sh,
    wait_for,
)

FAST = '[devices.d]\nkind = "simulated"\nspeed = 5000\nseed = 1\n'


@pytest.fixture
def loop_device(tmp_path):
    need_root()
    with (tmp_path / "image").open("wb") as image:
        image.truncate(8 << 20)
    node = sh(need("losetup"), "--find", "--show", tmp_path / "image").strip()
    yield node
    sh(need("losetup"), "--detach", node)


def test_pauses_in_real_block_io_are_found_as_periods(daemon, loop_device):
    poll_s = 0.25
    daemon.start(f'poll_interval_s = {poll_s}\n[devices.d]\nkind = "disk"\npath = "{loop_device}"')
    descriptor, page = os.open(loop_device, os.O_RDONLY | os.O_DIRECT), mmap.mmap(-1, 4096)

    def read():
        os.preadv(descriptor, [page], 0)
        read_at_s = time.monotonic()
        daemon.until(activity="idle", periods=int(before) + 1)
        metrics = daemon.metrics()
        return read_at_s, metrics("idle_period_seconds_count"), metrics("idle_period_seconds_sum")

    before = daemon.until(activity="idle")["periods"]
    last_s, before, total_s = read()
    for pause_s in (1.2, 3.1, 2.0):
        time.sleep(max(last_s + pause_s - time.monotonic(), 0))
        now_s, count, new_total_s = read()
        # The margin is for the scheduler, which delays the poll and this test alike.
        assert new_total_s - total_s == pytest.approx(now_s - last_s, abs=poll_s + 0.05)
        last_s, before, total_s = now_s, count, new_total_s
    os.close(descriptor)
    assert daemon.metrics()("energy_joules_total", policy="always_on") >= 4.4 * total_s


def test_with_no_file_every_real_disk_is_observed(daemon):
    env = {"GOVERNOR_LISTEN": "127.0.0.1:0", "XDG_STATE_HOME": str(daemon.folder)}
    daemon.start(command=[*GOVERNOR, "run"], env=env)
    real = {disk.name for disk in drives(Paths()) if not has_no_spindle_here(disk)}
    devices = daemon.devices().values()
    assert {(d["details"]["disk"], d["mode"]) for d in devices} == {
        (name, "observe") for name in real
    }
    assert (daemon.folder / "governor/governor.db").exists()


def test_the_demo_opens_on_a_lived_in_nas_and_says_only_its_address(daemon):
    env = {"GOVERNOR_LISTEN": "127.0.0.1:0", "STATE_DIRECTORY": str(daemon.folder)}
    spin_ups = []
    for _ in range(2):
        daemon.start(command=[*GOVERNOR, "run", "-c", ROOT / "configs/demo.toml"], env=env)
        first = json.loads(fetch(f"{daemon.url}/api/status"))["summaries"][0]
        assert (first["account"], first["figures"]["asleep_share"] > 0.4) == ("simulated", True)
        assert json.loads(daemon.log.splitlines()[-1])["url"] == daemon.url
        spin_ups.append(daemon.status("demo-films")["spin_ups"])
        daemon.stop()
    assert 100 < spin_ups[0] <= spin_ups[1] <= spin_ups[0] + 1  # its month is not lived twice


def test_it_is_quiet_by_default_and_exits_cleanly(daemon):
    daemon.start(FAST)
    wait_for(lambda: daemon.status()["spin_ups"] > 1)
    assert fetch(f"{daemon.url}/healthz") == "ok\n"
    assert daemon.stop() == 0
    assert [json.loads(line)["event"] for line in daemon.log.splitlines()] == [
        "governing",
        "stopped",
    ]


def test_on_a_terminal_the_log_is_for_people(daemon):
    daemon.write(FAST)
    ours, theirs = pty.openpty()
    with subprocess.Popen([*GOVERNOR, "run", "-c", daemon.config], stderr=theirs) as process:
        line = os.read(ours, 1_000).decode()
        process.send_signal(signal.SIGINT)
    assert ("governing" in line, "{" in line, process.returncode) == (True, False, 0)


def test_a_bad_reload_keeps_the_old_configuration(daemon):
    daemon.start(FAST)
    for text, why in (
        (FAST + "sped = 1", "did you mean 'speed'"),
        (FAST + "history_s = " + "9" * 2_000_000, "over 1,000,000 characters"),
        ('[paths]\nstate="x"', "restart"),
    ):
        assert why in daemon.reload(text)["error"]
        assert "old configuration stays" in governor("status", "--url", daemon.url).stdout
    periods = daemon.status()["periods"]
    assert daemon.reload(FAST + 'baseline = "never"')["event"] == "reloaded"
    assert daemon.until(baseline="never")["periods"] >= periods


def test_a_port_in_use_is_a_clear_error(daemon):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        daemon.config.write_text(f'[http]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"')
        done = governor("run", "--config", daemon.config)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "the port is in use" in done.stderr


def test_systemd_is_told_of_readiness_reloads_life_and_the_end(daemon):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{daemon.folder}")
        systemd.settimeout(30)
        daemon.start("", env={"NOTIFY_SOCKET": f"@{daemon.folder}", "WATCHDOG_USEC": "60000000"})
        daemon.reload("")
        daemon.stop()
        messages = [systemd.recv(999).decode().partition("\n")[0] for _ in range(5)]
    assert messages == ["WATCHDOG=1", "READY=1", "RELOADING=1", "READY=1", "STOPPING=1"]


def test_what_finds_systemds_queue_full_is_sent_later_and_in_order(daemon):
    address, fillers = f"\0{daemon.folder}", 0
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address)
        with suppress(BlockingIOError):
            while True:
                with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other_unit:
                    other_unit.sendto(b"filler", socket.MSG_DONTWAIT, address)
                fillers += 1
        systemd.settimeout(30)
        daemon.start("", env={"NOTIFY_SOCKET": f"@{daemon.folder}"})
        daemon.reload("")
        messages = [systemd.recv(999) for _ in range(fillers + 3)][fillers:]
        daemon.stop()
        messages.append(systemd.recv(999))
    words = [message.decode().partition("\n")[0] for message in messages]
    assert words == ["READY=1", "RELOADING=1", "READY=1", "STOPPING=1"]


def test_status_is_for_people_or_for_programs_and_names_stay_text(daemon):
    daemon.start('[devices."[red]\\u001b[2J"]\nkind = "simulated"\nspeed = 5000')
    table = governor("status", "--url", daemon.url.rpartition(":")[2]).stdout
    assert [line.split()[0] for line in table.splitlines() if "  simulated" in line] == [
        "[red]\\x1b[2J"
    ]
    assert "did you mean" in governor("status", "[red][2J", "--url", daemon.url).stderr
    text = governor("status", "[red]\x1b[2J", "--url", daemon.url).stdout
    assert text.startswith("[red]\\x1b[2J (simulated at 5000 times real time, observe)\n")
    assert "Too early to tell" in text
    status = json.loads(governor("status", "--url", daemon.url, "--json").stdout)
    assert status["devices"][0]["name"] == "[red]\x1b[2J"
    daemon.stop()
    gone = governor("status", "--url", daemon.url)
    assert (gone.returncode, "no governor answers" in gone.stderr) == (1, True)


def test_check_says_what_is_missing(daemon):
    daemon.write('[devices.d]\nkind = "disk"\npath = "/dev/disk/by-id/none"\nveto = ["no-such"]')
    done = governor("check", "--config", daemon.config)
    assert done.returncode == 0
    assert "standby pays after 114 s, not before 2 min, at most 27 times a day" in done.stdout
    assert "warning: /dev/disk/by-id/none is missing" in done.stdout
    assert "warning: the program no-such is not found" in done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_works_when_installed_outside_the_checkout(daemon, tmp_path, source):
    clone, site = copy_sources(tmp_path / "clone"), tmp_path / "site"
    if source == "wheel":
        sh(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, clone)
        what = next(tmp_path.glob("*.whl"))
    else:
        git = (need("git"), "-C", clone, "-c", "user.name=test", "-c", "user.email=test@localhost")
        for arguments in (["init"], ["add", "."], ["commit", "-m", "all"]):
            sh(*git, *arguments)
        what = f"git+file://{clone}"
    pip = (
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
    )
    sh(*pip, "--target", site, what)
    shutil.rmtree(clone)
    env = {"PYTHONPATH": str(site)}
    where = sh(sys.executable, "-c", "import governor; print(governor.__file__)", cwd="/", env=env)
    assert where.startswith(str(site))
    daemon.start(FAST, command=[site / "bin/governor", "run", "-c", daemon.config], env=env)
    wait_for(lambda: daemon.status()["periods"])
    assert "<title>governor</title>" in fetch(daemon.url)


def test_a_loop_device_that_is_detached_is_no_longer_watched(daemon, loop_device, tmp_path):
    daemon.start(f'poll_interval_s = 0.2\n[devices.d]\nkind = "disk"\npath = "{loop_device}"')
    daemon.until(activity="idle")
    (tmp_path / "image").write_bytes(b"")
    sh(need("losetup"), "--set-capacity", loop_device)  # like a detach, but it stays this test's
    assert "detached" in daemon.until(up=False)["problem"]


def test_a_stopped_process_does_not_take_a_busy_disk_for_idle(daemon, loop_device):
    daemon.start(f'poll_interval_s = 0.2\n[devices.d]\nkind = "disk"\npath = "{loop_device}"')
    daemon.until(activity="idle")
    daemon.process.send_signal(signal.SIGSTOP)
    sh("dd", f"if={loop_device}", "of=/dev/null", "count=1", "bs=4k", "iflag=direct")
    time.sleep(3)
    daemon.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "the daemon was stalled" in daemon.log)
    assert daemon.metrics()("idle_period_seconds_sum") < 3


def test_reloads_leave_nothing_behind(daemon):
    """Counted in controllers that are still alive, which no allocator can blur."""
    (daemon.folder / "counter.py").write_text("""if True:
        import weakref
        from governor.core.controller import Controller
        made, build = weakref.WeakSet(), Controller.__init__
        def counted(self, *arguments, **named):
            made.add(self)
            build(self, *arguments, **named)
        Controller.__init__ = counted
        class Count:
            def predict(self, start_s): return len(made)
            def learn(self, length_s): pass
    """)
    text = FAST + 'predictor = "counter:Count"'
    daemon.start(text)
    for seed in range(2, 10):
        daemon.reload(text.replace("seed = 1", f"seed = {seed}"))
    daemon.until(predicted_s=1)


@pytest.mark.parametrize(
    ("socket", "number", "is_shutdown"),
    [("", signal.SIGTERM, False), ("none", signal.SIGTERM, True), ("none", signal.SIGUSR1, False)],
)
def test_under_systemd_a_stop_may_be_a_shutdown_unless_the_unit_says_not(
    daemon, socket, number, is_shutdown
):
    daemon.start("", env={"NOTIFY_SOCKET": socket})
    assert (daemon.stop(number), daemon.logged("stopped")[0]["shutdown"]) == (0, is_shutdown)
