"""The unit under real systemd. The last test removes it, so this file runs last."""

import pytest

from tests.support.project import doc_block, wait_for
from tests.vm.guest import CONFIG

pytestmark = pytest.mark.vm

SIMULATED = '[devices.d]\nkind = "simulated"\nspeed = 300\n'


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


def test_the_other_drop_ins_load_and_a_password_file_arrives(guest):
    guest.sh("groupadd -f docker; (umask 077; echo secret > /etc/governor/mqtt-password)")
    with guest.drop_in("mqtt-password", "network", "programs"):
        path = "/run/credentials/governor.service/mqtt-password"
        guest.configure(f'[mqtt]\nusername = "u"\npassword_file = "{path}"')
        assert guest.unit("IPAddressDeny") == ""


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


def test_an_upgrade_keeps_the_history_and_removal_leaves_no_unit(guest):
    guest.configure(SIMULATED)
    periods = wait_for(lambda: guest.devices()["d"]["periods"], 90, 1)
    guest.sh("cd /src\n" + doc_block("docs/deployment.md", "### Upgrade"))
    assert len(guest.sh("governor history d").splitlines()) > periods
    assert "d (simulated" in guest.sh("governor status")
    guest.sh("systemctl stop governor")
    assert (guest.unit("Result"), guest.unit("ExecMainStatus")) == ("success", "0")
    guest.sh(doc_block("docs/deployment.md", "### Remove"))
    assert guest.unit("LoadState") == "not-found"
