"""Who is blamed for which of the kernel's events."""

import pytest

from governor.devices.disk.causes import listing
from tests.support.devices import disk_table
from tests.why.kernel import DOCKER, Kernel, shown


@pytest.fixture
def kernel(rig):
    kernel = Kernel(rig)
    rig.start(disk_table(mode="observe"))
    rig.wait(100.3)
    return kernel


def test_a_reader_is_named_and_one_on_another_disk_is_not(kernel):
    kernel.process(7, "jellyfin", DOCKER, "/srv/film.mkv")
    kernel.bio("busy", 5, device="8,4")
    kernel.bio("sync", 6, "FWS", sectors=0)
    kernel.bio("jellyfin", 7)
    kernel.bio("second", 8)
    assert kernel.cause() == (
        "jellyfin (container abababababab)",
        True,
        "/srv/film.mkv (open at the time)",
    )


def test_one_that_has_ended_keeps_the_unit_of_its_ancestors(kernel):
    kernel.fork("systemd", 1, 20)
    kernel.attach(20, "/system.slice/scan.service")
    kernel.fork("sh", 20, 21)
    kernel.bio("find", 21)
    kernel.exit("find", 21)
    kernel.exit("sh", 20)
    assert kernel.cause() == ("find (scan.service)", True, None)


def test_a_fork_straight_into_a_cgroup_is_followed(kernel):
    kernel.process(1, "systemd", "/init.scope")
    for path in ("/system.slice/scan.service", "/system.slice"):
        kernel.line(
            "systemd", 1, "cgroup_notify_populated", f"root=0 id=9 level=2 path={path} val=1"
        )
    kernel.fork("systemd", 1, 20)
    kernel.bio("dd", 20)
    assert kernel.cause()[0] == "dd (scan.service)"


def test_a_child_takes_the_unit_of_a_parent_that_lives_on(kernel):
    kernel.process(9, "bash", "/user.slice/user-1000.slice/session-4.scope")
    kernel.fork("bash", 9, 21)
    kernel.bio("ls", 21)
    kernel.exit("ls", 21)
    assert kernel.cause()[0] == "ls (user-1000.slice)"


def test_no_unit_is_guessed_across_lost_events_or_for_a_number_used_again(kernel):
    kernel.process(9, "cron", "/system.slice/cron.service")
    kernel.process(21, "other", "/system.slice/other.service")
    kernel.fork("cron", 9, 21)
    kernel.lose(kernel.tasks)
    kernel.exit("x", 5)
    kernel.bio("ls", 21)
    assert kernel.cause()[0] == "ls"


def test_a_late_flush_names_the_writer_and_its_afterpains_less_surely(rig, kernel):
    kernel.process(7, "rsyslogd", "/system.slice/rsyslog.service", "/srv/syslog")
    kernel.dirty("rsyslogd", 7)
    for after_s, is_sure in ((30, True), (30, False)):
        rig.wait(after_s)
        assert kernel.flush() == ("rsyslogd (rsyslog.service)", is_sure, "/srv/syslog")
    rig.wait(60)
    assert kernel.flush() == (None, False, None)


def test_an_old_writer_is_not_blamed_for_what_follows_anothers_use(rig, kernel):
    kernel.dirty("writer", 7)
    kernel.flush()
    kernel.bio("mount", 8)
    kernel.cause()
    assert kernel.flush()[0] is None


def test_of_two_writers_neither_is_sure_and_a_closed_file_goes_by_its_number(rig, kernel):
    kernel.dirty("<...>", 7, 99)
    kernel.exit("first", 7)
    kernel.dirty("second", 8)
    rig.wait(5)
    assert kernel.flush() == ("first", False, "inode 99")


def test_a_helpers_read_is_not_blamed_on_a_writer(kernel):
    kernel.dirty("writer", 7)
    kernel.bio("kworker/u2:1", 40)
    assert kernel.cause()[0] is None


def test_a_request_that_a_helper_passes_down_is_followed_up_the_stack(kernel):
    kernel.bio("cat", 7, device="8,6")
    kernel.bio("kworker/u2:1", 40)
    assert kernel.cause()[:2] == ("cat", True)


@pytest.mark.parametrize(
    ("name", "who"),
    [("z_wr_iss", "ZFS"), ("ext4lazyinit", "ext4lazyinit"), ("a-1 [0] \udcff]", "a-1 [0] \ufffd]")],
)
def test_odd_names_are_text(kernel, name, who):
    kernel.bio(name, 7)
    assert kernel.cause()[0] == who


def test_lost_events_make_a_name_unsure_and_are_told_of(rig, kernel):
    kernel.lose(kernel.disks)
    kernel.bio("cp", 7)
    assert (kernel.cause()[:2], rig.why()["tracing"]) == (("cp", False), "lost events")


def test_a_command_is_named(rig):
    kernel = Kernel(rig)
    rig.machine.set("sda", "device/iorequest_cnt", "0x1")
    rig.start(disk_table(mode="observe"))
    rig.wait(20.3)
    kernel.line("kworker/0:1H", 9, "block_rq_issue", "8,1 N 0 () 0 + 0 [kworker/0:1H]")
    kernel.line("smartctl", 7, "block_rq_issue", "8,1 N 512 () 0 + 0 none,0,0 [smartctl]")
    rig.machine.set("sda", "device/iorequest_cnt", "0x9")
    rig.wait(6)
    assert [(s["access"], s["who"]) for s in rig.why()["sources"]] == [("command", "smartctl")]


def test_a_disk_that_stays_busy_is_traced_only_for_a_glimpse(rig, kernel):
    traced = []
    for _ in range(320):
        traced.append(f"dev == {8 << 20 | 1} " in kernel.filter)
        if traced[-1]:
            kernel.bio("cp", 7)
        rig.io("sda")
        rig.wait(1)
    assert 6 < sum(traced) < 12
    assert [(s["who"], s["busy_s"] > 300) for s in rig.why()["sources"]] == [("cp", True)]
    rig.wait(3)
    assert f"dev == {8 << 20 | 1} " in kernel.filter


def test_without_tracing_a_process_that_only_holds_a_file_open_is_not_blamed(rig):
    machine = rig.machine
    machine.add_disk("sda", "A")
    machine.mount("sda", "/srv")
    machine.add_process(10, b"database", 500, "/srv/a")
    machine.write(machine.proc / "10/fdinfo/3", "pos:\t0\nino:\t12")
    rig.start(disk_table("name_processes = true", mode="observe"))
    for position, guess in (
        (0, "read on sda (/srv)"),
        (9, "read on sda (/srv), probably by database"),
    ):
        rig.wait(200)
        machine.write(machine.proc / "10/io", f"read_bytes: {10**6 + position}")
        machine.write(machine.proc / "10/fdinfo/3", f"pos:\t{position}\nino:\t12")
        rig.io("sda")
        rig.wait(2)
        assert rig.status()["wakes"][0]["best_guess"] == guess


def run(kernel, starter, *programs, unit="cron.service"):
    """Each program starts the next, and the last reads. All have ended by the next poll."""
    kernel.fork(starter, 1, pid := 20)
    kernel.attach(pid, f"/system.slice/{unit}")
    for number, program in enumerate(programs):
        if number:
            kernel.fork(programs[number - 1].rpartition("/")[2], pid, pid := pid + 1)
        kernel.exec(pid, program)
    kernel.bio(name := programs[-1].rpartition("/")[2], pid)
    kernel.exit(name, pid)
    return kernel.cause()[0]


JOBS = [
    ("cron job in /etc/cron.d/stamp", "date >> /srv/log"),
    ("cron job in /etc/cron.d/other", "date >> /mnt/log; echo >> /mnt/more"),
    ("cron job of root", "nice -n 19 bash -e '/root/rotate.sh' --password=hunter2"),
    ("cron job of www-data", "php -d memory_limit=1G -f /var/www/cron.php"),
    ("cron job of www-data", "sh -c 'curl -u me:secret.word https://example.org/a.b'"),
    ("cron job of db", "cd /opt && python3 -m mybackup postgres://bob:hunter2@db.lan"),
    ("cron job of db", "perl -e 'login(1)' Tr0ub4dor.3 && curl https://example.org/0123.4"),
    ("cron job of db", "php8.2 occ files:scan --all > /var/log/scan.log"),
    ("cron job of db", "node --token hunter2.x app.js"),
    ("cron job of alice", "rsync -a /srv/photos far:"),
    ("nightly.service", "/bin/sh /opt/nightly.sh"),
]


@pytest.mark.parametrize(
    ("programs", "who"),
    [
        ("/usr/bin/date", "date (cron job in /etc/cron.d/stamp)"),
        ("", "date (cron job in /etc/cron.d/stamp)"),
        ("/usr/bin/python3", "python3 (cron job of db)"),
        ("/usr/bin/perl", "perl (cron job of db)"),
        ("/usr/bin/php8.2", "php8.2 (cron job of db)"),
        ("/usr/bin/node", "node (cron job of db)"),
        ("/usr/bin/nice /usr/bin/bash /usr/bin/date", "rotate.sh (cron job of root)"),
        ("/usr/bin/php", "cron.php (cron job of www-data)"),
        ("/bin/sh /usr/bin/curl", "curl (cron job of www-data)"),
        ("/usr/bin/flock /opt/backup.sh /usr/bin/date", "backup.sh (cron job)"),
        (
            "/usr/bin/run-parts /etc/cron.daily/tidy /usr/bin/rm",
            "tidy (cron job in /etc/cron.daily)",
        ),
    ],
)
def test_a_cron_job_goes_by_its_script_and_its_place(kernel, programs, who):
    kernel.listed(listing.JOBS, JOBS)
    assert run(kernel, "cron", "/bin/sh", *programs.split()) == who


@pytest.mark.parametrize(
    ("line", "programs", "name"),
    [
        (r"mysqldump -pab\&Secret9 db > /srv/db.sql", "", "mysqldump"),
        ("sshpass -p 'x;hunter2 y' ssh h cat f > /srv/x", "", "sshpass"),
        ("PGPASSWORD=x pg_dump db > /srv/db.sql", "", "pg_dump"),
        ("nice -n 19 /opt/run.sh >> /srv/log 2>&1", "", "run.sh"),
        ("/opt/run.sh 2>&1 >/dev/null 2>>/srv/log", "", "run.sh"),
        ("if true; then /opt/a $(date) hunter2 > /srv/x; fi", "", "a"),
        ("su -s /bin/sh backup -c /opt/x.sh", "/bin/su /bin/sh /opt/x.sh", "x.sh"),
        ("/opt/job.sh -l sh -p hunter2 # uses sh with care", "/opt/job.sh", "job.sh"),
        ("curl example.org | sh -s TOKEN.sh", "/bin/sh /bin/cat", "cat"),
        ("python3 - hunter2.py < x.py", "/bin/python3", "python3"),
    ],
)
def test_no_argument_of_a_job_gets_into_its_name(kernel, line, programs, name):
    kernel.listed(listing.JOBS, [("cron job of me", line), ("cron job of you", "echo 'unclosed")])
    assert run(kernel, "cron", "/bin/sh", *programs.split()) == f"{name} (cron job of me)"


def test_a_cron_job_has_its_script_though_nothing_is_listed(kernel):
    assert run(kernel, "cron", "/bin/sh", "/opt/stamp.sh", "/bin/date") == "stamp.sh (cron job)"


@pytest.mark.parametrize(
    ("programs", "unit", "script"),
    [
        ("/opt/backup.sh /usr/bin/date", "backup.service", "backup.sh"),
        ("/proc/self/fd/9 /opt/backup.sh /usr/bin/date", "backup.service", "backup.sh"),
        ("/bin/sh /usr/bin/date", "nightly.service", "nightly.sh"),
    ],
)
def test_a_timers_job_goes_by_its_script(kernel, programs, unit, script):
    kernel.listed(listing.JOBS, JOBS)
    assert run(kernel, "systemd", *programs.split(), unit=unit) == f"{script} ({unit})"


def test_a_daemons_helper_keeps_its_own_name(rig, kernel):
    kernel.fork("systemd", 1, 20)
    kernel.attach(20, "/system.slice/pvestatd.service")
    kernel.exec(20, "/usr/bin/pvestatd")
    rig.wait(600)
    kernel.fork("pvestatd", 20, 21)
    kernel.exec(21, "/sbin/vgs")
    kernel.bio("vgs", 21)
    assert kernel.cause()[0] == "vgs (pvestatd.service)"


@pytest.mark.parametrize(
    ("cgroup", "unit"),
    [
        (DOCKER, "container sonarr"),
        (f"/docker/{'ab' * 32}", "container sonarr"),
        (f"/machine.slice/libpod-{'cd' * 32}.scope/container", "container photos"),
        (f"/system.slice/docker-{'ef' * 32}.scope", "container efefefefefef"),
        (f"/system.slice/immich.service/libpod-payload-{'cd' * 32}/a.service", "immich.service"),
        ("/qemu.slice/100.scope", "Proxmox guest 100"),
        ("/lxc/101/ns/system.slice/cron.service", "container 101"),
    ],
)
def test_a_container_or_a_guest_goes_by_the_name_that_its_owner_knows(rig, kernel, cgroup, unit):
    kernel.listed(listing.CONTAINERS, {"ab" * 32: "sonarr"})
    kernel.process(6, "conmon", "/machine.slice")
    rig.machine.write(rig.machine.proc / "6/cmdline", f"conmon\0-c\0{'cd' * 32}\0-n\0photos\0")
    kernel.process(7, "app", cgroup)
    kernel.bio("app", 7)
    assert kernel.cause()[0] == f"app ({unit})"


def test_a_samba_client_is_named_by_its_address_also_once_it_has_gone(kernel):
    kernel.process(5, "smbd", "/system.slice/smbd.service")
    for pid, address in ((7, "::ffff:192.0.2.7"), (8, "2001:db8::8")):
        kernel.fork("smbd", 5, pid)
        kernel.receive("smbd", pid, address)
    for pid, address in ((7, "192.0.2.7"), (8, "2001:db8::8")):
        kernel.fork("smbd", pid, 10 + pid)
        kernel.bio("smbd[192.0.2.7]", 10 + pid)
        assert kernel.cause()[0] == f"smbd for {address} (smbd.service)"


def test_an_nfs_thread_works_for_the_client_that_it_had_last_heard(rig, kernel):
    kernel.receive("nfsd", 7, "::ffff:192.0.2.1")
    kernel.bio("nfsd", 7)
    rig.wait(0.1)
    kernel.receive("nfsd", 7, "::ffff:192.0.2.2")
    assert kernel.cause()[0] == "nfsd for 192.0.2.1"


def test_no_client_is_guessed_across_lost_events(kernel):
    kernel.receive("nfsd", 7, "::ffff:192.0.2.1")
    kernel.lose(kernel.details)
    kernel.receive("nfsd", 8, "::ffff:192.0.2.2")
    kernel.bio("nfsd", 7)
    assert kernel.cause()[:2] == ("nfsd", True)


@pytest.mark.parametrize(
    ("file", "text", "advice"),
    [
        (".dockerenv", "", "start the container with --user 0 --pid host"),
        ("proc/self/cgroup", "0::/system.slice/governor.service", "named, run `sudo make names`"),
        ("proc/self/cgroup", "0::/user.slice", "`sudo make install`, and then"),
        ("run/governor-names/jobs.json", "[]", "`systemctl status governor-trace`"),
    ],
)
def test_the_advice_on_names_works_where_it_is_given(rig, polls, capsys, file, text, advice):
    rig.machine.write(rig.machine.root / file, text)
    rig.start(disk_table(mode="observe"))
    rig.wait(5)
    rig.io("sda")
    rig.wait(5)
    assert advice in shown(rig, capsys)


def test_nobody_is_told_to_turn_on_names_that_are_on(rig, kernel):
    kernel.cause()
    assert [(s["who"], rig.why()["how_to_name"]) for s in rig.why()["sources"]] == [(None, None)]


def test_a_read_that_the_counters_cannot_tell_is_known_by_its_event(rig, kernel):
    kernel.bio("cat", 7)
    rig.io("sda", in_flight=1)
    rig.wait(3)
    assert [(s["who"], s["access"]) for s in rig.why()["sources"]] == [("cat", "read")]
