import os
import time

import pytest

from governor import Profile, State
from governor.core.units import DAY_S, HOUR_S
from governor.devices.errors import RefusedError
from governor.setup.restore import restore
from governor.store.database import Database
from tests.support.devices import disk_table
from tests.support.drives import AtaDrive, ScsiDrive
from tests.support.profiles import disk

SAS = 'commands = "scsi"'


@pytest.mark.parametrize(("kind", "keys"), [(AtaDrive, ""), (ScsiDrive, SAS)])
def test_the_stop_waits_for_a_self_test(rig, govern, kind, keys):
    drive = govern(kind(self_testing=True), keys)
    rig.wait(HOUR_S)
    assert drive.moves == []
    assert "self-test" in rig.status()["reason"]
    assert rig.metrics()("guard_delays_total", reason="self_test") == 1
    drive.self_testing = False
    rig.wait(61)
    assert drive.moves == ["standby"]


def test_a_sas_disk_is_sent_nothing_by_default(rig, govern):
    rig.machine.add_disk("sda", "A", bus="scsi")
    rig.machine.set("sda", "device/scsi_disk/0:0:0:0/allow_restart", 1)
    drive = govern(ScsiDrive(), bus="scsi")
    rig.wait(HOUR_S)
    assert (drive.cdbs, rig.status()["state"]) == ([], "idle")
    assert 'commands = "scsi"' in rig.status()["problem"]


def test_a_sas_disk_that_is_opted_in_gets_power_conditions_only(rig, govern):
    drive = govern(ScsiDrive(), SAS, bus="scsi")
    rig.wait(200)
    assert (drive.state, drive.was_stopped_for_good) == ("standby", False)


@pytest.mark.parametrize(
    ("drive", "restarts", "commands"),
    [
        (AtaDrive(), 0, "ata"),
        (AtaDrive(opcodes=(0xA1,)), 0, "ata12"),
        (ScsiDrive(), 1, "scsi-stop"),
        (ScsiDrive(), 0, None),
    ],
)
def test_a_usb_bridge_gets_the_commands_that_it_takes(rig, govern, drive, restarts, commands):
    rig.machine.add_disk("sda", "A", bus="usb")
    rig.machine.set("sda", "device/scsi_disk/0:0:0:0/allow_restart", restarts)
    govern(drive, bus="usb")
    rig.wait(200)
    assert rig.status()["details"].get("commands") == commands
    assert drive.moves == (["standby"] if commands else [])


def test_a_plain_stop_to_a_sata_disk_counts_and_brings_no_ata_command(rig, govern):
    drive = govern(keys='commands = "scsi-stop"')
    rig.wait(200)
    assert bytes.fromhex("1B 00 00 00 00 00") in drive.cdbs
    assert (rig.status()["state"], 0x85 in {cdb[0] for cdb in drive.cdbs}) == ("standby", False)


@pytest.mark.parametrize("ending", ["exit", "reload", "kill, then restore", "kill, then start"])
@pytest.mark.parametrize(("kind", "keys"), [(AtaDrive, ""), (ScsiDrive, SAS)])
def test_the_drive_gets_its_timers_back(rig, govern, kind, keys, ending):
    drive = govern(kind(epc=True), keys, profile="hdd-3.5-epc", policy="timeout:200,900,900")
    rig.wait(300)
    assert (drive.state, drive.timers_on) == ("idle_b", False)
    if ending == "exit":
        rig.stop()
    elif ending == "reload":
        rig.reload("")
    elif ending.endswith("restore"):
        rig.kill()
        assert list(restore(rig.service.config.path)) == []
    else:
        rig.kill()
        rig.start()
        rig.wait(1)
    assert (drive.state, drive.timers_on) == ("idle_b", True)


def test_every_open_is_read_only(rig, govern):
    drive = govern(AtaDrive(epc=True), profile="hdd-3.5-epc")
    rig.wait(500)
    rig.stop()
    assert drive.open_modes == {os.O_RDONLY}


def test_a_job_that_returns_after_every_stop_stays_within_the_budget(rig, govern):
    rig.profile(disk(max_entries_per_day=27))
    drive = govern()
    drive.on_command = lambda cdb: cdb[14] == 0xE0 and rig.loop.call_later(10, rig.io, "sda")
    rig.wait(DAY_S)
    assert len(drive.moves) == 27


def written(rig):
    folder = rig.folder / "state"
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_store_on_a_governed_disk_is_written_only_while_others_use_it(rig, govern):
    rig.profile(disk(max_entries_per_day=27))
    rig.machine.add_disk("sda", "A", partitions=1)
    rig.machine.add_stack("dm-0", on=["sda1"])
    rig.machine.mount("dm-0", rig.folder)
    drive = govern()
    before = written(rig)
    rig.wait(HOUR_S)
    assert (drive.moves, written(rig)) == (["standby"], before)

    rig.io("sda")
    rig.wait(1)
    assert len(rig.history()) == 1
    before = written(rig)
    for _ in range(3):  # that write itself, and the file system tidying up after it
        rig.io("sda", written=8)
        rig.wait(35)
    rig.wait(HOUR_S)
    rig.call(rig.service.apply(rig.service.config))
    rig.stop()
    assert (drive.state, written(rig)) == ("standby", before)

    rig.reboot()
    rig.start()  # the last stop went unrecorded, so no wear may be assumed to be left
    assert rig.status()["wear"][0]["left"] == 0


def test_a_command_that_hangs_holds_up_nothing_else(live_rig, gate):
    rig, text = live_rig, "poll_interval_s = 0.02\n"
    for name in ("sda", "sdb"):
        rig.machine.add_disk(name, name)
        rig.drives[name] = AtaDrive()
        text += f"""[devices.{name}]\nkind = "disk"\npath = "/dev/{name}"\nprofile = "disk.toml"
            mode = "control"\npolicy = "timeout:0.1"\n"""
    rig.drives["sda"].on_command = lambda cdb: cdb[14] == 0xE0 and gate.wait()
    rig.start(text)
    for count in (1, 2, 3):
        rig.until(lambda count=count: len(rig.drives["sdb"].moves) == count)
        rig.until(lambda: rig.metrics()("state", device="sdb", state="standby"))
        rig.io("sdb")
    assert (rig.drives["sda"].cdbs[-1][14], rig.status("sda")["state"]) == (0xE0, "idle")


def test_the_exit_writes_nothing_to_an_observed_disk_that_others_may_have_stopped(rig, govern):
    rig.machine.add_disk("sda", "A")
    rig.machine.mount("sda", rig.folder)
    govern(mode="observe", policy="never")
    before = written(rig)
    rig.wait(HOUR_S)
    rig.stop()
    assert written(rig) == before


def test_a_bridge_that_missed_one_query_still_gets_ata_commands(rig, govern):
    rig.machine.add_disk("sda", "A", bus="usb")
    rig.machine.set("sda", "device/scsi_disk/0:0:0:0/allow_restart", 1)
    drive = govern(AtaDrive(gives_no_state=True, self_testing=True), bus="usb")
    drive.gives_no_state = False
    rig.wait(HOUR_S)
    assert (drive.moves, rig.status()["details"]["commands"]) == ([], "ata")


def test_the_stores_disk_is_not_written_while_it_is_attached_anew(rig, govern):
    rig.machine.add_disk("sda", "A")
    rig.machine.mount("sda", rig.folder)
    govern()
    rig.wait(HOUR_S)
    before = written(rig)
    rig.clock.suspend(HOUR_S)
    rig.machine.set("sda", "queue/iostats", 0)
    rig.wait(20)
    assert (rig.status()["up"], written(rig)) == (False, before)


@pytest.mark.parametrize(
    "gap", ["reload", "restart", "kill", "refused stop", "lost stop", "counters reset"]
)
def test_the_wait_for_a_self_test_is_kept_without_probing(rig, govern, gap):
    drive = govern(AtaDrive(refuses_stops=gap == "refused stop"), "probe = false")
    rig.io("sda")
    if gap == "lost stop":
        drive.lose_next(0xE0)
    rig.wait(110 if gap.endswith("stop") else 50)
    drive.refuses_stops, drive.self_testing = False, True
    if gap == "reload":
        rig.reload(disk_table("probe = false", policy="timeout:101"))
    elif gap == "counters reset":
        rig.machine.io("sda", read=-500)
    elif not gap.endswith("stop"):
        rig.stop() if gap == "restart" else rig.kill()
        rig.start()
    rig.wait(HOUR_S)
    assert (drive.moves, rig.status()["plan"][0]["guard"]["reason"]) == ([], "self_test")


def test_nothing_is_sent_once_the_name_is_another_disk(rig, govern):
    """The disk is swapped between a step's last look and its command."""
    drive = govern()
    driver = rig.device().driver
    rig.machine.set("sda", "diskseq", 999)
    with pytest.raises(RefusedError, match="sda is now another disk"):
        rig.call(driver.enter(disk().states[1]))
    drive.cdbs.clear()
    rig.stop()
    assert (drive.moves, drive.cdbs) == ([], [])


def test_a_switch_thrown_while_the_drive_is_asked_still_holds_the_stop(rig, govern):
    drive = govern()
    drive.on_command = lambda cdb: cdb[14] == 0xB0 and rig.service.keep_awake("d", True)
    rig.wait(HOUR_S)
    assert (drive.moves, rig.status()["plan"][0]["guard"]["reason"]) == ([], "switch")


def test_no_probe_gets_between_the_last_look_and_the_stop(live_rig, monkeypatch):
    """The step's write is slow, a probe comes due meanwhile, and the disk gets busy."""
    rig, real = live_rig, Database.write
    states = [State("idle", 5, 0), State("idle_b", 3, 0.4), State("standby", 1, 2.4, 27)]
    rig.profile(Profile(states))
    rig.machine.add_disk("sda", "A")
    drive = rig.drives["sda"] = AtaDrive(epc=True)
    keys = "probe_interval_s = 0.05"
    rig.start("poll_interval_s = 0.02\n" + disk_table(keys, policy="timeout:0.1,1"))
    rig.until(lambda: rig.status()["state"] == "idle_b")

    def write(*arguments):
        time.sleep(0.2)
        rig.io("sda", in_flight=1)
        real(*arguments)

    monkeypatch.setattr(Database, "write", write)
    rig.until(lambda: rig.status()["activity"] == "busy")
    rig.wait(0.2)
    assert drive.moves == ["idle_b"]
