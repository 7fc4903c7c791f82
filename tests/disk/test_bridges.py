"""Drives and bridges as people have met them. Each fake behaves as its reports describe."""

import asyncio
import errno

import pytest

from governor.core.units import DAY_S, HOUR_S
from governor.daemon.device import hooks
from governor.devices.disk.ata import Ata
from governor.devices.disk.conditions import Condition
from governor.devices.disk.sgio import Reply
from governor.setup.check import findings
from governor.setup.init import FirstConfig
from tests.support.bridges import (
    AlwaysActiveDock,
    Choker,
    IdleConditions,
    JMicron,
    MyBook,
    NeedsStart,
    Seagate,
    usb,
)
from tests.support.devices import disk_table
from tests.support.drives import AtaDrive, ScsiDrive, ata_sense
from tests.support.store_faults import locked

USUAL = {"profile": "hdd-3.5", "policy": "auto:600"}
USB = USUAL | {"bus": "usb"}
SAS = 'commands = "scsi"\n'


@pytest.fixture(autouse=True)
def _seldom(rig, monkeypatch):
    config = rig.config
    monkeypatch.setattr(rig, "config", lambda text: config(f"poll_interval_s = 5\n{text}"))


def live(rig, drive, periods=12):
    """A read every two hours, which waits if the drive has stopped. Returns its share asleep."""
    asleep = 0
    for _ in range(periods):
        rig.io("sda", reads=1, read=8, read_ms=8_000 if drive.state == "standby" else 12)
        for _ in range(24):
            rig.wait(300)
            asleep += drive.state == "standby"
    return asleep / (24 * periods)


def saved_hours(rig, account="always_on"):
    return rig.status()["saved_joules"][account] / 3.5 / HOUR_S


@pytest.mark.parametrize(
    ("make", "bridge", "keys", "commands"),
    [
        (Seagate, {"usb_id": "0bc2:ab38"}, "", "scsi-stop"),
        (Seagate, {}, "", "scsi-stop"),
        (lambda: AtaDrive(gives_no_state=True), {"usb_id": "152d:0567"}, "", "ata"),
        (AlwaysActiveDock, {}, "", "ata"),
        (JMicron, {"usb_id": "152d:2338"}, "", "jmicron"),
        (JMicron, {"usb_id": "152d:2329"}, 'commands = "ata"', "jmicron"),
    ],
)
def test_a_stop_that_cannot_be_asked_about_is_made_and_proved_by_a_slow_wake(
    rig, govern, make, bridge, keys, commands
):
    usb(rig, **bridge)
    drive = govern(make(), keys, **USB)
    rig.wait(2 * HOUR_S)
    status = rig.status()
    assert (drive.moves, status["state"], status["details"]["commands"]) == (
        ["standby"],
        "idle",
        commands,
    )
    assert "no saving is claimed" in status["problem"]
    assert list(status["saved_joules"].values()) == pytest.approx([0, 0], abs=401)

    assert live(rig, drive) > 0.9
    status = rig.status()
    assert (len(drive.moves), status["problem"], status["measured_wait_s"]) == (13, None, 8)
    assert (saved_hours(rig) > 21, rig.metrics()("wake_wait_seconds")) == (True, 8)
    rig.stop()
    rig.start()
    live(rig, drive, 1)
    assert (rig.status()["state"], rig.status()["problem"]) == ("standby", None)


@pytest.fixture
def ran(monkeypatch):
    ran = []

    async def run_program(arguments, timeout_s, variables):
        ran.append((*arguments, variables["GOVERNOR_STATE"]))

    monkeypatch.setattr(hooks, "run_program", run_program)
    return ran


@pytest.mark.parametrize("how", ["suspend", "restart"])
def test_on_wake_follows_on_sleep_though_the_period_was_lost(rig, govern, ran, how):
    usb(rig)
    govern(Seagate(), 'on_sleep = ["slept"]\non_wake = ["woke"]', **USB)
    rig.wait(HOUR_S)
    if how == "suspend":
        rig.clock.suspend(500)
    else:
        rig.stop()
        rig.start()
    rig.wait(30)
    assert ran == [("slept", "standby")]
    for _ in range(2):
        rig.io("sda")
        rig.wait(10)
    assert ran == [("slept", "standby"), ("woke", "standby")]


@pytest.mark.parametrize("keys", ['on_wake = ["woke"]', 'on_sleep = ["slept"]\non_wake = ["woke"]'])
@pytest.mark.parametrize("how", ["kill after the step", "kill after the wake", "observe", "lock"])
def test_on_wake_runs_once_whatever_happens_to_the_daemon(rig, ran, keys, how):
    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = drive = AtaDrive()
    rig.start(disk_table(keys))
    rig.until(lambda: drive.state == "standby", HOUR_S)
    rig.wait(2 if how == "kill after the step" else HOUR_S)
    if how == "observe":
        rig.reload(disk_table(keys, mode="observe"))
        rig.wait(10)
        rig.io("sda")
        rig.wait(10)
        rig.reload(disk_table(keys))
    elif how == "lock":
        rig.stop()
        rig.reboot()
        rig.io("sda")
        with locked(rig):
            rig.start()
            rig.wait(20)
    else:
        if how == "kill after the wake":
            rig.io("sda")
            rig.wait(4)
        rig.kill()
        rig.io("sda")
        rig.start()
    for _ in range(3):
        rig.wait(30)
        rig.io("sda")
    assert ran.count(("woke", "standby")) == 1


def test_an_on_wake_that_is_cut_short_runs_again(rig, monkeypatch):
    finished = []

    async def run_program(arguments, timeout_s, variables):
        await asyncio.sleep(20)
        finished.extend(arguments)

    monkeypatch.setattr(hooks, "run_program", run_program)
    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = AtaDrive()
    rig.start(disk_table('on_wake = ["woke"]'))
    rig.wait(HOUR_S)
    rig.io("sda")
    rig.wait(5)
    rig.stop()
    rig.start()
    for _ in range(8):
        rig.wait(10)
        rig.io("sda")
    assert finished == ["woke"]


def test_an_unconfirmed_stop_runs_the_hooks_and_its_wake_is_listed(rig, govern, ran):
    usb(rig)
    govern(Seagate(), 'on_sleep = ["slept"]\non_wake = ["woke"]', **USB)
    rig.wait(HOUR_S)
    assert rig.status()["state"] == "idle"
    rig.io("sda")
    rig.wait(10)
    assert ran == [("slept", "standby"), ("woke", "standby")]
    assert [wake["state"] for wake in rig.status()["wakes"]] == ["standby"]


def test_a_slow_write_proves_nothing(rig, govern):
    usb(rig)
    govern(Seagate(ignores_stops=True), **USB)
    for _ in range(2):
        rig.wait(HOUR_S)
        rig.io("sda", writes=1, written=8, read_ms=3_000)
    rig.wait(HOUR_S)
    assert rig.status()["state"] == "idle"


def test_another_vendors_bridge_gets_no_plain_stop_unasked(rig, govern):
    usb(rig, usb_id="1234:5678")
    drive = govern(Seagate(), **USB)
    rig.wait(HOUR_S)
    assert (drive.moves, "governor try" in rig.status()["problem"]) == ([], True)


def test_an_enclosure_that_ignores_the_stop_is_never_credited(rig, govern):
    usb(rig, usb_id="0bc2:2322")
    drive = govern(Seagate(ignores_stops=True), **USB)
    live(rig, drive)
    assert (saved_hours(rig) < 0, abs(saved_hours(rig, "baseline")) < 0.05) == (True, True)
    assert ("keeps spinning" in rig.status()["problem"], len(drive.moves)) == (True, 12)


@pytest.mark.parametrize("keys", ["", 'commands = "scsi-stop"\nprobe = false'])
def test_trust_is_withdrawn_from_a_drive_that_no_longer_stops(rig, govern, keys):
    usb(rig)
    drive = govern(Seagate(), keys, **USB)
    live(rig, drive, 3)
    drive.ignores_stops = True
    live(rig, drive, 5)
    assert (rig.status()["state"], "keeps spinning" in rig.status()["problem"]) == ("idle", True)


def test_a_wait_is_measured_though_quick_requests_follow_it(rig, govern):
    usb(rig)
    govern(Seagate(), **USB)
    rig.wait(HOUR_S)
    rig.io("sda", in_flight=1)
    rig.wait(12)
    rig.io("sda", in_flight=-1, reads=500, read=4_000, read_ms=12_500)
    rig.wait(10)
    assert 9 < rig.status()["measured_wait_s"] <= 12.5


@pytest.mark.parametrize(("keys", "probes"), [("", 1), ('commands = "scsi-stop"', 0)])
def test_a_probe_that_resets_the_port_is_sent_once_for_good(rig, govern, keys, probes):
    usb(rig, restarts=True)
    drive = govern(Choker(), keys, **USB)
    for _ in range(2):
        assert live(rig, drive, 2) > 0.9
        rig.stop()
        rig.start()
    assert sum(cdb[0] in (0x85, 0xA1) for cdb in drive.cdbs) == probes


def test_a_query_that_keeps_failing_on_sata_is_given_up(rig, govern):
    def fail_queries(cdb):
        if cdb[14] == 0xE5:
            raise OSError(errno.EIO, "lost")

    drive = govern(AtaDrive(on_command=fail_queries), **USUAL)
    assert live(rig, drive, 6) > 0.8
    assert sum(cdb[14] == 0xE5 for cdb in drive.cdbs) == 3


@pytest.mark.parametrize("make", [MyBook, lambda: AtaDrive(query_wakes=True)])
def test_a_query_that_wakes_the_drive_does_so_once(rig, govern, make):
    usb(rig)
    drive = govern(make(), **USB)
    assert live(rig, drive, 3) > 0.85
    rig.kill()
    rig.start()
    assert live(rig, drive, 3) > 0.85
    assert (len(drive.moves), saved_hours(rig) > 9) == (7, True)
    assert "no ata query" in rig.status()["details"]["quirks"]


def test_what_one_drive_has_shown_is_not_held_against_its_replacement(rig, govern):
    govern(AtaDrive(query_wakes=True), **USUAL)
    rig.wait(HOUR_S)
    rig.machine.set("sda", "device/wwid", "another")
    rig.machine.set("sda", "diskseq", 99)
    rig.drives["sda"] = drive = AtaDrive()
    live(rig, drive, 2)
    assert rig.status()["evidence"] == "answer"


def test_the_self_test_query_never_meets_a_drive_that_its_own_timer_has_stopped(rig, govern):
    usb(rig)
    drive = govern(AtaDrive(), 'commands = "ata"\nprobe = false', bus="usb", policy="timeout:600")
    met = []
    drive.on_command = lambda cdb: cdb[14] == 0xB0 and met.append(drive.state)
    for _ in range(5):
        rig.io("sda")
        rig.wait(300)
        drive.state = "standby"
        rig.wait(HOUR_S)
    assert met == ["active"] * 5


@pytest.mark.parametrize(
    ("status", "hours"), [(0xF0, 1), pytest.param(0xF9, 72, marks=pytest.mark.long)]
)
def test_a_self_test_that_gets_no_further_stops_holding(rig, govern, status, hours):
    drive = govern(AtaDrive(_smart=lambda: bytes(363) + bytes([status]) + bytes(148)))
    rig.wait(hours * HOUR_S)
    assert drive.moves == []
    rig.wait(300)
    assert drive.moves == ["standby"]


@pytest.mark.parametrize("key", [4, 5, 0xB])
def test_a_good_status_counts_whatever_the_sense_key(key):
    reply = Reply(2, ata_sense(0x82, key=key, code=(0, 0)), b"")
    assert Ata(lambda *_: reply).condition() == Condition.IDLE_B


@pytest.mark.parametrize("probe", ["true", "false"])
@pytest.mark.parametrize(("number", "state"), [(2, "idle_a"), (10, "idle_c")])
def test_an_idle_power_condition_is_no_failure_and_no_standby(rig, govern, number, state, probe):
    keys = f"{SAS}power_condition = {number}\nprobe = {probe}"
    drive = govern(IdleConditions(), keys, bus="scsi", **USUAL)
    for _ in range(3):
        rig.wait(2 * HOUR_S)
        rig.io("sda", reads=1, read=8, read_ms=3_000)
    assert (drive.moves, rig.status()["problem"], saved_hours(rig) <= 0) == (
        [state] * 3,
        None,
        True,
    )


@pytest.mark.parametrize("keys", [SAS, f"{SAS}probe = false", 'commands = "scsi-stop"'])
def test_a_drive_that_needs_a_start_gets_one_and_is_never_stopped_again(rig, govern, keys):
    drive = govern(NeedsStart(), keys, bus="scsi")
    for _ in range(3):
        rig.wait(HOUR_S)
        assert (drive.was_stopped_for_good, len(drive.moves)) == (False, 1)
        assert "fails reads until it is started" in rig.status()["problem"]
        rig.kill()
        rig.start()
    memory = rig.device().records.driver
    config = rig.service.config
    found = findings(config.settings.paths, "d", config.devices["d"], memory)
    assert any("fails reads" in text for _, text in found)


def test_a_start_that_is_lost_is_sent_again(rig, govern):
    def lose_one_start(cdb):
        if cdb[0] == 0x1B and cdb[4] == 1:
            drive.on_command = lambda cdb: None
            raise OSError(errno.EIO, "lost")

    drive = govern(NeedsStart(on_command=lose_one_start), SAS, bus="scsi")
    rig.wait(200)
    assert (drive.was_stopped_for_good, len(drive.moves)) == (False, 1)


@pytest.mark.parametrize(("manages", "moves"), [(1, []), (0, ["standby"])])
def test_a_suspended_disk_counts_as_stopped_only_if_the_kernel_stops_it(
    rig, govern, manages, moves
):
    usb(rig, restarts=True)
    rig.machine.set("sda", "device/scsi_disk/0:0:0:0/manage_runtime_start_stop", manages)
    drive = govern(AtaDrive(), **USB)
    rig.machine.set("sda", "device/power/runtime_status", "suspended")
    rig.wait(HOUR_S)
    sent = len(drive.cdbs)
    rig.wait(DAY_S / 4)
    assert (drive.moves, rig.status()["state"], len(drive.cdbs)) == (moves, "standby", sent)


@pytest.mark.parametrize(("keys", "moves"), [("", []), ("removable = true", ["standby"])])
def test_a_card_reader_is_left_out_unless_the_user_insists(rig, govern, keys, moves):
    usb(rig, restarts=True)
    rig.machine.set("sda", "removable", 1)
    assert "[devices" not in FirstConfig(rig.config("").settings.paths).text
    rig.start("discover = true")
    assert rig.service.names() == []
    rig.stop()
    drive = govern(ScsiDrive(), keys, bus="usb")
    rig.wait(HOUR_S)
    assert (drive.moves, bool(drive.cdbs)) == (moves, bool(moves))


@pytest.mark.parametrize("how", ["mpath", "any map", "naa"])
def test_all_paths_to_a_drive_are_one_device(rig, how):
    machine, drive = rig.machine, ScsiDrive()
    for name in ("sda", "sdb"):
        machine.add_disk(name, "SAME", bus="scsi", port=f"phy-{name}")
        rig.drives[name] = drive
        if how == "naa":
            machine.set(name, "device/wwid", "naa.5000c500")
    if how != "naa":
        machine.add_stack("dm-0", on=["sda", "sdb"], label="mpatha")
        machine.set("dm-0", "dm/uuid", "mpath-35000" if how == "mpath" else "")
        machine.link("by-id", "scsi-SAME", "dm-0")
    text = FirstConfig(rig.config("").settings.paths).text
    assert (text.count("[devices."), "by-id/scsi-SAME" in text) == (1, True)

    tables = (disk_table(SAS, name, f"/dev/disk/by-path/phy-{name}") for name in ("sda", "sdb"))
    rig.start("".join(tables))
    for _ in range(100):
        rig.io("sdb")
        rig.wait(20)
    assert (drive.moves, "already the device" in rig.status("sdb")["problem"]) == ([], True)
    rig.machine.set("sda", "device/state", "transport-offline")
    del rig.drives["sda"]
    rig.wait(400)
    assert drive.moves == ["standby"]


def test_the_node_must_be_this_disks(rig, govern):
    drive = govern()
    (rig.machine.dev / "sda").unlink()
    (rig.machine.dev / "sdz").touch()
    (rig.machine.dev / "sda").symlink_to("sdz")
    rig.drives["sdz"] = other = AtaDrive()
    rig.wait(200)
    assert (drive.moves, other.cdbs) == ([], [])


@pytest.mark.parametrize(("commands", "opcode"), [("ata", 0x85), ("ata12", 0xA1)])
def test_an_explicit_command_set_sends_nothing_outside_it(rig, govern, commands, opcode):
    usb(rig, restarts=True)
    drive = govern(AtaDrive(), f'commands = "{commands}"', bus="usb")
    rig.wait(200)
    rig.stop()
    assert (drive.moves, {cdb[0] for cdb in drive.cdbs}) == (["standby"], {opcode})


def test_a_drive_that_cannot_be_commanded_is_counted_and_asked_seldom(rig, govern):
    govern(ScsiDrive(), bus="scsi")
    rig.wait(10)
    assert "opt in" in rig.status()["problem"]
    for _ in range(30):
        rig.io("sda")
        rig.wait(2)
    rig.wait(HOUR_S)
    assert rig.metrics()("command_failures_total") == 6


@pytest.mark.parametrize(("keys", "evidence"), [("", "answer"), ("probe = false", "command")])
def test_status_says_on_what_evidence_a_drive_is_asleep(rig, govern, keys, evidence):
    govern(keys=keys)
    rig.wait(110)
    assert rig.status()["evidence"] == evidence


def test_a_drive_that_goes_deeper_than_it_was_told_is_believed(rig, govern):
    drive = AtaDrive(epc=True)
    drive.move = lambda state: setattr(drive, "state", "standby")
    govern(drive, profile="hdd-3.5-epc", policy="timeout:200,400,900")
    rig.wait(210)
    assert rig.status()["state"] == "standby"


def test_a_sas_stop_that_cannot_be_checked_is_undone(rig, govern):
    def lose_checks(cdb):
        if drive.moves and cdb[0] == 0x03:
            raise OSError(errno.EIO, "lost")

    drive = NeedsStart(on_command=lose_checks)
    govern(drive, SAS, bus="scsi")
    rig.wait(DAY_S / 4)
    assert (drive.was_stopped_for_good, len(drive.moves)) == (False, 1)


def test_io_that_races_a_stop_does_not_blind_the_next_period_to_a_self_test(rig, govern):
    drive = govern(policy="timeout:600")
    drive.on_command = lambda cdb: drive.moves and cdb[14] == 0xE5 and rig.io("sda")
    rig.wait(610)
    drive.on_command = lambda cdb: None
    rig.wait(400)
    drive.self_testing = True
    rig.wait(HOUR_S)
    assert len(drive.moves) == 1


def test_a_lost_query_does_not_end_the_wait_for_a_self_test(rig, govern):
    usb(rig)
    drive = govern(AtaDrive(self_testing=True), bus="usb")
    rig.wait(200)
    drive.lose_next(0xB0)
    rig.wait(HOUR_S)
    assert drive.moves == []


def test_a_command_to_a_disk_that_then_suspends_sets_off_no_loop(rig, govern):
    usb(rig)
    rig.machine.set("sda", "device/iorequest_cnt", "0x1")
    drive = govern(bus="usb")
    rig.wait(200)
    sent = len(drive.cdbs)
    rig.machine.set("sda", "device/iorequest_cnt", "0x9")
    rig.machine.set("sda", "device/power/runtime_status", "suspended")
    rig.wait(200)
    assert (len(drive.cdbs), rig.status()["state"]) == (sent, "standby")


def test_a_disk_that_the_kernel_has_stopped_can_be_woken(rig, govern):
    drive = govern(AtaDrive(state="standby"))
    rig.machine.set("sda", "device/power/runtime_status", "suspended")
    rig.wait(10)
    assert (rig.call(rig.service.runners["d"].wake()), drive.state) == (None, "active")
