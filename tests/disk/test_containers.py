"""From inside a container, governor keeps nothing awake, and says what it lacks."""

import errno
import os

import pytest

from governor.core.units import HOUR_S
from governor.history.uses import Cause
from governor.store.database import Database
from governor.why.advice import advice_for
from tests.support.devices import disk_table
from tests.support.drives import AtaDrive
from tests.support.project import GOVERNOR, governor_in_process
from tests.support.rivals import init, note_in_udev, put, warnings_of_check

SELDOM = "poll_interval_s = 5\n"
USUAL = {"profile": "hdd-3.5", "policy": "auto:600"}


@pytest.fixture
def inside(rig):
    put(rig.machine, ".dockerenv", "")
    for name, serial in (("sda", "A"), ("sdb", "B")):
        rig.machine.add_disk(name, serial, partitions=1)
        rig.drives[name] = AtaDrive()
    return rig.machine


@pytest.mark.parametrize("mode", ["control", "observe"])
@pytest.mark.parametrize(
    ("filesystem", "mend"),
    [("zfs", None), ("zfs", "-v /run/udev/data"), ("fuse.shfs", "paths.state")],
)
def test_a_store_on_a_pool_lets_the_pool_rest(rig, inside, monkeypatch, mode, filesystem, mend):
    for name in () if mend else ("sda1", "sdb1"):
        note_in_udev(inside, name, ID_FS_TYPE="zfs_member", ID_FS_LABEL="tank")
    inside.mount(None, rig.folder, filesystem, "tank/docker")
    for name in ("STATE_DIRECTORY", "RUNTIME_DIRECTORY"):  # as in the image
        monkeypatch.setenv(name, str(rig.folder / "volume"))
    write = Database.write

    def reaching_the_pool(*arguments, **keywords):
        rig.io("sda", "sdb", writes=1, written=64)
        return write(*arguments, **keywords)

    monkeypatch.setattr(Database, "write", reaching_the_pool)
    tables = (disk_table("", n, f"/dev/disk/by-id/ata-{n}", mode=mode, **USUAL) for n in "AB")
    rig.start(SELDOM + "".join(tables))
    rig.wait(6 * HOUR_S)
    assert rig.metrics()("asleep_ratio", device="A") > 0.9
    assert [mend in problem for problem in rig.problems()] == [True] * bool(mend)


def test_under_lxcfs_a_disk_that_the_host_uses_is_not_stopped(rig, inside):
    inside.mount(None, inside.proc / "diskstats", "fuse.lxcfs", "lxcfs")
    rig.start(SELDOM + disk_table())
    for step in range(60):
        inside.set("sda", "stat", f"  {step} 0 {8 * step}" + " 0" * 14)
        rig.wait(10)
    assert rig.drives["sda"].moves == []
    rig.wait(300)
    assert rig.drives["sda"].moves == ["standby"]


def refuse(cdb):
    raise PermissionError(errno.EPERM, "no")


@pytest.mark.parametrize(
    ("lack", "user", "flags"),
    [
        ("node", 0, "--device /dev/disk/by-id/ata-A:/dev/ata-A:r ("),
        ("capability", 0, "--cap-add SYS_RAWIO ("),
        ("capability", 750, "--cap-add SYS_RAWIO --user 0 ("),
    ],
)
@pytest.mark.parametrize("keys", ["", "probe = false"])
def test_the_flag_that_is_missing_is_logged_once(rig, inside, monkeypatch, lack, user, flags, keys):
    if lack == "node":
        (inside.dev / "sda").unlink()
    rig.drives["sda"].on_command = refuse
    rig.start(SELDOM + disk_table(keys))
    monkeypatch.setattr(os, "geteuid", lambda: user)
    for _ in range(3):
        rig.io("sda")
        rig.wait(HOUR_S)
    logged = [line["error"] for line in rig.logs if flags in line.get("error", "")]
    assert (logged, rig.status()["state"]) == ([rig.status()["problem"]], "idle")


def test_check_and_init_say_what_they_cannot_see(rig, inside):
    for said in (warnings_of_check(rig, disk_table(mode="observe")), init(rig)[1].stderr):
        assert "a rival on the host cannot be seen" in said
        assert "-v /run/udev/data:/run/udev/data:ro" in said


def test_init_prints_the_flags_for_control(rig, inside):
    inside.add_disk("sdc", "C-0:0", bus="usb")
    flags = governor_in_process("init", "--docker", "--root", inside.root).stdout
    assert flags.split(" --device ")[1:] == [
        "/dev/disk/by-id/ata-A:/dev/ata-A:r",
        "/dev/disk/by-id/ata-B:/dev/ata-B:r",
        "/dev/sdc:/dev/sdc:r\n",
    ]
    assert f"# {flags}" in init(rig)[1].stdout


def test_the_first_start_writes_the_configuration_that_the_environment_names(daemon):
    files = f"{daemon.folder}/mounted.toml:{daemon.config}"
    environment = {"GOVERNOR_CONFIG": files, "GOVERNOR_LISTEN": "127.0.0.1:0"}
    daemon.start(command=[*GOVERNOR, "run"], env=environment)
    assert daemon.logged("governing")[0]["config"] == str(daemon.config)
    assert 'mode = "control"' not in daemon.config.read_text()


def test_why_knows_the_images_own_health_check():
    assert (
        "--no-healthcheck"
        in advice_for(Cause("write", None, "dockerd (docker.service)"), 60.4).text
    )
