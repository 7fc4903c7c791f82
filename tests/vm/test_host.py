"""A guest of its own really suspends, again and again, as QMP shows from outside.

The tests run in order, in one boot. Between them the host is held awake.
"""

import time

import pytest

from tests.support.project import wait_for
from tests.vm.guest import CONFIG, SATA, SUSPENDING_QEMU, booted_guest

pytestmark = pytest.mark.vm

PROFILE = """[[states]]\nname = "awake"\nwatts = 23\nwake_joules = 0
[[states]]\nname = "suspended"\nwatts = 2\nwake_joules = 100"""
HOST = f"""
[devices.disk]\nkind = "disk"\npath = "{SATA}"\npolicy = "never"
[devices.host]\nkind = "host"\nmode = "control"\nprofile = "quick.toml"\npolicy = "timeout:8"
look_every_s = 3\nawake_after_boot_s = 60\nshortest_sleep_s = 30\nwake_early_s = 70
ignore_units = ["agent"]
"""
NETWORK = """
ip link set $(ls /sys/class/net | grep ^en) name lan up
for side in "client br-lan 192.168.1" "box docker0 172.17.0"; do
    set -- $side
    ip netns add $1; ip link add $2 type bridge; ip addr add $3.1/24 dev $2; ip link set $2 up
    ip link add to-$1 master $2 up type veth peer name eth0 netns $1
    ip -n $1 addr add $3.20/24 dev eth0; ip -n $1 link set eth0 up
    ip -n $1 route add default via $3.1
done
sysctl -q net.ipv4.ip_forward=1
nft 'add table ip nat; add chain ip nat pre { type nat hook prerouting priority -100; };
    add rule ip nat pre tcp dport 8096 dnat to 172.17.0.20'
systemd-run -q --unit=films python3 /run/stream.py 8000
systemd-run -q --unit=box -p NetworkNamespacePath=/run/netns/box python3 /run/stream.py 8096
ssh-keygen -qN '' -t ed25519 -f /root/key; install -Dm 600 /root/key.pub /root/.ssh/authorized_keys
systemctl unmask ssh cron; systemctl start ssh cron
"""
STREAM = """import socket, sys, time
server = socket.create_server(("", int(sys.argv[1])))
while True:
    with server.accept()[0] as client:
        try:
            while client.sendall(bytes(20_000)) is None:
                time.sleep(0.5)
        except OSError:
            pass"""
AS_CLIENT = "systemd-run -q --collect -p NetworkNamespacePath=/run/netns/client"
ARRAY = """modprobe raid1; truncate -s 40M /a.img /b.img
mdadm -qC /dev/md0 -Rl1 -n2 --assume-clean $(losetup -f --show /a.img) $(losetup -f --show /b.img)
echo 100 | tee /sys/block/md0/md/sync_speed_m{in,ax}"""
WAKEALARM = "/sys/class/rtc/rtc0/wakealarm"
ALARMS = f"grep -c alarmtimer_fired /proc/timer_list || true; cat {WAKEALARM}"


@pytest.fixture(scope="module")
def machine(debian, tmp_path_factory):
    with booted_guest(debian, tmp_path_factory.mktemp("tower"), SUSPENDING_QEMU) as guest:
        guest.write("/etc/governor/quick.toml", PROFILE)
        guest.write("/run/stream.py", STREAM)
        guest.write(CONFIG, HOST)
        guest.sh(f"{NETWORK}\nmake -s -C /src names host")
        yield guest


@pytest.fixture
def guest(machine):
    yield machine
    if is_suspended(machine):
        machine.qmp("system_wakeup")
    hold(machine, 3_600)
    print(machine.sh("journalctl -u governor -u 'systemd-susp*' -o short-unix -n 40"))


def hold(guest, seconds):
    route = f"http://g/api/hold?name=host&seconds={seconds}"
    guest.sh(f"curl -sX POST --unix-socket /run/governor/*.sock '{route}' || true")


def is_suspended(guest):
    return guest.qmp("query-status")["status"] == "suspended"


def suspends(guest):
    is_suspended(guest)  # Events are read along with an answer.
    return [name for name, _ in guest.events].count("SUSPEND")


def wait_until_suspended(guest, timeout_s=240):
    """Nothing is asked of the guest meanwhile, since it would not answer."""
    wait_for(lambda: is_suspended(guest), timeout_s, 0.5)


def wait_until_back(guest, timeout_s=300):
    wait_for(lambda: not is_suspended(guest), timeout_s, 0.5)


def wake(guest):
    time.sleep(3)
    guest.qmp("system_wakeup")
    hold(guest, 3_600)
    guest.sh("while systemctl is-active -q sleep.target governor-gate; do sleep 1; done")


def host(guest):
    return guest.devices()["host"]


def wait_for_host(guest, key, text):
    wait_for(lambda: text in str(host(guest)[key]), 180, 4, explain=lambda: host(guest))


def test_it_stays_up_until_a_trial_has_passed_and_wake_on_lan_is_on(guest):
    for unit in ("governor-power.socket", "governor-power@0.service", "governor-gate.service"):
        assert guest.sh(f"systemd-analyze verify --recursive-errors=no {unit}") == ""
    wait_for_host(guest, "reason", "`sudo governor try host` has shown")
    assert suspends(guest) == 0
    assert "It works" in guest.sh("governor try host --yes")
    assert suspends(guest) == 1
    wait_for_host(guest, "reason", "Wake-on-LAN is off; run `ethtool -s lan wol g`")
    hold(guest, 3_600)
    # The CPUs' hook has shown that it does no harm, and is slow under emulation.
    guest.sh("ethtool -s lan wol g; chmod -x /usr/lib/systemd/system-sleep/governor")
    guest.sh("touch /etc/crontab")  # This has root's unit asked again.
    wait_for_host(guest, "problem", "None")
    assert suspends(guest) == 1


def test_it_stays_up_through_each_use_and_then_sleeps_beside_an_idle_login(guest):
    before, fetch = suspends(guest), "curl -s --http0.9 -o /dev/null 192.168.1.1"
    ssh = "ssh -tt -i /root/key -o StrictHostKeyChecking=no -o ServerAliveInterval=5 192.168.1.1"
    guest.sh(f"""{AS_CLIENT} --unit=login sh -c 'sleep inf | {ssh}'\n{ARRAY}""")
    wait_for(lambda: guest.sh("who"), 120, 2)
    uses = {
        "192.168.1.20 on port 8000 (films.service)": f"{AS_CLIENT} --unit=use {fetch}:8000",
        "192.168.1.20 on port 8096 (box.service)": f"{AS_CLIENT} --unit=use {fetch}:8096",
        "an inhibitor of sleep": "systemd-run --unit=use systemd-inhibit --what=shutdown sleep inf",
        "check of the array md0": "echo check > /sys/block/md0/md/sync_action",
    }
    for who, start in uses.items():
        guest.sh(start)
        wait_for_host(guest, "host", who)
        hold(guest, 0)
        time.sleep(30)
        assert (suspends(guest), host(guest)["activity"]) == (before, "busy"), who
        hold(guest, 3_600)
        guest.sh("systemctl stop use || echo idle > /sys/block/md0/md/sync_action")

    spin_ups = guest.devices()["disk"]["spin_ups"]
    hold(guest, 0)
    wait_until_suspended(guest)
    wake(guest)
    assert guest.sh("who")
    assert host(guest)["wakes"][0]["best_guess"] == "a wake by the power button"
    assert guest.devices()["disk"]["spin_ups"] == spin_ups + 1
    assert len(host(guest)["wakes"]) == suspends(guest)
    # This card forgets its setting in a suspend, as some real ones do.
    wait_for_host(guest, "problem", "Wake-on-LAN is off")


def test_it_wakes_for_a_cron_job_and_a_timer_which_run_on_time(guest):
    """The real-time clock is hours off, as one in local time is, and has somebody's old alarm."""
    guest.configure(f"{HOST}needs_wake_on_lan = false")
    guest.sh(f"date -s '-5 hours'; echo +7200 > {WAKEALARM}")
    before, cron_s = suspends(guest), (int(guest.sh("date +%s")) + 330) // 60 * 60
    timer_s = cron_s + 200
    guest.sh(f"""touch -a /dev/tty1
        echo "$(date -d @{cron_s} '+%M %H') * * * date +\\%s > /run/cron-ran" | crontab -
        systemd-run -q --unit=backup --on-calendar="$(date -d @{timer_s} +%T)" \\
            --timer-property=AccuracySec=1s sh -c 'date +%s > /run/timer-ran'""")
    wait_for_host(guest, "host", "'backup.timer'")
    jobs = {job["name"]: job for job in host(guest)["host"]["jobs"]}
    woken = {name: job["at_s"] for name, job in jobs.items() if not job["not_woken"]}
    assert woken["date (cron job of root)"] == cron_s
    assert woken["backup.timer"] == timer_s
    assert "chores" in jobs["dpkg-db-backup.timer"]["not_woken"]
    hold(guest, 0)
    for _ in range(2):
        wait_until_suspended(guest)
        wait_until_back(guest)
    hold(guest, 3_600)
    guest.sh(
        "until [ -s /run/timer-ran ]; do sleep 1; done; crontab -r; systemctl stop backup.timer"
    )
    ran_s = [int(guest.sh(f"cat /run/{name}-ran")) for name in ("cron", "timer")]
    assert ran_s == pytest.approx([cron_s + 7, timer_s + 7], abs=8)
    assert suspends(guest) == before + 2
    guest.sh(f"echo 0 > {WAKEALARM}")


def test_late_activity_calls_it_off_and_it_recovers_from_a_failed_suspend(guest):
    before = suspends(guest)
    guest.write(
        "/run/systemd/system/late.service",
        "[Unit]\nDefaultDependencies=no\nBefore=governor-gate.service\n"
        "[Service]\nType=oneshot\nExecStart=touch -a /dev/tty2\n[Install]\nWantedBy=sleep.target",
    )
    guest.sh("systemctl enable --runtime late")
    hold(guest, 0)
    called_off = "journalctl -u governor -o cat | grep 'called off' || true"
    assert "a terminal of root" in wait_for(lambda: guest.sh(called_off), 180, 2)
    hold(guest, 3_600)
    assert (suspends(guest), host(guest)["problem"]) == (before, None)

    guest.sh("""systemctl disable --runtime late; echo 2000 > /sys/power/pm_freeze_timeout
        truncate -s 8M /stuck.img; mke2fs -q -t ext4 /stuck.img; mount /stuck.img /mnt
        fsfreeze -f /mnt; systemd-run -q touch /mnt/stuck""")
    hold(guest, 0)
    wait_for_host(guest, "problem", "the suspend failed: a process would not stop")
    assert (suspends(guest), guest.sh(ALARMS)) == (before, "0")
    guest.sh("fsfreeze -u /mnt; echo 20000 > /sys/power/pm_freeze_timeout")
    wait_until_suspended(guest)
    wake(guest)
    assert "failed" not in str(host(guest)["problem"])


def test_a_suspend_by_somebody_else_gets_the_alarm_in_spite_of_a_hold(guest):
    at = guest.sh("date -d '+180 seconds' +%T")
    guest.sh(f"systemd-run -q --unit=soon --on-calendar={at} true; systemctl suspend")
    wait_until_suspended(guest)
    wait_until_back(guest)
    wait_for_host(guest, "wakes", "soon.timer")
    wait_for(lambda: guest.sh(ALARMS) == "0", 60, 1)


@pytest.mark.parametrize("leave", ["systemctl stop governor", "make -s -C /src uninstall"])
def test_without_governor_a_suspend_works_and_nothing_is_left(guest, leave):
    guest.sh(leave)
    assert guest.sh(ALARMS) == "0"
    guest.sh("systemctl suspend")
    wait_until_suspended(guest)
    wake(guest)
    if "uninstall" in leave:
        places = "/etc/systemd/system /usr/lib/systemd/system-sleep /run/*.socket"
        assert guest.sh(f"shopt -s nullglob; find {places} -name 'governor*'") == ""
