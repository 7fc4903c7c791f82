"""Who is blamed for which of the kernel's events. The lines have the form that 6.1 gives them."""

import os

import pytest

from governor.devices.disk.causes import instances
from tests.support.devices import disk_table

DOCKER = f"/system.slice/docker-{'ab' * 32}.scope"


class Kernel:
    def __init__(self, rig):
        self._rig, machine = rig, rig.machine
        machine.add_disk("sda", "A", partitions=1)  # 8:1 and 8:3
        machine.add_disk("sdb", "B")  # 8:4
        machine.add_stack("dm-0", ["sda1"], "vault")  # 8:6
        machine.mount("dm-0", "/srv")
        folder = instances.instances_folder(machine.sys)
        self.disks, self.tasks = folder / instances.DISKS, folder / instances.TASKS
        for folder in (self.disks, self.tasks):
            machine.write(folder / "trace_pipe", b"")
        machine.write(self.disks / "events/block/block_bio_queue/filter", "")

    @property
    def filter(self):
        return (self.disks / "events/block/block_bio_queue/filter").read_text()

    def line(self, name, pid, event, text):
        pipe = (self.tasks if event.startswith(("sched", "cgroup")) else self.disks) / "trace_pipe"
        head = b"%16s-%-7d [000] ..... %.6f: " % (os.fsencode(name), pid, self._rig.loop.time())
        with pipe.open("ab") as file:
            file.write(head + os.fsencode(f"{event}: {text}\n"))

    def lose(self, folder):
        with (folder / "trace_pipe").open("a") as file:
            file.write("CPU:0 [LOST 71 EVENTS]\n")

    def bio(self, name, pid, rwbs="R", device="8,1", sectors=8):
        self.line(name, pid, "block_bio_queue", f"{device} {rwbs} 2048 + {sectors} [{name}]")

    def dirty(self, name, pid, inode=12):
        text = f"dev 8,6 ino {inode} dirtied 4294 state I_DIRTY_SYNC mode 0100644"
        self.line(name, pid, "writeback_dirty_inode_enqueue", text)

    def fork(self, name, pid, child):
        text = f"comm={name} pid={pid} child_comm={name} child_pid={child}"
        self.line(name, pid, "sched_process_fork", text)

    def exit(self, name, pid):
        self.line(name, pid, "sched_process_exit", f"comm={name} pid={pid} prio=120")

    def attach(self, pid, path):
        text = f"dst_root=0 dst_id=9 dst_level=2 dst_path={path} pid={pid} comm=(x)"
        self.line("systemd", 1, "cgroup_attach_task", text)

    def process(self, pid, name, cgroup, file=None):
        machine = self._rig.machine
        machine.add_process(pid, os.fsencode(name), 0, file)
        machine.write(machine.proc / f"{pid}/comm", os.fsencode(name))
        machine.write(machine.proc / f"{pid}/cgroup", f"0::{cgroup}")
        machine.write(machine.proc / f"{pid}/fdinfo/3", "pos:\t0\nino:\t12")

    def cause(self, **counters):
        self._rig.io("sda", "sda1", "dm-0", **counters)
        self._rig.wait(3)
        cause = self._rig.device().records.history.uses.latest(1)[0].cause
        return cause.who, cause.is_sure, cause.file

    def flush(self):
        self.bio("kworker/u2:1", 40, "W")
        return self.cause(writes=1, written=8)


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
