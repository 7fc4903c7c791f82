"""What counts as use of the host, and what does not."""

import os
import socket
from types import SimpleNamespace

import psutil
import pytest

from governor.core.units import HOUR_S
from governor.devices.errors import DeviceError
from governor.devices.host.checks import sockets
from governor.devices.host.checks.sockets import TcpSocket
from governor.devices.host.driver import NOTICE_S
from tests.support.tower import DISK, LAPTOP, net_dev

SAMBA = f"{LAPTOP} on port 445 (smbd.service)"
CONTAINER = f"docker-{'a' * 64}.scope"
LISTENER = "0: 00000000:1FA0 00000000:0000 0A 0:0"
CLIENT = "1: 020011AC:1FA0 1401A8C0:C350 01 0:0"
CALL_HOME = "2: 020011AC:D000 057100CB:01BB 01 0:0"


@pytest.fixture
def docker(tower, monkeypatch):
    address = SimpleNamespace(family=socket.AF_INET, address="172.17.0.1", netmask="255.255.0.0")
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: {"docker0": [address]})
    tower.add_interface("docker0", kind="bridge")
    for link in ("veth1", "veth2"):
        tower.add_interface(link, master="docker0")


def test_observing_takes_no_privilege_and_sends_nothing(tower):
    tower.unit.is_installed = False
    tower.observe()
    tower.live(2 * HOUR_S)
    status = tower.status()
    assert (status["policy"], status["baseline"]) == ("auto:20m", "never")
    assert (status["now"], status["problem"]) == ("would be asleep", None)
    assert (tower.unit.requests, tower.unit.sleeps) == ([], [])


def test_an_observed_host_only_looks_even_where_it_could_suspend(tower):
    tower.observe('wake_at = ["06:00"]')
    tower.live(2 * HOUR_S)
    tower.unit.woken_after_s = lambda: 600
    assert tower.suspend_by_hand()
    assert set(tower.unit.requests) == {"look"}


def test_a_stream_that_comes_in_bursts_keeps_it_awake_however_long_the_periods_have_been(tower):
    tower.control("")
    player = tower.connect(8096, "jellyfin.service")
    tower.unit.woken_after_s = lambda: 8 * HOUR_S
    for _ in range(8):
        tower.until_it_has_slept()
        tower.send(player, 30_000)
    for _ in range(12):
        tower.send(player, 30_000_000)
        tower.live(540)
    assert len(tower.unit.sleeps) == 8


@pytest.mark.parametrize(
    ("keys", "least_s"),
    [("", 600), ('policy = "auto:2h"', HOUR_S), ('not_before_s = "15m"', 900)],
)
def test_it_lingers_while_a_player_lives_on_its_buffer_and_a_pause_expires(tower, keys, least_s):
    tower.control(keys)
    player = tower.connect(32400, "plexmediaserver.service")
    awake_s = []
    for _ in range(5):
        tower.send(player, 500_000_000)
        awake_s.append(tower.until_it_has_slept(3 * HOUR_S))
    assert min(awake_s) == pytest.approx(least_s + 15, abs=15)


@pytest.mark.parametrize(("port", "size"), [(445, 150), (22, 300), (2049, 400), (8096, 900)])
def test_an_idle_connection_with_its_keepalives_is_no_use(tower, port, size):
    tower.control()
    connection = tower.connect(port, "some.service")
    tower.live(1_300, lambda: tower.send(connection, size))
    assert len(tower.unit.sleeps) == 1


def test_a_request_names_the_client_the_port_and_the_unit(tower):
    tower.observe()
    tower.send(tower.connect(445, "smbd.service"), 5_000)
    assert tower.used_by() == [SAMBA]
    assert tower.used_by() == []


def test_the_lans_chatter_is_no_use(tower):
    tower.observe()
    tower.carry("eth0", received=40_000, sent=4_000)
    assert tower.used_by() == []
    tower.carry("eth0", received=50_000_000, sent=500)  # Television by multicast floods every port.
    assert tower.used_by() == []


@pytest.mark.parametrize(
    ("keys", "port", "unit"),
    [
        ("", 9100, None),
        ("", 9999, "prometheus-zfs-exporter.service"),
        ("", 19750, None),
        ("ignore_ports = [445]", 445, "smbd.service"),
        ('ignore_clients = ["192.168.1.0/24"]', 445, "smbd.service"),
        (f'ignore_clients = ["fd00::/8", "{LAPTOP}"]', 445, "smbd.service"),
        ('ignore_units = ["smbd"]', 445, "smbd.service"),
        ('ignore_units = ["SMB*.service"]', 445, "smbd.service"),
    ],
)
def test_monitors_our_page_and_what_is_ignored_are_no_use(tower, keys, port, unit):
    tower.observe(keys)
    tower.send(tower.connect(port, unit), 80_000_000)
    assert tower.used_by() == []


def test_an_ignored_client_hides_no_other(tower):
    tower.observe('ignore_clients = ["192.168.1.9"]')
    tower.send(tower.connect(445, "smbd.service", "192.168.1.9"), 80_000_000)
    tower.send(tower.connect(445, "smbd.service"), 5_000)
    assert tower.used_by() == [SAMBA]


def test_traffic_within_the_machine_is_no_use(tower, docker):
    tower.observe()
    for peer in ("127.0.0.1", "::1", "172.17.0.5"):
        tower.send(tower.connect(5432, "postgresql.service", peer), 9_000_000, over=["veth1"])
    tower.carry("veth1", "veth2", sent=9_000_000, received=9_000_000)
    assert tower.used_by() == []


def test_a_download_counts_and_a_small_call_home_does_not(tower):
    tower.observe()
    outgoing = tower.connect(50_000, "restic.service", "203.0.113.5", is_inbound=False)
    tower.send(outgoing, 20_000)
    assert tower.used_by() == []
    tower.send(outgoing, 2_000_000)
    assert tower.used_by() == ["outgoing traffic (restic.service)"]


def test_traffic_that_no_socket_explains_counts(tower):
    tower.observe()
    tower.carry("eth0", sent=2_000_000, received=50_000)
    assert tower.used_by() == ["other traffic on eth0"]


@pytest.mark.parametrize(("port", "expected"), [(80, [f"{LAPTOP} on port 80"]), (9100, [])])
def test_a_request_that_has_come_and_gone_between_two_looks(tower, port, expected):
    tower.observe()
    cookie = tower.connect(port)
    tower.sockets[cookie] = TcpSocket(cookie, port, LAPTOP, is_closed=True)
    tower.carry("eth0", sent=9_000, received=600)
    assert tower.used_by() == expected


@pytest.mark.parametrize(
    ("size", "expected"), [(120_000, []), (450_000, ["other traffic on eth0"])]
)
def test_a_monitor_that_has_come_and_gone_hides_no_transfer(tower, size, expected):
    tower.observe()
    for cookie in [tower.connect(10050) for _ in range(40)]:
        tower.sockets[cookie] = TcpSocket(cookie, 10050, "192.168.1.9", is_closed=True)
    tower.carry("eth0", sent=int(size), received=9_000)
    assert tower.used_by() == expected


def stream_from_container(tower, size=3_000_000):
    tower.carry("veth1", received=size, sent=size // 50)
    tower.carry("eth0", sent=size, received=size // 50)
    received, got, sent, put = tower.counts["veth1"]
    return net_dev({"eth0": (sent, put, received, got)})


def test_a_bridged_containers_traffic_counts_though_it_cannot_be_named(tower, docker):
    tower.observe()
    stream_from_container(tower)
    assert tower.used_by() == ["traffic (a container or guest on veth1)"]


@pytest.mark.parametrize(
    ("keys", "rows", "size", "expected"),
    [
        ("", [CLIENT], 3_000_000, [f"{LAPTOP} on port 8096 (container jellyfin)"]),
        ("", [CLIENT], 30_000, [f"{LAPTOP} on port 8096 (container jellyfin)"]),
        ("", [CLIENT], 900, []),
        ("", [CALL_HOME], 30_000, []),
        ('ignore_units = ["jellyfin"]', [CLIENT], 3_000_000, []),
        ("ignore_ports = [8096]", [CLIENT], 3_000_000, []),
        ("ignore_ports = [8096]", [CLIENT, CALL_HOME], 3_000_000, ["traffic (container jellyfin)"]),
    ],
)
def test_with_names_a_container_has_its_name_client_and_port(
    tower, docker, keys, rows, size, expected
):
    tower.write("run/governor-names/containers.json", f'{{"{"a" * 64}": "jellyfin"}}')
    tower.cgroup(CONTAINER, [4321])
    tower.write("proc/4321/net/tcp", "\n".join(["sl", LISTENER, *rows]))
    tower.observe(keys)
    tower.write("proc/4321/net/dev", stream_from_container(tower, size))
    assert tower.used_by() == expected


def test_a_guest_on_the_lans_bridge_counts_when_it_talks_to_the_lan(tower):
    tower.add_interface("vmbr0", kind="bridge")
    (tower.root / "sys/class/net/eth0/master").symlink_to("../vmbr0")
    for link in ("tap100i0", "veth101i0"):
        tower.add_interface(link, master="vmbr0")
    tower.observe()
    tower.carry("tap100i0", "veth101i0", sent=900_000, received=900_000)
    assert tower.used_by() == []
    tower.carry("tap100i0", "eth0", sent=900_000, received=900_000)
    assert tower.used_by() == ["traffic (Proxmox guest 100)"]


def test_the_real_kernel_lists_a_connection_with_its_bytes():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        with socket.create_connection(("127.0.0.1", port)) as client, server.accept()[0] as served:
            client.sendall(bytes(5_000))
            served.recv(5_000, socket.MSG_WAITALL)
            listed = {
                each.is_listening: each for each in sockets.tcp_sockets() if each.port == port
            }
    assert (listed[False].peer, listed[False].data_bytes) == ("127.0.0.1", 5_000)
    assert (listed[False].is_to_itself, listed[True].is_listening) == (True, True)


@pytest.mark.parametrize(
    ("keys", "seconds", "expected"),
    [
        ("", {"ffmpeg.service": 14}, ["ffmpeg.service"]),
        ("", {None: 14}, ["the kernel, or programs that have ended"]),
        ("", {f"idle{number}.service": 0.6 for number in range(30)}, []),
        ("", {"governor.service": 14}, []),
        ('ignore_units = ["boinc*"]', {"boinc-client.service": 60}, []),
        ("busy_above_percent = 10", {"ffmpeg.service": 3}, ["ffmpeg.service"]),
    ],
)
def test_work_is_one_unit_that_keeps_half_a_core_busy(tower, keys, seconds, expected):
    tower.observe(keys)
    for _ in range(3):
        tower.work(seconds)
        used_by = tower.used_by()
    assert used_by == expected


def test_a_burst_of_work_ends_no_period(tower):
    tower.observe()
    for _ in range(3):
        tower.live(60)
        tower.work({"mandb.service": 14})
    tower.live(60)
    assert tower.status()["periods"] == 0


@pytest.mark.parametrize(
    ("unit", "expected"),
    [("x.service", ["x.service"]), ("frigate.service", []), ("system-governor-power.slice", [])],
)
def test_bursts_that_keep_coming_have_a_name_and_can_be_ignored(tower, unit, expected):
    tower.observe('ignore_units = ["frigate"]')
    for _ in range(3):
        tower.rig.wait(15)
        tower.work({unit: 9})
        used_by = tower.used_by()
    assert used_by == expected


def test_typing_is_use_and_an_idle_login_or_its_output_is_not(tower):
    tower.type()
    tower.observe()
    os.utime(file := tower.root / "dev/pts/0", ns=(file.stat().st_atime_ns, 2 * 10**18))
    assert tower.used_by() == []
    tower.type()
    assert [who.rpartition(" ")[0] for who in tower.used_by()] == ["a terminal of"]


@pytest.mark.parametrize(
    ("what", "mode", "who", "expected"),
    [
        ("sleep", "block", "/usr/bin/borg create --passphrase hunter2", ["an inhibitor of borg"]),
        ("shutdown", "block", "APT", ["an inhibitor of APT"]),
        ("sleep:idle", "block-weak", "Back In Time", ["an inhibitor of Back In Time"]),
        ("shutdown", "delay", "Unattended Upgrades Shutdown", []),
        ("handle-power-key", "block", "gdm", []),
    ],
)
def test_only_inhibitors_that_block_a_sleep_or_a_shutdown_count(tower, what, mode, who, expected):
    tower.observe()
    tower.inhibit(what, mode, who)
    assert tower.used_by() == expected


@pytest.mark.parametrize(
    ("path", "text", "expected"),
    [
        ("sys/block/md0/md/sync_action", "check", ["check of the array md0"]),
        ("sys/block/md127/md/sync_action", "recover", ["recover of the array md127"]),
        ("sys/block/md0/md/sync_action", "frozen", []),
        ("sys/fs/btrfs/f00d/exclusive_operation", "balance", ["balance of the btrfs volume pool"]),
        ("sys/fs/btrfs/f00d/exclusive_operation", "balance paused", []),
        (
            "proc/net/unix",
            "0: /var/lib/btrfs/scrub.progress.f00d",
            ["scrub of the btrfs volume pool"],
        ),
        ("run/systemd/shutdown/scheduled", "USEC=1767600000\nMODE=reboot", ["a scheduled reboot"]),
        ("run/systemd/shutdown/scheduled", "USEC=0\nMODE=suspend", []),
    ],
)
def test_storage_work_and_a_scheduled_reboot_are_waited_for(tower, path, text, expected):
    tower.write("sys/fs/btrfs/f00d/label", "pool")
    tower.observe()
    tower.write(path, text)
    assert tower.used_by() == expected


def test_snapraids_lock_is_seen_and_no_other(tower):
    tower.write("etc/snapraid.conf", "# content /old\ncontent /var/snap raid.content\ncontent /b/c")
    tower.write("var/snap raid.content.lock")
    tower.write("proc/locks", "1: FLOCK  ADVISORY  WRITE 7 00:63:1 0 EOF")
    tower.machine.mount(None, "/")
    tower.observe()
    assert tower.used_by() == []
    inode = (tower.root / "var/snap raid.content.lock").stat().st_ino
    tower.write("proc/locks", f"1: FLOCK  ADVISORY  WRITE 9 00:63:{inode} 0 EOF")
    assert tower.used_by() == ["SnapRAID"]


@pytest.mark.parametrize("unit", ["cron.service", "borg.service", "restic@home.service"])
def test_a_backup_that_only_waits_is_waited_for_but_a_daemon_not_for_ever(tower, unit):
    tower.write("etc/systemd/system/borg.timer")
    tower.write("etc/systemd/system/nightly@.timer", "[Timer]\nUnit = restic@%i.service")
    tower.cgroup("cron.service", [400])
    tower.control()
    tower.cgroup(unit, [400, 90])
    assert tower.until_it_has_slept(8 * HOUR_S) == pytest.approx(6 * HOUR_S + 1_200, abs=60)


def test_short_jobs_put_a_suspend_off_and_end_no_period(tower):
    tower.write("usr/lib/systemd/system/sysstat-collect.timer")
    tower.control()
    tower.live(1_150)
    tower.cgroup("sysstat-collect.service")
    tower.live(90)
    assert "it waits for a running job (sysstat-collect.service)" in tower.status()["reason"]
    tower.remove("sys/fs/cgroup/system.slice/sysstat-collect.service")
    assert tower.until_it_has_slept() < 45


@pytest.mark.parametrize(
    ("service", "state", "expected"),
    [
        ("crond", "active", ["a running job (crond.service)"]),
        ("crond", "closing", []),
        ("sshd", "active", []),
    ],
)
def test_a_cron_job_in_a_session_of_its_own_is_waited_for(tower, service, state, expected):
    tower.write("run/systemd/sessions/7", f"UID=0\nSTATE={state}\nSERVICE={service}")
    os.mkfifo(tower.root / "run/systemd/sessions/7.ref")
    tower.observe()
    assert tower.used_by() == expected


def test_a_daemon_in_a_session_of_crons_hides_no_later_job(tower):
    tower.write("run/systemd/sessions/1", "STATE=active\nSERVICE=crond")
    tower.observe()
    tower.live(6.1 * HOUR_S)
    assert tower.used_by() == []
    tower.write("run/systemd/sessions/2", "STATE=active\nSERVICE=crond")
    assert tower.used_by() == ["a running job (crond.service)"]


def test_a_named_program_is_use_and_hidden_ones_are_a_failure(tower):
    tower.observe('busy_programs = ["transmission-daemon"]')
    assert "sudo make names" in tower.status()["problem"]
    tower.write("proc/1/comm", "systemd")
    assert tower.used_by() == []
    tower.write("proc/77/comm", "transmission-da")
    assert tower.used_by() == ["transmission-daemon, of busy_programs"]


@pytest.mark.parametrize(
    ("keys", "rotational", "is_system", "expected"),
    [
        ("", 1, False, ["the disk media"]),
        ("", 0, False, []),
        ("", 1, True, []),
        ('ignore_disks = ["media"]', 1, False, []),
    ],
)
def test_a_read_counts_on_a_watched_spinning_disk(tower, keys, rotational, is_system, expected):
    tower.machine.add_disk("sdb", "B", rotational=rotational)
    if is_system:
        tower.machine.mount("sdb", "/")
    tower.observe(keys, DISK)
    assert tower.used_by() == []
    tower.rig.io("sdb")
    assert tower.used_by() == expected


def test_heavy_io_on_any_disk_is_waited_for(tower):
    tower.machine.add_disk("sdb", "B", rotational=0)
    tower.control()
    tower.live(2 * HOUR_S, lambda: tower.rig.io("sdb", read=2_000_000))
    assert (tower.status()["host"]["used_by"], tower.unit.sleeps) == (["heavy I/O on sdb"], [])
    assert tower.until_it_has_slept() == pytest.approx(1_200, abs=30)


@pytest.mark.parametrize(("comes_back", "is_failure"), [(True, True), (False, False)])
def test_a_disk_that_may_be_hidden_is_a_failure_and_an_unplugged_one_is_not(
    tower, comes_back, is_failure
):
    for name in ("sdb", "sdc"):
        tower.machine.add_disk(name, name)
    usb = '[devices.usb]\nkind = "disk"\npath = "/dev/disk/by-id/ata-sdc"\n'
    tower.observe("", DISK + usb)
    tower.machine.remove_disk("sdc")
    if comes_back:
        tower.machine.add_disk("sdd", "renamed")
    tower.live(30)
    assert ("usb cannot be seen" in (tower.status()["problem"] or "")) == is_failure


def test_finding_no_disk_at_all_is_a_failure(tower):
    tower.add_drive()
    tower.control(others=DISK)
    tower.write("proc/diskstats")
    tower.live(2 * HOUR_S)
    assert tower.unit.sleeps == []
    assert "the check `disks` fails, so it stays awake" in tower.status()["problem"]


@pytest.mark.parametrize("keys", ["", 'ignore_checks = ["network"]'])
def test_a_check_that_fails_keeps_it_awake_unless_it_is_left_out(tower, monkeypatch, keys):
    def fail():
        raise DeviceError("no netlink")

    tower.control(keys)
    monkeypatch.setattr(sockets, "tcp_sockets", fail)
    tower.live(2 * HOUR_S)
    expected = None if keys else "the check `network` fails, so it stays awake: no netlink"
    assert (bool(tower.unit.sleeps), tower.status()["problem"]) == (bool(keys), expected)


def test_a_hold_keeps_it_awake(tower):
    tower.control()
    tower.rig.device("host").demands.hold(2 * HOUR_S)
    assert tower.until_it_has_slept(3 * HOUR_S) == pytest.approx(2 * HOUR_S + NOTICE_S, abs=10)


def test_a_container_with_a_network_of_its_own_claims_nothing(tower):
    tower.write(".dockerenv")
    (tower.root / "sys/class/net/eth0/device").unlink()
    tower.observe()
    tower.live(HOUR_S)
    assert "only its container's network" in tower.status()["problem"]
    assert tower.status()["saved_joules"]["always_on"] == 0
