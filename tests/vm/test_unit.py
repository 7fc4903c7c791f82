"""The unit under real systemd. The last test removes it, so this file runs last."""

import pytest

from tests.support.project import ROOT, wait_for
from tests.vm.guest import CONFIG

pytestmark = pytest.mark.vm

SIMULATED = '[devices.d]\nkind = "simulated"\nspeed = 300\nseed = 1\n'
MORE_ADDRESSES = """import fcntl, socket, struct
for name, address in ((b"lo:1", "192.168.1.5"), (b"lo:2", "203.0.113.5")):
    request = struct.pack("16sH2x4s16x", name, socket.AF_INET, socket.inet_aton(address))
    fcntl.ioctl(socket.socket(), 0x8916, request)"""


def test_the_unit_is_valid_hardened_and_not_root(guest):
    assert guest.sh("systemd-analyze verify --recursive-errors=no governor.service") == ""
    guest.sh("systemd-analyze security --threshold=30 governor.service")
    status = guest.sh(f"cat /proc/{guest.unit('MainPID')}/status")
    assert "Uid:\t0\t" not in status
    assert f"CapEff:\t{1 << 17:016x}" in status  # CAP_SYS_RAWIO alone


def test_reload_takes_a_good_file_and_fails_on_a_bad_one(guest):
    pid = guest.unit("MainPID")
    guest.write(CONFIG, SIMULATED + 'veto = ["true"]')
    guest.sh("systemctl reload governor")
    guest.wait_until("d", up=True)
    guest.write(CONFIG, "nonsense")
    assert guest.sh("systemctl reload governor >/dev/null 2>&1 || echo failed") == "failed"
    wait_for(lambda: guest.devices()["d"]["spin_ups"], 90, 1)
    assert guest.unit("MainPID") == pid


def test_the_watchdog_restarts_a_daemon_that_hangs(guest):
    quicker = "/run/systemd/system/governor.service.d/quick.conf"
    guest.write(quicker, "[Service]\nWatchdogSec=6\nTimeoutAbortSec=2")
    guest.sh("systemctl daemon-reload; systemctl restart governor; sleep 10")
    assert guest.unit("NRestarts") == "0"
    guest.sh("systemctl kill --kill-whom=main --signal=STOP governor")
    wait_for(lambda: (guest.unit("NRestarts"), guest.unit("SubState")) == ("1", "running"), 120, 1)
    assert "Watchdog timeout" in guest.sh("journalctl -u governor -o cat -n 20")
    guest.sh(f"rm {quicker}; systemctl daemon-reload")


@pytest.mark.parametrize("name", sorted(f.stem for f in ROOT.glob("systemd/drop-ins/*.conf")))
def test_systemctl_reloads_under_each_drop_in(booted, name):
    guest = booted  # A start without the drop-in would only cost time.
    guest.write(CONFIG, "")
    guest.sh("groupadd -f docker; (umask 077; echo secret > /etc/governor/mqtt-password)")
    guest.sh("make -s -C /src names" if name == "names" else ":")
    path = "/run/credentials/governor.service/mqtt-password"
    broker = f'[mqtt]\nusername = "u"\npassword_file = "{path}"' * (name == "mqtt-password")
    with guest.drop_in(name):
        guest.write(CONFIG, SIMULATED + broker)
        guest.sh("systemctl reload governor")
        guest.wait_until("d", up=True)
        assert (guest.unit("IPAddressDeny") == "") is (name == "network")


def test_the_unit_says_how_to_mend_a_python_that_has_lost_its_packages(guest):
    packages = "/opt/governor/lib/python3.11"
    guest.sh(f"mv {packages} {packages}.old; ! systemctl restart governor; systemctl stop governor")
    guest.sh(f"mv {packages}.old {packages}; systemctl reset-failed governor || :")
    assert "run: sudo make install" in guest.sh("journalctl -u governor -o cat -n 20")


def test_a_kill_keeps_the_backlog_of_a_store_on_a_watched_disk(guest):
    """The root disk stands in for it."""
    guest.sh("echo 1 > /sys/block/vda/queue/rotational")
    guest.configure(SIMULATED + '[devices.root]\nkind = "disk"\npath = "/dev/vda"')
    periods = guest.devices()["d"]["periods"] + 2
    wait_for(lambda: guest.devices()["d"]["periods"] > periods, 90, 1)
    backlog = "/run/governor/governor-backlog-*/governor.db"
    stored = "sha256sum /var/lib/governor/governor.db"
    before = guest.sh(stored)
    wait_for(lambda: len(guest.sh("governor history d").splitlines()) > periods + 1, 120, 5)
    guest.sh(f"test -s {backlog}; systemctl kill --kill-whom=main --signal=KILL governor")
    guest.sh("systemctl restart governor")
    assert (guest.devices()["d"]["periods"] > periods, guest.sh(stored)) == (True, before)


def test_the_unit_tells_the_daemon_that_the_machine_stays_up(guest):
    guest.sh("systemctl stop governor")
    last = guest.sh("journalctl -u governor -o cat | grep '\"stopped\"' | tail -1")
    assert ('"shutdown": false' in last, guest.unit("Result")) == (True, "success")


def test_make_lan_lets_in_private_addresses_only(guest):
    guest.write("/run/addresses.py", MORE_ADDRESSES)
    guest.sh("python3 /run/addresses.py; make -C /src lan")
    ask = "curl -s --max-time 15 http://{}:19750/healthz || echo no"
    assert [guest.sh(ask.format(each)) for each in ("192.168.1.5", "203.0.113.5")] == ["ok", "no"]
    named = "curl -so /dev/null -w '%{{http_code}}' -H \"Host: {}\" http://192.168.1.5:19750/"
    codes = [guest.sh(named.format(name)) for name in ("$(uname -n).local", "rebind.example")]
    assert codes == ["200", "403"]
    guest.sh("systemctl stop governor; rm -r /etc/systemd/system/governor.service.d")
    guest.sh("systemctl daemon-reload")


def test_make_install_leaves_the_daemon_running_if_the_file_is_broken(guest):
    process = guest.unit("MainPID")
    guest.write(CONFIG, "not toml")
    assert f"mend {CONFIG}" in guest.sh("! make -s -C /src install 2>&1")
    assert guest.unit("MainPID") == process


def test_make_install_upgrades_the_first_release_and_uninstall_keeps_the_data(guest):
    guest.write(CONFIG, SIMULATED)
    guest.sh("""systemctl stop governor; rm -rf /var/lib/private/governor/* /run/governor/*
        /opt/governor/bin/pip install --quiet --no-deps --no-compile /release/*.whl
        cp /release/systemd/governor.service /etc/systemd/system
        systemctl daemon-reload; systemctl start governor""")
    assert guest.sh("governor --version") == "governor 0.1.0"
    periods = wait_for(
        lambda: guest.devices()["d"]["spin_ups"] and guest.devices()["d"]["periods"], 90, 1
    )
    guest.write("/opt/governor/mine", "kept")
    first = guest.sh("make -s -C /src install >&2; governor history d").partition("start_s")[2]
    assert len(first.splitlines()) > periods
    assert guest.devices()["d"]["periods"] >= periods
    assert "USR1" not in guest.sh("journalctl -u governor -o cat")
    assert "Simulated disks" in guest.sh("governor status")
    guest.sh("systemctl stop governor")
    assert (guest.unit("Result"), guest.unit("ExecMainStatus")) == ("success", "0")
    guest.sh(f"make -C /src uninstall; test -s {CONFIG}; test -s /var/lib/governor/governor.db")
    assert (guest.unit("LoadState"), guest.sh("ls -A /opt/governor")) == ("not-found", "mine")
